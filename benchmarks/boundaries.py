"""How well `tiedstate align` places words, ranks wrong transcripts and copes with an hour of audio.

    python -m benchmarks.boundaries RUN DATA WORK [PART ...]

RUN is a run folder trained on LibriSpeech, DATA holds `fsdd` and `LibriSpeech`, and WORK is for scratch.
The parts are synthetic, digits, noisy, doubts, hour, unsaid and verdicts.
"""

import argparse
import json
import random
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
from scipy.stats import mannwhitneyu

import tiedstate
from benchmarks.noisy import RATE, write_noisy_corpus
from tiedstate.base.files import write_text
from tiedstate.corpus.layouts import read_corpus
from tiedstate.demo.synthetic import synthesise_corpus

DEV, HARDER = "LibriSpeech/dev-clean-1h", "LibriSpeech/dev-other-30m"
TRIM_DECIBELS = 30  # under a digit's loudest 5 ms
NOISE_DECIBELS = 45  # likewise

Times = dict[str, np.ndarray]  # for each utterance, (words, 2): start and end


def align(corpus: Path, out: Path, *overrides: str) -> dict[str, dict]:
    """In a process of its own, so that its peak memory is its own."""
    arguments = ["align", f"data.test={corpus}", f"out={out}", "threads=1", "review_minutes=0", *overrides]
    subprocess.run([sys.executable, "-m", "tiedstate", *arguments], check=True, capture_output=True)
    return {
        record["id"]: record for record in json.loads((out / "alignments.json").read_bytes())["utterances"]
    }


def times_of(words: list[dict]) -> np.ndarray:
    return np.array([(word["start"], word["end"]) for word in words])


def without_skipped(found: dict[str, dict], truth: Times) -> Times:
    """The true times of the words that have any. All were said, so a skipped one is a fault."""
    skipped = {id: [word["place"] for word in record["skipped_words"]] for id, record in found.items()}
    if count := sum(map(len, skipped.values())):
        print(f"{count} spoken words were skipped.")
    return {id: np.delete(truth[id], places, axis=0) for id, places in skipped.items()}


def report(name: str, found: dict[str, dict], truth: Times) -> None:
    """The mean error of all starts and ends, then the median signed error by kind. Positive is late."""
    truth = without_skipped(found, truth)
    errors = np.concatenate([1000 * (times_of(record["words"]) - truth[id]) for id, record in found.items()])
    joined = np.concatenate([np.append(truth[id][1:, 0] - truth[id][:-1, 1] < 0.02, False) for id in found])
    kinds = {
        "between words": np.append(errors[joined, 1], errors[np.roll(joined, 1), 0]),
        "onsets": errors[~np.roll(joined, 1), 0],
        "ends": errors[~joined, 1],
    }
    gaps = np.concatenate(
        [np.append(np.diff(times_of(record["words"]).ravel())[1::2], 0) for record in found.values()]
    )
    print(
        f"{name}: {errors.size} boundaries, mean {abs(errors).mean():.1f} ms, "
        f"{(abs(errors) <= 20).mean():.0%} within 20 ms, {(abs(errors) > 100).mean():.1%} over 100 ms; "
        f"false pauses at {(gaps[joined] > 0).mean():.1%} of joins; "
        + ", ".join(f"{kind} {np.median(signed):+.0f}" for kind, signed in kinds.items())
    )


def synthetic(run: Path, data: Path, work: Path) -> None:
    corpus = synthesise_corpus(work / "corpus", train_minutes=12, test_minutes=3)
    said = json.loads(corpus.word_times.read_bytes())["utterances"]
    truth = {id: times_of(words) for id, words in said.items()}
    own = align(corpus.test, work / "own", f"data.train={corpus.train}", f"data.lexicon={corpus.lexicon}")
    report("synthetic, own model", own, truth)
    report("synthetic, LibriSpeech model", align(corpus.test, work / "given", f"model={run}"), truth)


