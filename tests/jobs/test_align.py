"""`tiedstate align`, end to end. All speech here is synthetic."""

import json
import shutil
import subprocess
import sys

import numpy as np
import parselmouth
import pytest
import soundfile
from parselmouth.praat import call
from scipy.signal import resample_poly

import tiedstate as library
from tests.cli.commands import data_of, metrics_of, refusal, tiedstate
from tiedstate.corpus.layouts import read_corpus
from tiedstate.demo.synthetic import synthesise_corpus


def align(corpus, out, *overrides):
    tiedstate("align", f"data.test={corpus}", f"out={out}", *overrides)
    return results_in(out)


def results_in(out):
    return {
        result["id"]: result for result in json.loads((out / "alignments.json").read_bytes())["utterances"]
    }


def times_of(words):
    return np.array([(word["start"], word["end"]) for word in words])


def true_times(corpus):
    return {
        id: times_of(words) for id, words in json.loads(corpus.word_times.read_bytes())["utterances"].items()
    }


def mean_error(found, corpus):
    truth = true_times(corpus)
    return np.concatenate([abs(times_of(result["words"]) - truth[id]) for id, result in found.items()]).mean()


def in_praat(path):
    """Each tier's intervals, as Praat reads them."""
    grid = parselmouth.read(str(path))
    queries = ("Get start time of interval", "Get end time of interval", "Get label of interval")
    return {
        call(grid, "Get tier name", tier): [
            tuple(call(grid, query, tier, number) for query in queries)
            for number in range(1, call(grid, "Get number of intervals", tier) + 1)
        ]
        for tier in range(1, call(grid, "Get number of tiers") + 1)
    }


def copied(utterances, folder, texts=None):
    folder.mkdir()
    for utterance in utterances:
        shutil.copy(utterance.audio, folder)
        (folder / f"{utterance.id}.txt").write_text(
            (texts or {}).get(utterance.id, utterance.text), encoding="utf-8"
        )
    return folder


