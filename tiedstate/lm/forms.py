"""Telling a text of sentences from an ARPA file, and both from the forms that are not read."""

import itertools
import re
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.text import read_lines
from tiedstate.lm.sphinx import is_sphinx_trie

_LINES_SEEN = 1000
_AS_TEXT = "Write out the phrases that it allows, one on each line of a text file, and give that."
_CONVERT = "Convert it: sphinx_lm_convert -i FILE -o lm.arpa -ofmt arpa"
_BINARY = {
    b"Darpa Trigram LM": f"Sphinx's DMP model. {_CONVERT}",
    b"mmap lm http": "KenLM's binary model. Give the ARPA file that build_binary made it from.",
    b"SRILM_BINARY": "SRILM's binary model. Convert it: ngram -lm FILE -write-lm lm.arpa",
    b"julius_bingram": "Julius's binary model. Give the ARPA file that mkbingram made it from.",
    b"\xd6\xfd\xb2\x7e": "an OpenFst graph, such as Kaldi's G.fst. Give the ARPA file that it was made from.",
}
_GRAMMARS = {
    r"#JSGF\b|(public\s+)?<[\w.-]+>\s*=": f"a JSGF grammar, which is not read. {_AS_TEXT}",
    r"#ABNF\b|<\?xml|<grammar\b": f"an SRGS grammar, which is not read. {_AS_TEXT}",
    r"FSG_BEGIN\b": f"a Sphinx FSG grammar, which is not read. {_AS_TEXT}",
    r"\$\w+\s*=|VERSION=|N=\d+\s+L=\d+": f"an HTK grammar or word network, which is not read. {_AS_TEXT}",
    r"\w+\s*:\s*NS_B\b": f"a Julius grammar, which is not read. {_AS_TEXT}",
    r"\d+\s+\d+\s+(\S+)\s+\1(\s+[-\d.]+)?$": f"an OpenFst graph as text, which is not read. {_AS_TEXT}",
}
_ARPA_LINE = re.compile(r"(?i)\\data\\|\\\d+-grams:|ngram \d+ ?=|-\d+\.\d+\s")


def refuse_binary(path: Path) -> None:
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(64)
        if found := [cure for mark, cure in _BINARY.items() if mark in start[: len(mark) + 8]]:
            raise InputError(f"is {found[0]}", path)


def is_plain_text(path: Path) -> bool:
    """False for a file that may be ARPA, so that its reader names any fault. A grammar is refused."""
    if is_sphinx_trie(path):
        return False
    refuse_binary(path)
    lines = [(number, line.strip()) for number, line in itertools.islice(read_lines(path), _LINES_SEEN)]
    if any(_ARPA_LINE.match(line) for _, line in lines):
        return False
    for (number, line), (start, cure) in itertools.product(lines, _GRAMMARS.items()):
        if re.match(start, line):
            raise InputError(f"is {cure}", path, number)
    return ".arpa" not in path.suffixes
