import json
import shutil
import statistics
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile

import tiedstate as package
from tests.cli.commands import WER_MARGIN, data_of, metrics_of, refusal, tiedstate
from tiedstate.lattice import Calibration

QUICK = (
    "data.dev=null",
    "stage.monophones.passes=3",
    "stage.monophones.doublings=1",
    "gaussians=400",
    "data.fraction=0.3",
)


def test_a_run_recognises_voices_that_it_never_heard(run):
    metrics = metrics_of(run)
    assert metrics["wer"] < 21 + WER_MARGIN
    assert metrics["wer_interval"][0] <= metrics["wer"] <= metrics["wer_interval"][1]
    assert metrics["synthetic"]
    assert min(metrics[key] for key in ("words", "real_time_factor", "states", "weights")) > 0
    assert 0 < metrics["gaussians_per_frame"] < metrics["gaussians"]
    assert "Stage 6 of 6" in (run / "log.txt").read_text()  # its passes may have come from the cache


def test_confidences_are_calibrated_unless_the_run_is_of_the_first_format(run, synthetic, tmp_path):
    old = shutil.copytree(run, tmp_path / "old")
    stored = json.loads((run / "run.json").read_text())
    calibration = Calibration(**stored.pop("calibration"))
    (old / "run.json").write_text(json.dumps(stored | {"format_version": 1}))
    audio = min(synthetic.test.rglob("*.wav"))
    raw, found = (package.load(folder).decode(audio, lattice=True) for folder in (old, run))
    posteriors, frames = np.array([(word.confidence, word.end - word.start) for word in raw.words]).T
    assert [word.confidence for word in found.words] == pytest.approx(calibration(posteriors, frames))
    assert found.lattice.n_best(1)[0].words == found.words != raw.words
    assert metrics_of(run)["nce"] > metrics_of(run)["uncalibrated_nce"]


def test_a_run_folder_stands_alone(run, synthetic, tmp_path):
    moved, out = shutil.copytree(run, tmp_path / "é [1], a=b"), tmp_path / "it's ${out}"
    tiedstate(
        "decode", f"model={moved}", f"data.test={synthetic.test}", f"out={out}", f"cache={tmp_path / 'new'}"
    )
    assert metrics_of(out)["wer"] == pytest.approx(metrics_of(run)["wer"], abs=3)
    assert metrics_of(out)["search"] == metrics_of(run)["search"]
    audio = min(path for path in synthetic.test.rglob("*.*") if path.suffix != ".txt")
    line = next(
        line for line in (out / "hyp.trn").read_text().splitlines() if line.endswith(f"{audio.stem})")
    )
    heard, alone = line.rpartition(" (")[0].split(), package.load(moved).transcribe(audio).split()
    assert len(set(heard) & set(alone)) >= len(set(heard)) - 2


def test_audio_with_no_transcript_is_decoded_and_not_scored(run, synthetic, tmp_path):
    bare = shutil.copytree(synthetic.test, tmp_path / "bare", ignore=shutil.ignore_patterns("*.txt"))
    tiedstate("decode", f"model={run}", f"data.test={bare}", f"out={tmp_path / 'out'}", "search.beam=90")
    assert metrics_of(tmp_path / "out")["wer"] is None
    assert metrics_of(tmp_path / "out")["search"]["beam"] == 90
    assert len((tmp_path / "out" / "hyp.trn").read_text().splitlines()) == len(
        list(synthetic.test.rglob("*.txt"))
    )


def test_lattices_are_written_and_rescored(run, synthetic, tmp_path):
    options = ("lattices.write=true", "lattices.n_best=3", f"lattices.rescore_model={run}")
    tiedstate("decode", f"model={run}", f"data.test={synthetic.test}", f"out={tmp_path}", *options)
    metrics = metrics_of(tmp_path)
    assert metrics["oracle_wer"] <= metrics["wer"] == pytest.approx(metrics_of(run)["wer"], abs=3)
    assert metrics["nce"] > metrics_of(run)["uncalibrated_nce"]
    assert len(list((tmp_path / "lattices").glob("*.slf"))) == metrics["utterances_done"]
    best = json.loads(min((tmp_path / "nbest").iterdir()).read_text())["hypotheses"][0]
    assert all(word["start"] < word["end"] and 0 <= word["confidence"] <= 1.001 for word in best["words"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "usual_wer"),
    [
        ("recipe=ptm", 21),
        ("recipe=fast", 21),
        ("recipe=tiny", 21),
        ("recipe=balanced", 7),
        ("recipe=genone stage.genones.size=16", 23),
        (
            "recipe=sc_hmm tying/criterion=overlap tying/stop=budget "
            "tying.stop.states=250 tying.roots=global",
            21,
        ),
        ("tying.cross_word=false tying.questions=clustered states_per_phone=2 data.lm=word_loop", 36),
    ],
)
def test_variants_train_and_decode(overrides, usual_wer, synthetic, tmp_path):
    tiedstate(
        "train",
        *data_of(synthetic),
        f"data.dev={synthetic.test}",
        "tune=false",
        f"out={tmp_path}",
        *overrides.split(),
    )
    assert metrics_of(tmp_path)["wer"] < usual_wer + WER_MARGIN


