"""Test sets, other starting points, and what `decode` can tune and recognise."""

import shutil

import pytest

from tests.cli.commands import data_of, metrics_of, refusal, tiedstate, tiny_training
from tiedstate import load
from tiedstate.base.short_names import short_names
from tiedstate.corpus.several import read_corpora
from tiedstate.report import find_runs
from tiedstate.report.comparison import Comparison


@pytest.fixture(scope="module")
def voices(synthetic):
    return sorted(folder for folder in synthetic.test.iterdir() if folder.is_dir())


def test_a_runs_figures_are_those_of_the_settings_that_it_stores(run, synthetic, tmp_path):
    tiedstate("decode", f"model={run}", f"data.test={synthetic.test}", f"out={tmp_path}")
    trained, decoded = metrics_of(run), metrics_of(tmp_path)
    for key in ("wer", "cer", "gaussians_per_frame", "search", "decoded_with", "scored_on"):
        assert decoded[key] == trained[key]
    assert (decoded["scored_on"], trained["tuning_cpu_seconds"] > 0) == ("development", True)


def test_each_test_set_is_decoded_and_training_speech_is_counted(synthetic, voices, tmp_path, caplog):
    training = (*tiny_training(synthetic), f"data.train={voices[0]}", f"out={tmp_path}")
    tiedstate(*training, f"data.test=[{voices[0]},{voices[1]}]")
    seen, unseen = (metrics_of(tmp_path)["tests"][voice.name] for voice in voices[:2])
    count = len(list(voices[0].glob("*.wav")))
    assert (seen["scored_on"], seen["utterances_also_trained_on"], unseen["scored_on"]) == (
        "training",
        count,
        "test",
    )
    assert f"{count} of the {count} utterances of {voices[0].name} are also training speech" in caplog.text
    assert metrics_of(tmp_path / "tests" / voices[1].name)["wer"] == unseen["wer"]
    assert len({system.model for system in Comparison.of(find_runs(tmp_path)).sweep.systems}) == 1
    tiedstate(*training, f"data.test={voices[1]}")
    assert not (tmp_path / "tests" / voices[0].name / "metrics.json").exists()


def test_corpora_with_the_same_ids_are_joined_and_a_repeat_is_skipped(voices, tmp_path):
    for name in "ab":
        shutil.copytree(voices[0], tmp_path / name / "speaker")
    count, corpus = len(list(voices[0].glob("*.wav"))), read_corpora((tmp_path / "a", tmp_path / "b"))
    assert len({one.id for one in corpus.utterances}) == 2 * count
    assert len(read_corpora((tmp_path, tmp_path / "a")).skipped) == count


def test_short_names_tell_paths_apart():
    paths = [
        "/d/etc/an4_test.fileids",
        "/x/dev/wav.scp",
        "/x/test/wav.scp",
        "/d/a.csv",
        "/d/a.tsv",
        "/d/dev/*[13]",
    ]
    assert list(short_names(paths).values()) == [
        "an4_test",
        "dev-wav",
        "test-wav",
        "a.csv",
        "a.tsv",
        "dev-_13",
    ]


def test_a_swept_path_gives_a_short_folder(run, voices, tmp_path):
    tests = f"data.test={voices[0]},{voices[1]}"
    tiedstate("decode", "-m", f"model={run}", tests, "data.fraction=0.3", f"out={tmp_path}")
    assert [one.name for one in find_runs(tmp_path)] == [f"data.test={voice.name}" for voice in voices[:2]]


def test_init_goes_on_from_a_run_with_its_language_model_and_settings(run, synthetic, tmp_path):
    given = (f"data.train={synthetic.train}", f"data.dev={synthetic.test}", "tune=false", f"init={run}")
    tiedstate("train", *given, "recipe.stages=[lda,mllt]", f"out={tmp_path}")
    before, after = metrics_of(run), metrics_of(tmp_path)
    assert [stage["name"] for stage in after["stages"]] == ["features", "init", "lda", "mllt"]
    assert (after["states"], after["search"]) == (before["states"], before["search"])
    assert load(tmp_path).lm.words == load(run).lm.words
    assert after["wer"] < before["wer"] + 5


def test_boundaries_give_a_better_first_pass_than_a_flat_start(run, synthetic, tmp_path):
    aligned = tmp_path / "aligned"
    tiedstate("align", f"model={run}", f"data.test={synthetic.test}", "review_minutes=0", f"out={aligned}")
    likelihoods = []
    for number, start in enumerate(("null", aligned, aligned / "phones.ctm")):
        given = (
            "stage.monophones.first_scale=1",
            f"data.alignments={start}",
            f"out={tmp_path / str(number)}",
        )
        tiedstate(*tiny_training(synthetic), *given)
        likelihoods.append(metrics_of(tmp_path / str(number))["stages"][1]["passes"][0]["log_likelihood"])
    flat, textgrids, ctm = likelihoods
    assert textgrids == pytest.approx(ctm, abs=0.05)
    assert ctm > flat + 5
    words = f"data.alignments={aligned / 'words.ctm'}"
    assert "no phones of the lexicon" in refusal(*tiny_training(synthetic), words, f"out={tmp_path / 'w'}")


def test_a_text_file_becomes_the_language_model_and_is_tuned_for(run, voices, tmp_path):
    (tmp_path / "phrases.txt").write_text("\n".join(path.read_text() for path in voices[0].glob("*.txt")))
    given = (f"data.test={voices[0]}", f"data.dev={voices[0]}", f"data.lm={tmp_path / 'phrases.txt'}")
    tiedstate("decode", f"model={run}", *given, "search.language_weight=2", f"out={tmp_path / 'out'}")
    metrics = metrics_of(tmp_path / "out")
    assert metrics["wer"] < 10
    assert (metrics["search"]["language_weight"], metrics["search"]["word_penalty"]) != (2, 0)


def test_phones_are_recognised_by_decode_and_by_a_run_of_phones(run, synthetic, tmp_path):
    tiedstate(
        "decode", f"model={run}", f"data.test={synthetic.test}", "data.lm=phones", f"out={tmp_path / 'a'}"
    )
    metrics = metrics_of(tmp_path / "a")
    assert metrics["per"] == metrics["wer"] < 40
    assert metrics["words"] > 2 * metrics_of(run)["words"]
    tiedstate("train", *data_of(synthetic), "data.dev=null", "data.lm=phones", f"out={tmp_path / 'b'}")
    recogniser = load(tmp_path / "b")
    assert set(recogniser.transcribe(min(synthetic.test.rglob("*.wav"))).split()) < set(
        recogniser.model.phones
    )


def test_the_frontier_follows_a_roadmaps_own_curve(run, voices, tmp_path):
    given = (f"runs={run}", f"data.test={voices[0]}", "search/selection=roadmap", "points=4")
    tiedstate("frontier", *given, f"out={tmp_path}")
    points = [(one.metrics["search"], one.metrics["gaussians_per_frame"]) for one in find_runs(tmp_path)]
    assert [search["roadmap"] for search, _ in points] == [cost for _, cost in points]
    assert len({search["beam"] for search, _ in points}) == len({cost for _, cost in points}) >= 3
