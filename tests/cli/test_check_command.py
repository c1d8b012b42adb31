import io
import json
import sys

import pytest

from tests.cli.commands import refusal, tiedstate
from tests.corpus.recordings import write_audio, write_files

ARPA = "\\data\\\nngram 1=4\n\n\\1-grams:\n-1 <s>\n-1 </s>\n-1 yes\n-1 maybe\n\n\\end\\\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("yes", "no"):
        write_audio(tmp_path / name / "a.wav")
    files = {"yes/a.txt": "yes", "no/a.txt": "no", "words.dict": "yes Y EH S\nno N OW\n", "lm.arpa": ARPA}
    return write_files(tmp_path, files)


def test_a_note_that_matters_is_printed_once_and_stored_and_the_corpus_is_not_called_clean(folder, capsys):
    tiedstate(
        "check", "data.train=yes", "data.test=no", "data.lexicon=words.dict", "data.lm=lm.arpa", "out=o"
    )
    printed = "".join(capsys.readouterr())
    assert printed.count('cannot be recognised: "maybe"') == printed.count('recognised: "no"') == 1
    assert "No problems found" not in printed
    report = json.loads((folder / "o/check.json").read_text())
    assert report["version"] == 2
    assert [(note["path"], note["matters"]) for note in report["test"]["notes"]].count(("lm.arpa", True)) == 1


def test_either_corpus_will_do(folder, capsys):
    tiedstate("check", "data.test=yes", "data.lexicon=words.dict")
    assert capsys.readouterr().out.endswith("No problems found.\n")
    assert "data.train or data.test must be given" in refusal("check")


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", rb"\u0142\xf3d"), ("cp1252", b"\\u0142\xf3d")])
def test_what_a_console_cannot_show_is_escaped(folder, monkeypatch, encoding, shown):
    write_files(folder, {"yes/a.txt": "łód"})
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    tiedstate("check", "data.train=yes", "data.lexicon=words.dict")
    assert shown in sys.stdout.buffer.getvalue()
