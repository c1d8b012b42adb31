"""What a person or another command wrote in `out` is never destroyed."""

import errno
import json
import shutil
from pathlib import Path

import pytest

import tiedstate as package
from tests.cli.commands import metrics_of, refusal, tiedstate
from tests.corpus.recordings import write_files
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.out_folder import OutFolder
from tiedstate.report.runs import find_runs


def set_aside(out):
    return sorted(str(path.relative_to(out)) for path in out.glob(".replaced-*/**/*") if path.is_file())


def test_another_command_sets_a_run_aside_whole_and_the_same_command_does_not(train, tmp_path, capsys):
    tiedstate(*train, f"out={tmp_path}")
    tiedstate(*train, f"out={tmp_path}", "threads=2")
    assert not set_aside(tmp_path)
    assert (tmp_path / "log.txt").read_text().count("Stage 1 of 1") == 2
    before = {path.name: path.read_bytes() for path in tmp_path.glob("[a-z]*")}

    assert "nowhere" in refusal(*train, f"out={tmp_path}", "data.lm=nowhere")
    assert all((tmp_path / name).read_bytes() == content for name, content in before.items())

    tiedstate(*train, f"out={tmp_path}", "states_per_phone=2")
    assert f"moved to {tmp_path / '.replaced-1'}. With overwrite=true" in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in (tmp_path / ".replaced-1").iterdir()} == before
    assert package.load(tmp_path).model.tying.states_per_phone == 2
    assert len(find_runs(tmp_path)) == 1

    tiedstate(*train, f"out={tmp_path}", "overwrite=true")
    assert package.load(tmp_path).model.tying.states_per_phone == 3
    assert not (tmp_path / ".replaced-2").exists()
    assert "overwrite: false" in (tmp_path / "config.yaml").read_text()


def test_a_persons_files_are_set_aside_only_if_they_are_in_the_way(train, tmp_path):
    own = {"lexicon.txt": "my lexicon", "config.yaml": "a: 1", "guessed.txt": "mine"}
    own |= {"log.txt": "my log", "run.json": "{}", "notes.txt": "keep"}
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    tiedstate(*train, f"out={tmp_path}")
    assert (tmp_path / "notes.txt").read_text() == own.pop("notes.txt")
    assert {path.name: path.read_text() for path in (tmp_path / ".replaced-1").iterdir()} == own


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_lexicon_inside_out_stays_as_it_is_and_apart_from_the_runs(train, synthetic, tmp_path):
    lexicon, text = tmp_path / "lexicon.txt", synthetic.lexicon.read_text().lower()
    lexicon.write_text(text)
    for _ in range(2):
        tiedstate(*train, f"out={tmp_path}", f"data.lexicon={lexicon}", "overwrite=true")
        assert lexicon.read_text() == text
    lexicon.write_text("edited e d\n")
    assert "above" in package.load(tmp_path).lexicon.entries


@pytest.mark.parametrize(
    ("command", "name", "corpus"),
    [("align", "log", ""), ("align", "doubtful", "*.wav"), ("decode", "skipped", "skipped.wav")],
)
def test_a_transcript_named_as_an_output_is_refused_before_any_writing(run, tmp_path, command, name, corpus):
    before = contents(write_files(tmp_path, {f"{name}.wav": "", f"{name}.txt": "yes"}))
    message = refusal(command, f"model={run}", f"data.test={tmp_path / corpus}", f"out={tmp_path}")
    assert f"{tmp_path / name}.txt: is among the inputs" in message
    assert contents(tmp_path) == before


def test_an_input_that_no_job_foresaw_is_protected_too(tmp_path):
    write_files(tmp_path, {"new.txt": "mine"})
    folder = OutFolder(tmp_path, "Job", "", overwrite=True, inputs=[tmp_path / "new.txt"])
    with folder.guarding(), pytest.raises(InputError, match="among the inputs"):
        write_text(tmp_path / "new.txt", "output")
    assert (tmp_path / "new.txt").read_text() == "mine"


@pytest.mark.parametrize("out", ["aligned", "wav", "."])
def test_output_inside_the_corpus_is_never_read_as_input(run, few, tmp_path, out):
    audio = min(few.glob("*.wav"))
    text = audio.with_suffix(".txt").read_text()
    write_files(tmp_path, {"wav/a.wav": audio.read_bytes(), "txt/a.txt": text})
    for folder in ("earlier", out, out):
        tiedstate("align", f"model={run}", f"data.test={tmp_path}", f"out={tmp_path / folder}")
        assert metrics_of(tmp_path / folder)["utterances_skipped"] == 0
        assert (tmp_path / folder / "words.ctm").read_text() == (tmp_path / "earlier/words.ctm").read_text()


def test_a_corrected_textgrid_survives_the_same_command(run, few, tmp_path):
    align = ("align", f"model={run}", f"data.test={few}", f"out={tmp_path}")
    tiedstate(*align)
    grid = min(tmp_path.glob("*.TextGrid"))
    original = grid.read_text()
    grid.write_text("corrected")
    tiedstate(*align)
    assert set_aside(tmp_path) == [f".replaced-1/{grid.name}"]
    assert ((tmp_path / ".replaced-1" / grid.name).read_text(), grid.read_text()) == ("corrected", original)


def test_an_earlier_decodes_lattices_go_with_it_and_a_report_beside_it_stays(decode, tmp_path):
    tiedstate(*decode, f"out={tmp_path}", "lattices.write=true")
    tiedstate("check", decode[2].replace("test", "train", 1), "data.lexicon=letters", f"out={tmp_path}")
    tiedstate(*decode, f"out={tmp_path}")
    assert len(list(tmp_path.glob(".replaced-1/lattices/*.slf"))) == 3
    assert not list(tmp_path.glob("lattices/*"))
    assert (tmp_path / "check.json").is_file()


def test_the_frontier_passes_over_a_model_that_was_set_aside(run, few, tmp_path):
    for folder in ("runs", "runs/.replaced-1"):
        shutil.copytree(run, tmp_path / folder)
    given = (f"runs={tmp_path / 'runs'}", f"data.test={few}", "beams=[narrow]", "selections=[all]")
    tiedstate("frontier", *given, f"out={tmp_path / 'out'}")
    assert len(list((tmp_path / "out").rglob("metrics.json"))) == 1


def test_a_journal_cannot_name_files_outside_its_folder(decode, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "out" / ".written.jsonl").write_text(json.dumps(["../mine", "Decode", "", ""]) + "\n[1")
    tiedstate(*decode, f"out={tmp_path / 'out'}", "overwrite=true")
    assert (tmp_path / "mine").read_text() == "mine"


def test_a_full_disk_names_the_file(train, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    tiedstate(*train, f"out={tmp_path / 'first'}")
    monkeypatch.setattr(Path, "write_bytes", full)
    message = refusal(*train, f"out={tmp_path}")
    assert f"{tmp_path / 'model.safetensors'}: No space left on device. Free some space" in message


def test_a_damaged_cache_is_rebuilt(train, tmp_path, capsys):
    given = (*train, f"cache={tmp_path / 'cache'}")
    tiedstate(*given, f"out={tmp_path / 'first'}")
    for file in (tmp_path / "cache").glob("*/*/[a-z]*"):
        file.write_bytes(bytes(file.stat().st_size))
    tiedstate(*given, f"out={tmp_path / 'second'}")
    assert "is damaged, and is rebuilt" in capsys.readouterr().err
    first, second = ((tmp_path / name / "model.safetensors").read_bytes() for name in ("first", "second"))
    assert first == second
    assert not metrics_of(tmp_path / "second")["stages"][1]["cached"]