def joined(utterances, corpus, path, untranscribed=(), pause_after=None):
    """Write one recording and its transcript, and return the true word times."""
    truth, pieces, words, times = true_times(corpus), [], [], []
    for number, utterance in enumerate(utterances):
        samples, rate = soundfile.read(utterance.audio)
        if number not in untranscribed:
            words.append(utterance.text)
            times.append(truth[utterance.id] + sum(map(len, pieces)) / rate)
        pieces += [samples, np.resize(samples[: rate // 10], 20 * rate * (number == pause_after))]
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, np.concatenate(pieces), rate)
    path.with_suffix(".txt").write_text("\n".join(words))
    return np.concatenate(times)


@pytest.fixture(scope="module")
def spoken(synthetic):
    return read_corpus(synthetic.test).utterances


@pytest.fixture(scope="module")
def aligned(run, synthetic, tmp_path_factory):
    out = tmp_path_factory.mktemp("aligned")
    align(synthetic.test, out, f"model={run}")
    return out


def test_words_of_unheard_voices_fall_where_the_synthesiser_put_them(aligned, synthetic, spoken):
    assert mean_error(results_in(aligned), synthetic) < 0.025
    assert metrics_of(aligned)["utterances_done"] == len(spoken)


def test_textgrids_ctm_and_json_agree_and_leave_silence_to_no_word(aligned, spoken):
    rows = {
        name: [line.split() for line in (aligned / f"{name}.ctm").read_text().splitlines()]
        for name in ("words", "phones")
    }
    for utterance in spoken:
        tiers, words = (
            in_praat(aligned / f"{utterance.id}.TextGrid"),
            results_in(aligned)[utterance.id]["words"],
        )
        assert list(tiers) == ["words", "phones"]
        assert [row for row in tiers["words"] if row[2]] == [(w["start"], w["end"], w["word"]) for w in words]
        assert {row[0] for row in tiers["words"]} <= {row[0] for row in tiers["phones"]}
        for name, intervals in tiers.items():
            assert intervals[0][2] == intervals[-1][2] == ""
            assert intervals[-1][1] == pytest.approx(soundfile.info(utterance.audio).duration)
            expected = [
                [utterance.id, "1", f"{a:.3f}", f"{b - a:.3f}", label] for a, b, label in intervals if label
            ]
            assert [row for row in rows[name] if row[0] == utterance.id] == expected


def test_python_aligns_one_recording_and_keeps_its_spelling(run, spoken, synthetic):
    utterance, recogniser = spoken[0], library.load(run)
    found = recogniser.align(utterance.audio, f'"{utterance.text.title()}!"')
    assert isinstance(found, library.Alignment)
    assert [word.word for word in found.words] == utterance.text.title().replace(",", "").split()
    assert (
        abs([(word.start, word.end) for word in found.words] - true_times(synthetic)[utterance.id]).mean()
        < 0.04
    )
    with pytest.raises(library.InputError, match="too short for its transcript"):
        recogniser.align(utterance.audio, f"{spoken[3].text} " * 30)


def test_a_recording_that_stops_inside_a_word_is_not_outlasted(run, spoken, synthetic, tmp_path):
    utterance = spoken[0]
    samples, rate = soundfile.read(utterance.audio)
    samples = samples[: int((true_times(synthetic)[utterance.id][-1, 1] - 0.05) * rate)]
    soundfile.write(tmp_path / "cut.wav", samples, rate)
    end = library.load(run).align(tmp_path / "cut.wav", utterance.text).words[-1].end
    assert len(samples) / rate - 0.05 < end <= len(samples) / rate


def test_other_speech_ranks_first_and_an_overlong_transcript_is_skipped(run, spoken, tmp_path):
    wrong, overlong = spoken[0], spoken[1]
    texts = {wrong.id: spoken[3].text, overlong.id: f"{overlong.text} " * 30}
    corpus, out = copied(spoken, tmp_path / "corpus"), tmp_path / "out"
    align(corpus, out, f"model={run}")
    for id, text in texts.items():
        (corpus / f"{id}.txt").write_text(text)
    align(corpus, out, f"model={run}")
    assert (out / "doubtful.txt").read_text().split()[1] == wrong.id
    assert f"{overlong.audio.name} is too short for its transcript" in (out / "skipped.txt").read_text()
    assert not (out / f"{overlong.id}.TextGrid").exists()
    assert (metrics_of(out)["utterances_done"], metrics_of(out)["utterances_skipped"]) == (len(spoken) - 1, 1)


def test_aligning_nothing_is_a_failure(run, spoken, tmp_path):
    corpus = copied(spoken[:1], tmp_path / "corpus", {spoken[0].id: ""})
    message = refusal("align", f"model={run}", f"data.test={corpus}", f"out={tmp_path / 'out'}")
    assert "No utterance could be aligned" in message


@pytest.mark.parametrize("count", [1, 3])
def test_a_tiny_corpus_trains_and_aligns_with_a_warning(count, spoken, synthetic, tmp_path):
    corpus, out = copied(spoken[:count], tmp_path / "corpus"), tmp_path / "out"
    found = align(corpus, out, f"data.lexicon={synthetic.lexicon}")
    assert [len(result["words"]) for result in found.values()] == [
        len(utterance.text.split()) for utterance in spoken[:count]
    ]
    assert "expect rough times" in (out / "log.txt").read_text()
    assert library.load(out / "model").model.mixtures.num_gaussians


def test_telephone_rate_audio_aligns_with_a_warning(run, spoken, synthetic, tmp_path):
    corpus = copied(spoken, tmp_path / "corpus")
    for path in corpus.glob("*.wav"):
        samples, rate = soundfile.read(path)
        soundfile.write(path, resample_poly(samples, 8000, rate), 8000)
    assert mean_error(align(corpus, tmp_path / "out", f"model={run}"), synthetic) < 0.05
    assert "sampled at 8000 Hz" in (tmp_path / "out" / "log.txt").read_text()


def test_odd_ids_stay_inside_out_and_odd_words_open_in_praat(run, spoken, tmp_path):
    first, *rest = spoken[0].text.replace(",", "").split()
    said = [f"{first}z", '[says "ʃɪʔ"]', *rest]
    rows = [
        {"id": id, "audio_filepath": str(spoken[0].audio), "text": " ".join(said)} for id in ("../x", "é 1")
    ]
    (tmp_path / "list.jsonl").write_text("\n".join(map(json.dumps, rows)))
    out = tmp_path / "out"
    assert set(align(tmp_path / "list.jsonl", out, f"model={run}")) == {"../x", "é 1"}
    assert [path.parent for path in tmp_path.rglob("*.TextGrid")] == [out, out]
    assert [label for *_, label in in_praat(out / "é 1.TextGrid")["words"] if label] == said
    assert {len(line.split()) for line in (out / "words.ctm").read_text(encoding="utf-8").splitlines()} == {5}
    assert said[0].lower() in (out / "guessed.txt").read_text().lower().split()


def test_stretches_of_a_recording_share_a_textgrid_with_tiers_by_speaker(run, spoken, synthetic, tmp_path):
    turns, audio = [spoken[0], spoken[-1], spoken[1]], tmp_path / "corpus" / "talk.wav"
    truth = joined(turns, synthetic, audio)
    ends = np.cumsum([0, *(soundfile.info(utterance.audio).duration for utterance in turns)])
    grid = call("Create TextGrid", 0, ends[-1], "Ann Bo", "")
    for tier in (1, 2):
        for time in ends[1:-1]:
            call(grid, "Insert boundary", tier, time)
    for number, utterance in enumerate(turns):
        call(grid, "Set interval text", 1 + number % 2, 1 + number, utterance.text)
    grid.save(str(audio.with_suffix(".TextGrid")))
    audio.with_suffix(".txt").unlink()

    align(audio.parent, tmp_path / "out", f"model={run}")
    tiers = in_praat(tmp_path / "out" / "recordings" / "talk.TextGrid")
    assert list(tiers) == ["Ann - words", "Ann - phones", "Bo - words", "Bo - phones"]
    times = sorted(row[:2] for row in tiers["Ann - words"] + tiers["Bo - words"] if row[2])
    assert abs(times - truth).mean() < 0.04
    assert {line.split()[0] for line in (tmp_path / "out" / "words.ctm").read_text().splitlines()} == {"talk"}
    assert "might be overwritten" in refusal(
        "align", f"model={run}", f"data.test={audio.parent}", f"out={audio.parent}"
    )


def test_a_lexicon_in_other_phones_is_refused(run, synthetic, tmp_path):
    (tmp_path / "ipa.txt").write_text("ship ʃ ɪ p\n", encoding="utf-8")
    arguments = f"model={run}", f"data.test={synthetic.test}", f"out={tmp_path / 'out'}"
    assert "phones that the model lacks" in refusal(
        "align", *arguments, f"data.lexicon={tmp_path / 'ipa.txt'}"
    )


def test_a_long_recording_aligns_past_a_pause_and_untranscribed_speech(run, synthetic, tmp_path):
    utterances = read_corpus(synthetic.train).utterances[:45]
    truth = joined(utterances, synthetic, tmp_path / "corpus" / "long.wav", {0, 1, *range(20, 28), 44}, 10)
    errors = abs(
        times_of(align(tmp_path / "corpus", tmp_path / "out", f"model={run}")["long"]["words"]) - truth
    )
    assert (errors < 0.1).mean() > 0.95


def test_long_recordings_alone_train_align_and_decode(synthetic, tmp_path):
    utterances, corpus, out = read_corpus(synthetic.train).utterances, tmp_path / "corpus", tmp_path / "out"
    halves = {"a": utterances[: len(utterances) // 2], "b": utterances[len(utterances) // 2 :]}
    truth = {name: joined(half, synthetic, corpus / f"{name}.wav") for name, half in halves.items()}
    for name, result in align(corpus, out, f"data.lexicon={synthetic.lexicon}").items():
        assert (abs(times_of(result["words"]) - truth[name]) < 0.1).mean() > 0.95
    tiedstate(
        "decode", f"model={out / 'model'}", f"data.test={corpus / 'a.wav'}", f"out={tmp_path / 'heard'}"
    )
    assert metrics_of(tmp_path / "heard")["wer"] < 10


def test_synthetic_finnish_trains_and_aligns_from_letters_alone(tmp_path):
    corpus = synthesise_corpus(tmp_path / "corpus", train_minutes=4, test_minutes=0.05, language="fi")
    found = align(corpus.train, tmp_path / "out")
    assert mean_error(found, corpus) < 0.03
    for word in next(iter(found.values()))["words"]:
        assert "".join(phone["phone"] for phone in word["phones"]) == word["word"].lower()


def test_two_ranks_write_what_one_does(run, synthetic, aligned, tmp_path):
    launcher = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--nproc-per-node=2"]
    arguments = ["align", f"model={run}", f"data.test={synthetic.test}", f"out={tmp_path}", "device=cpu"]
    subprocess.run([*launcher, "-m", "tiedstate", *arguments], check=True)
    assert (tmp_path / "phones.ctm").read_text() == (aligned / "phones.ctm").read_text()


def test_a_speaker_adaptive_recipe_aligns_unheard_voices(synthetic, tmp_path):
    found = align(
        synthetic.test,
        tmp_path,
        *data_of(synthetic),
        "recipe=best",
        "stage.mllt.rounds=1",
        "stage.sat.rounds=1",
    )
    assert library.load(tmp_path / "model").model.unadapted is not None
    assert mean_error(found, synthetic) < 0.025