def test_bottom_up_tying_by_viterbi_works_on_average(synthetic, tmp_path):
    """Its WER varies more with the seed than the others' do."""
    given = (
        *data_of(synthetic),
        f"data.dev={synthetic.test}",
        "tune=false",
        "tying=bottom_up",
        "em.viterbi=true",
    )
    for seed in range(3):
        tiedstate("train", *given, f"seed={seed}", f"out={tmp_path / str(seed)}")
    assert statistics.mean(metrics_of(run)["wer"] for run in tmp_path.iterdir()) < 25 + WER_MARGIN


def test_a_finished_model_shrinks(run, synthetic, tmp_path):
    tiedstate("shrink", f"model={run}", "weights.top=1", "weights.method=zero", f"out={tmp_path}")
    assert (
        metrics_of(tmp_path)["weights"]
        == package.load(tmp_path).model.mixtures.num_gaussians
        == metrics_of(run)["states"]
    )


def test_bad_utterances_are_listed_and_the_good_ones_train(synthetic, tmp_path):
    corpus = shutil.copytree(synthetic.test, tmp_path / "corpus")
    audio = sorted(path for path in corpus.rglob("*.*") if path.suffix != ".txt")
    audio[0].unlink()
    audio[1].write_bytes(audio[1].read_bytes()[:20])
    audio[2].with_suffix(".txt").write_text("\n")
    soundfile.write(audio[3], np.zeros(32000), 16000)
    soundfile.write(audio[4], soundfile.read(audio[4])[0][8000:10000], 16000)
    tiedstate("train", f"data.train={corpus}", f"out={tmp_path / 'run'}", *QUICK, "data.fraction=1")

    listed = (tmp_path / "run" / "skipped.txt").read_text().splitlines()
    for path, cause in zip(
        audio, ["no audio", "damaged", "empty", "silen", "too short for its transcript"], strict=False
    ):
        assert any(path.stem in line and cause in line for line in listed), (path, listed)
    metrics = metrics_of(tmp_path / "run")
    assert (metrics["utterances_done"], metrics["utterances_skipped"]) == (len(audio) - 5, 5)
    assert package.load(tmp_path / "run").model.mixtures.means.isfinite().all()


def test_a_corpus_with_nothing_usable_is_a_failure(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(16000), 16000)
    (tmp_path / "a.txt").write_text("hello")
    assert "No utterance could be trained on" in refusal(
        "train", f"data.train={tmp_path}", f"out={tmp_path / 'run'}"
    )


def test_a_broken_language_model_is_refused_before_training(synthetic, tmp_path):
    (tmp_path / "lm").write_text("\\data\\\nngram 1=2\n\n\\1-grams:\n-1 </s>\noops A\n\\end\\\n")
    message = refusal("train", *data_of(synthetic), f"data.lm={tmp_path / 'lm'}", f"out={tmp_path / 'run'}")
    assert "lm, line 6" in message
    assert "Stage" not in (tmp_path / "run" / "log.txt").read_text()


def test_decoding_does_not_overwrite_a_run(run, synthetic):
    before = {path.name: path.read_bytes() for path in run.iterdir()}
    assert "holds a trained model" in refusal(
        "decode", f"model={run}", f"data.test={synthetic.test}", f"out={run}"
    )
    assert {path.name: path.read_bytes() for path in run.iterdir()} == before


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_model_of_an_unbroken_one(synthetic, tmp_path):
    def arguments(name):
        return (
            "train",
            *data_of(synthetic),
            *QUICK,
            f"out={tmp_path / name}",
            f"cache={tmp_path / name}-cache",
        )

    tiedstate(*arguments("unbroken"))
    for moment in ("pass  2", "Stage 3 of", "utterances trained on"):
        command = [sys.executable, "-m", "tiedstate", *arguments("broken")]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            assert any(moment in line for line in process.stderr)
            time.sleep(0.01)
            process.kill()
    tiedstate(*arguments("broken"))
    assert all(stage["cached"] for stage in metrics_of(tmp_path / "broken")["stages"][1:])
    models = [(tmp_path / name / "model.safetensors").read_bytes() for name in ("unbroken", "broken")]
    assert models[0] == models[1]


def test_changed_inputs_are_never_served_from_the_cache(synthetic, tmp_path):
    corpus, lexicon = shutil.copytree(synthetic.test, tmp_path / "corpus"), tmp_path / "lexicon"
    shutil.copy(synthetic.lexicon, lexicon)

    def was_cached():
        short = ("recipe.stages=[monophones]", "stage.monophones.passes=1", "stage.monophones.doublings=0")
        package.train(corpus, tmp_path / "run", f"data.lexicon={lexicon}", "data.dev=null", *short)
        return metrics_of(tmp_path / "run")["stages"][1]["cached"]

    assert [was_cached(), was_cached()] == [False, True]
    text, audio = (
        min(corpus.rglob("*.txt")),
        min(path for path in corpus.rglob("*.*") if path.suffix != ".txt"),
    )
    words = text.read_text().split()
    text.write_text(" ".join(words[:-1]))
    assert not was_cached()
    samples, rate = soundfile.read(audio)
    soundfile.write(audio, samples[::-1], rate)
    assert not was_cached()
    lexicon.write_text(lexicon.read_text().replace("\t0.5\t", "\t0.4\t"))
    assert [was_cached(), was_cached()] == [False, True]
