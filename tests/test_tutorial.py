"""The manual's examples, run on synthetic speech."""

import re
import shlex
import shutil
from pathlib import Path

from tests.cli.commands import tiedstate

DOCS = Path(__file__).parent.parent / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_tutorial_leads_from_recordings_to_textgrids(synthetic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(synthetic.train, "recordings")
    shutil.copytree(synthetic.test, "more_recordings")
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "tiedstate"
        tiedstate(*arguments)
    for corpus, out in (("recordings", "aligned"), ("more_recordings", "more_aligned")):
        assert {file.stem for file in Path(out).glob("*.TextGrid")} == {
            file.stem for file in Path(corpus).rglob("*.wav")
        }


def test_the_python_page_runs(synthetic, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(synthetic.train, "recordings")
    audio = min(synthetic.test.rglob("*.wav"))
    for suffix in (".wav", ".txt"):
        shutil.copy(audio.with_suffix(suffix), f"hello{suffix}")
    names = {}
    exec("".join(blocks("python.md", "python")), names)
    assert [word.word for word in names["alignment"].words] == names["text"].replace(",", "").split()
    assert "too short for its transcript" in capsys.readouterr().out
