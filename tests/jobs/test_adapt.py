import shutil

import pytest
import scipy.signal
import soundfile

from tests.cli.commands import data_of, metrics_of, refusal, tiedstate
from tiedstate.recognition.recogniser import Recogniser


@pytest.fixture(scope="module")
def slowed(synthetic, tmp_path_factory):
    """Two halves of a few voices' recordings, played slower, as if by people with much longer throats."""
    folder = tmp_path_factory.mktemp("slowed")
    voices = sorted(synthetic.train.iterdir())[:8]
    for number, audio in enumerate(audio for voice in voices for audio in sorted(voice.glob("*.wav"))):
        target = folder / ("adapt", "test")[number % 2] / audio.parent.name / audio.name
        target.parent.mkdir(parents=True, exist_ok=True)
        samples, rate = soundfile.read(audio)
        soundfile.write(target, scipy.signal.resample_poly(samples, 4, 3), rate)
        shutil.copy(audio.with_suffix(".txt"), target.parent)
    return folder


def wer_of(run, corpus, out):
    tiedstate("decode", f"model={run}", f"data.test={corpus}", f"out={out}")
    return metrics_of(out)["wer"]


def test_an_adapted_run_makes_fewer_errors_on_the_new_voices(run, slowed, tmp_path):
    tiedstate("adapt", f"model={run}", f"data.train={slowed / 'adapt'}", f"out={tmp_path / 'new'}")
    before = wer_of(run, slowed / "test", tmp_path / "before")
    assert wer_of(tmp_path / "new", slowed / "test", tmp_path / "after") < before / 2
    metrics = metrics_of(tmp_path / "new")
    assert metrics["gaussians"] == metrics_of(run)["gaussians"]
    assert metrics["passes"][-1]["log_likelihood"] > metrics["passes"][0]["log_likelihood"]


def test_a_run_is_not_adapted_onto_itself(run, synthetic):
    assert "another `out`" in refusal("adapt", f"model={run}", f"data.train={synthetic.test}", f"out={run}")


def test_recordings_without_transcripts_are_listed_and_refused(run, synthetic, tmp_path):
    shutil.copytree(synthetic.test, tmp_path / "audio", ignore=shutil.ignore_patterns("*.txt"))
    message = refusal("adapt", f"model={run}", f"data.train={tmp_path / 'audio'}", f"out={tmp_path / 'new'}")
    assert "No utterance could be adapted to" in message
    assert "has no transcript" in (tmp_path / "new" / "skipped.txt").read_text()


@pytest.mark.slow
def test_the_best_recipe_makes_fewer_errors_than_the_plain_one(synthetic, run, tmp_path):
    tiedstate("train", "recipe=best", *data_of(synthetic), "data.dev=null", f"out={tmp_path / 'best'}")
    recogniser = Recogniser.load(tmp_path / "best")
    assert recogniser.model.unadapted is not None
    assert wer_of(tmp_path / "best", synthetic.test, tmp_path / "test") < 0.8 * metrics_of(run)["wer"]
    audio = min(synthetic.train.rglob("*.wav"))
    assert (
        recogniser.transcribe(audio).split() == audio.with_suffix(".txt").read_text().replace(",", "").split()
    )
