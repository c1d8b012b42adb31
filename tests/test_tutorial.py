"""The manual's examples, run on synthetic speech."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.cli.commands import tiedstate
from tiedstate.interop import read_slf

DOCS = Path(__file__).parent.parent / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_python_examples_run(synthetic, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(synthetic.train, "recordings")
    audio = min(synthetic.test.rglob("*.wav"))
    for suffix in (".wav", ".txt"):
        shutil.copy(audio.with_suffix(suffix), f"hello{suffix}")
    names = {}
    exec("".join(blocks("python.md", "python")), names)
    assert [word.word for word in names["alignment"].words] == names["text"].replace(",", "").split()
    assert "missing.wav" in capsys.readouterr().out

    names["other"] = names["recogniser"]
    exec("".join(blocks("decoding.md", "python")), names)
    assert names["best"].text
    assert read_slf(Path("utterance.slf")).best().text == names["lattice"].best().text


def test_the_language_model_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks("language-models.md", "python")), names)
    assert names["lm"].log_probability(["CALL", "HOME"]) > names["lm"].log_probability(["CALL", "MOBILE"])
