"""What Kaldi and HTK write into a lexicon that is neither a word nor a phone."""

import re
from pathlib import Path

from tiedstate.base.notes import note, quoted
from tiedstate.lexicon.columns import Row
from tiedstate.lexicon.text import SENTENCE_MARKS

_DISAMBIGUATION = re.compile(r"#\d+")
_PLACE_IN_WORD = re.compile(r"(?<=.)_[BIES]$")


def without_special_symbols(rows: list[Row], path: Path) -> list[Row]:
    marks = {
        row.word for row in rows if row.word.upper() in SENTENCE_MARKS or _DISAMBIGUATION.fullmatch(row.word)
    }
    if marks:
        note(
            "ignored",
            path,
            f"{quoted(sorted(marks))} are another toolkit's symbols, and no words. Remove them.",
            matters=True,
        )
        rows = [row for row in rows if row.word not in marks]
    if all(row.phones[1:] and row.phones[0] == row.word for row in rows) and any(
        len(row.word) > 1 for row in rows
    ):
        message = (
            "each word is written twice, as in Kaldi's align_lexicon.txt, and is read once. Give lexicon.txt."
        )
        note("guessed", path, message, matters=True)
        rows = [row._replace(phones=row.phones[1:]) for row in rows]
    phones = {phone for row in rows for phone in row.phones}
    if symbols := set(filter(_DISAMBIGUATION.fullmatch, phones)):
        message = (
            f"{quoted(sorted(symbols))} are Kaldi's disambiguation symbols, and no phones. Give lexicon.txt."
        )
        note("ignored", path, message, matters=True)
        rows = [
            row._replace(phones=[one for one in row.phones if one not in symbols] or row.phones)
            for row in rows
        ]
    if phones - symbols and all(
        _PLACE_IN_WORD.search(phone) or phone.lower() == "sil" for phone in phones - symbols
    ):
        message = 'its phones end in Kaldi\'s "_B", "_I", "_E" or "_S", which are dropped.'
        note("ignored", path, f"{message} Give lexicon.txt.", matters=True)
        rows = [row._replace(phones=[_PLACE_IN_WORD.sub("", phone) for phone in row.phones]) for row in rows]
    return rows