def trimmed(samples: np.ndarray, rate: int) -> np.ndarray:
    """Cut to the loud part, and scaled to a common level."""
    block = rate // 200
    levels = samples[: len(samples) // block * block].reshape(-1, block).std(axis=1)
    loud = np.flatnonzero(levels > levels.max() * 10 ** (-TRIM_DECIBELS / 20))
    return 0.1 * (samples[loud[0] * block : (loud[-1] + 1) * block] - samples.mean()) / levels.max()


def digits(run: Path, data: Path, work: Path) -> None:
    """Strings of ten digits of one speaker, with a pause at three joins in ten."""
    rng, by_speaker, truth = np.random.default_rng(0), defaultdict(list), {}
    for utterance in read_corpus(data / "fsdd" / "recordings").utterances:
        by_speaker[utterance.speaker].append(utterance)
    for speaker, spoken in by_speaker.items():
        for number, string in enumerate(rng.permutation(len(spoken)).reshape(-1, 10)):
            pieces = []
            for place, index in enumerate(string):
                samples, rate = soundfile.read(spoken[index].audio)
                pause = rng.uniform(0.15, 0.4) * (place == 0 or rng.random() < 0.3)
                pieces += [np.zeros(round(pause * rate)), trimmed(samples, rate)]
            stem = work / "corpus" / speaker / f"{speaker}_{number}"
            truth[stem.name] = np.cumsum([len(piece) for piece in pieces]).reshape(-1, 2) / rate
            audio = np.concatenate([*pieces, np.zeros(rate // 4)])
            audio += 0.1 * 10 ** (-NOISE_DECIBELS / 20) * rng.standard_normal(len(audio))
            stem.parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(stem.with_suffix(".wav"), audio, rate)
            stem.with_suffix(".txt").write_text(" ".join(spoken[index].text for index in string))
    report("digits, own model", align(work / "corpus", work / "own"), truth)
    report("digits, LibriSpeech model", align(work / "corpus", work / "given", f"model={run}"), truth)


def noisy(run: Path, data: Path, work: Path) -> None:
    """The true times are model-labelled: `run` found them in the clean speech."""
    clean = align(data / DEV, work.parent / "clean", f"model={run}")
    truth = write_noisy_corpus(reversed(clean.values()), work / "corpus", minutes=20)
    for name, setting in {"letters": "data.lexicon=letters", "LibriSpeech": f"model={run}"}.items():
        found = align(work / "corpus", work / name, setting)
        report(f"noisy, {name} model", found, truth)
        timed = without_skipped(found, truth)
        worst = sorted(found, key=lambda id: -abs(times_of(found[id]["words"]) - timed[id]).mean())
        doubtful, count = sorted(found, key=lambda id: found[id]["score"]), len(found) // 8
        listed = len({*worst[:count]} & {*doubtful[:count]})
        print(f"  of the {count} worst of {len(found)} files, {listed} are among the {count} most doubtful")


def doubts(run: Path, data: Path, work: Path) -> None:
    """Two transcripts in five get one fault."""
    utterances, rng, faults = read_corpus(data / DEV).utterances, random.Random(0), {}
    vocabulary = [word for utterance in utterances for word in utterance.text.split()]
    for number, utterance in enumerate(utterances):
        words, place = utterance.text.split(), rng.randrange(len(utterance.text.split()))
        other = rng.choice([word for word in vocabulary if word != words[place]])
        faulty = {
            "other sentence": utterances[number - 101].text.split()[: len(words)],
            "word replaced": [*words[:place], other, *words[place + 1 :]],
            "word added": [*words[:place], other, *words[place:]],
            "word left out": [*words[:place], *words[place + 1 :]],
        }
        faults[utterance.id] = list(faulty)[number % 10] if number % 10 < len(faulty) else None
        copy = work / "corpus" / utterance.speaker / utterance.audio.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(utterance.audio, copy)
        copy.with_suffix(".txt").write_text(" ".join(faulty.get(faults[utterance.id], words)))
    scores = defaultdict(list)
    for id, record in align(work / "corpus", work / "out", f"model={run}").items():
        scores[faults[id]].append(record["score"])
    right = scores.pop(None)
    print(f"{len(right)} right transcripts: median score {np.median(right):.1f}")
    for fault, wrong in scores.items():
        fraction = mannwhitneyu(right, wrong).statistic / len(right) / len(wrong)
        print(
            f"{fault}: {len(wrong)}, median {np.median(wrong):.1f}, ranked above a right one {fraction:.1%}"
        )


def hour(run: Path, data: Path, work: Path) -> None:
    """The development set as one file, with long pauses and untranscribed speech, against its utterances."""
    alone, rng = align(data / DEV, work.parent / "clean", f"model={run}"), np.random.default_rng(0)
    (work / "corpus").mkdir(parents=True, exist_ok=True)
    words, truth = [], []
    with soundfile.SoundFile(work / "corpus" / "hour.flac", "w", 16_000, 1) as file:
        for number, record in enumerate(alone.values()):
            if number % 40 and not 100 <= number < 120:
                words += [word["word"] for word in record["words"]]
                truth.append(times_of(record["words"]) + file.frames / file.samplerate)
            file.write(soundfile.read(record["audio"])[0])
            if number % 100 == 50:
                file.write(1e-3 * rng.standard_normal(30 * file.samplerate))
    (work / "corpus" / "hour.txt").write_text(" ".join(words))
    shutil.rmtree(work / "cache", ignore_errors=True)
    found = align(work / "corpus", work / "out", f"model={run}", f"cache={work / 'cache'}")
    errors = abs(
        times_of(found["hour"]["words"]) - without_skipped(found, {"hour": np.concatenate(truth)})["hour"]
    )
    metrics = json.loads((work / "out" / "metrics.json").read_bytes())
    print(
        f"{60 * metrics['hours']:.0f} minutes, {len(words)} words: "
        f"{1 / metrics['real_time_factor']:.0f} x real time, {metrics['peak_memory_mb']:.0f} MB; "
        f"{(errors <= 0.05).mean():.1%} of boundaries within 50 ms of those "
        f"of the utterances alone, {(errors > 1).mean():.2%} over 1 s away"
    )


def unsaid(run: Path, data: Path, work: Path) -> None:
    """Three minutes of speech under faulty transcripts, against the same under its true one."""
    recogniser, utterances = tiedstate.load(run), read_corpus(data / DEV).utterances
    samples, others = (
        np.concatenate([soundfile.read(utterance.audio, dtype="float32")[0] for utterance in part])
        for part in (utterances[100:122], utterances[130:450])
    )
    words, extra = (
        " ".join(one.text for one in part).split() for part in (utterances[100:122], utterances[:40])
    )
    truth = np.array(
        [(word.start, word.end) for word in recogniser.align(samples, " ".join(words), RATE).words]
    )
    places, half, cut = list(range(len(words))), len(words) // 2, 2 * len(words) // 3
    scattered = [place for first in places[::40] for place in (*places[first : first + 40], *[-1] * 5)]
    cases = {  # the audio, and for each word its place among those that were said, or -1
        "258 unsaid words in the middle": (samples, [*places[:half], *[-1] * 258, *places[half:]]),
        "five unsaid words after every forty": (samples, scattered),
        "the last third cut off": (samples[: round(truth[cut - 1, 1] * RATE)], places),
        f"{len(others) / RATE / 60:.0f} untranscribed minutes at the end": (
            np.append(samples, others),
            places,
        ),
    }
    print(f"{len(words)} words in {len(samples) / RATE:.0f} s")
    for name, (audio, origins) in cases.items():
        text = " ".join(
            extra[number % len(extra)] if place < 0 else words[place] for number, place in enumerate(origins)
        )
        found, origin = recogniser.align(audio, text, RATE), np.array(origins)
        times = np.full((len(origin), 2), np.inf)
        is_timed = ~np.isin(range(len(origin)), [word.place for word in found.skipped_words])
        times[is_timed] = [(word.start, word.end) for word in found.words]
        is_said = (origin >= 0) & (truth[origin, 0] < len(audio) / RATE - 0.01)
        near = (abs(times - truth[origin]) <= 0.1).all(axis=1)
        print(
            f"{name}: {near[is_said].mean():.1%} of the spoken words within 0.1 s, "
            f"{(is_said & ~is_timed).sum()} skipped; "
            f"{(is_timed & ~is_said).sum()} of {(~is_said).sum()} unsaid ones timed"
        )


def verdicts(run: Path, data: Path, work: Path) -> None:
    """How many transcripts count as mismatched when they are true, and when each is the next row's."""
    lexicon = f"data.lexicon={data / 'LibriSpeech/lm/lexicon.txt'}"
    for corpus, every in ((DEV, 3), (HARDER, 2)):
        utterances = read_corpus(data / corpus).utterances[::every]
        for shift, kind in enumerate(("true", "off by one")):
            manifest = work / f"{Path(corpus).name}-{shift}.jsonl"
            texts = np.roll([utterance.text for utterance in utterances], -shift)
            rows = (
                {"audio": str(one.audio.resolve()), "speaker": one.speaker, "text": text}
                for one, text in zip(utterances, texts, strict=True)
            )
            write_text(manifest, "".join(json.dumps(row) + "\n" for row in rows))
            for name, setting in {"given": f"model={run}", "self-trained": lexicon}.items():
                found = align(manifest, out := work / f"{manifest.stem}-{name}", setting)
                count = json.loads((out / "metrics.json").read_bytes())["utterances_mismatched"]
                losing = sum(bool(record["skipped_words"]) for record in found.values())
                print(
                    f"{corpus}, {kind}, {name}: {count} of {len(utterances)} mismatched; {losing} lose words"
                )


def main() -> None:
    parts = {part.__name__: part for part in (synthetic, digits, noisy, doubts, hour, unsaid, verdicts)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("run", "data", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.run, arguments.data, arguments.work / name)


if __name__ == "__main__":
    main()
