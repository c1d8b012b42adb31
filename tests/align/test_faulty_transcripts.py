"""Transcripts that are not quite what was said, phone scores and durations. All speech here is synthetic."""

import json

import numpy as np
import pytest
import soundfile
import torch

from tests.cli.commands import metrics_of, tiedstate
from tiedstate import InputError, Recogniser
from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
from tiedstate.align.fit import _PHONE_CHANGE, Fit
from tiedstate.align.long_audio import anchors
from tiedstate.align.long_audio.chain import Chain
from tiedstate.corpus.layouts import read_corpus
from tiedstate.graph.transcripts import Transcripts
from tiedstate.interop.alignment_json import as_json, from_json
from tiedstate.lexicon.letters import letter_lexicon
from tiedstate.lexicon.phone_strings import phone_string_lexicon


@pytest.fixture(scope="module")
def recogniser(run):
    return Recogniser.load(run)


@pytest.fixture(scope="module")
def spoken(synthetic):
    return read_corpus(synthetic.train).utterances


def joined(utterances):
    parts = [soundfile.read(utterance.audio) for utterance in utterances]
    words = " ".join(utterance.text for utterance in utterances).replace(",", "").split()
    return np.concatenate([samples for samples, _ in parts]), words, parts[0][1]


def times_of(alignment):
    return np.array([(word.start, word.end) for word in alignment.words])


@pytest.mark.parametrize("sentences", [4, 24], ids=["short", "long"])
@pytest.mark.parametrize("where", [0, 0.5, 1])
def test_unsaid_words_are_listed_and_move_no_others(recogniser, spoken, sentences, where):
    samples, words, rate = joined(spoken[:sentences])
    true = recogniser.align(samples, " ".join(words), rate)
    assert (len(true.words), true.skipped_words, true.mismatched) == (len(words), (), False)
    place = len(joined(spoken[: int(where * sentences)])[1]) if where else 0
    unsaid = joined(spoken[-sentences // 2 :])[1]
    found = recogniser.align(samples, " ".join([*words[:place], *unsaid, *words[place:]]), rate)
    assert [word.word for word in found.words] == words
    assert sorted(word.word for word in found.skipped_words) == sorted(unsaid)
    assert abs(times_of(found) - times_of(true)).max() < 0.1
    assert not found.mismatched
    assert from_json(json.loads(json.dumps(as_json(found)))) == found


def test_speech_with_no_text_is_passed_over(recogniser, spoken):
    (samples, words, rate), other = joined(spoken[:24]), joined(spoken[30:])[0]
    true = recogniser.align(samples, " ".join(words), rate)
    found = recogniser.align(np.concatenate([other, samples, other]), " ".join(words), rate)
    assert (abs(times_of(found) - len(other) / rate - times_of(true)) < 0.1).mean() >= 0.99
    assert len(found.states) == pytest.approx(100 * (2 * len(other) + len(samples)) / rate, abs=1)


@pytest.mark.parametrize("skipped", [0, 40, 3000])
def test_the_coarse_search_skips_and_waits_where_it_was_made_to(skipped):
    chance = np.random.default_rng(skipped)
    words = ["".join(chance.permutation(list("abcdefghijkl"))[:4]) for _ in range(600 + skipped)]
    lexicon = letter_lexicon(words)
    chain = Chain.of(Transcripts.of([words], lexicon, lexicon.phones).spellings, 0)
    states = np.delete(
        np.arange(len(chain.phones)), [*chain.pauses, *range(1500, 1500 + 5 * skipped)]
    ).repeat(3)
    said = np.insert(chain.phones[states], 6000, chance.integers(2, 14, 600).repeat(3))
    scores = (6 * np.eye(14)[said] + chance.standard_normal((len(said), 14))).astype("f")
    found = anchors.course(anchors.scaled_scores(scores - scores.max(axis=1, keepdims=True), chain), chain)
    steps = 16 * np.arange(1, len(found.lasts))
    expected = np.insert(states, 6000, np.full(1800, states[6000]))[steps - 1]
    assert (abs(found.lasts[:-1] - expected) <= 2).mean() > 0.97
    assert found.waits[380:480].all()
    assert found.waits.sum() < 125


def test_wrong_transcripts_and_hiss_are_counted(run, spoken, tmp_path):
    (corpus := tmp_path / "corpus").mkdir()
    texts = [spoken[0].text, spoken[9].text, spoken[2].text, f"{spoken[3].text} {spoken[7].text}"]
    for number, text in enumerate(texts):
        samples, _, rate = joined(spoken[number : number + 1])
        hiss = np.random.default_rng(0).normal(0, 0.01, len(samples))
        soundfile.write(corpus / f"{number}.wav", hiss if number == 2 else samples, rate)
        (corpus / f"{number}.txt").write_text(text)
    out = tmp_path / "out"
    tiedstate("align", f"model={run}", f"data.test={corpus}", "durations_hop_seconds=0.0125", f"out={out}")
    unsaid = joined(spoken[7:8])[1]
    assert metrics_of(out)["utterances_mismatched"] == 2
    assert metrics_of(out)["words_skipped"] >= len(unsaid)
    assert (out / "mismatched.txt").read_text() == "1\n2\n"
    assert (out / "skipped_words.txt").read_text().endswith(f": {' '.join(unsaid)}\n")
    assert "do not seem to be what was said" in (out / "log.txt").read_text()
    for row in json.loads((out / "durations.json").read_bytes())["utterances"]:
        assert sum(row["frames"]) == int(soundfile.info(corpus / f"{row['id']}.wav").duration / 0.0125)


def test_a_fit_is_that_of_plain_sums_and_a_plain_loop():
    scores = torch.randn(30, 6, generator=torch.Generator().manual_seed(0)) * 3
    phones, forced = torch.arange(30) % 4 + 2, scores[:, 0] + 1
    first, second = Fit.of_batch(forced, phones, scores, np.array([0, 12, 30]))
    with_own = scores.scatter(1, phones[:, None], forced[:, None]).log_softmax(dim=1)
    assert [*first.log_posteriors, *second.log_posteriors] == pytest.approx(
        with_own[range(30), phones], abs=1e-4
    )
    best, changes = scores[12], -_PHONE_CHANGE * (1 - torch.eye(6))
    for row in scores[13:]:
        best = (best[:, None] + changes).amax(dim=0) + row
    assert second.to_loop.sum() == pytest.approx(float(forced[12:].sum() - best.max()), abs=1e-3)


def test_a_string_of_phones_aligns_as_its_words_do_and_a_wrong_phone_scores_low(recogniser, spoken):
    true = recogniser.align(spoken[0].audio, spoken[0].text)
    phones = [phone.phone for phone in true.phones]
    found = recogniser.align(spoken[0].audio, " ".join(["sil", *phones, "|"]), phones=True)
    assert [phone.phone for phone in found.phones] == phones
    assert np.median([abs(a.start - b.start) for a, b in zip(found.phones, true.phones, strict=True)]) < 0.01
    assert max(phone.score for phone in true.phones) <= 0

    longest = int(np.argmax([phone.end - phone.start for phone in true.phones]))
    phones[longest] = next(
        phone for phone in phones if phone not in phones[max(longest - 3, 0) : longest + 4]
    )
    wrong = recogniser.align(spoken[0].audio, " ".join(phones), phones=True)
    losses = [a.score - b.score for a, b in zip(found.phones, wrong.phones, strict=True)]
    assert losses[longest] > 3
    assert abs(np.argmax(losses) - longest) <= 1  # a neighbour may take over some of its frames
    with pytest.raises(InputError, match='lacks the phones "hello"'):
        recogniser.align(spoken[0].audio, "hello", phones=True)


def test_phones_keep_their_punctuation_and_case():
    text = "@ a: {  E e ? r\\ 2 t_h"
    lexicon = phone_string_lexicon([text])
    assert [token.word for token in lexicon.vocabulary.tokens(f"sil {text} sp")] == text.split()
    assert phone_string_lexicon(["ah0 B ZZ"], {"AH", "B"}).phones[2:] == ("AH", "B")


def test_durations_sum_to_the_frames_and_stay_near_the_times():
    chance = np.random.default_rng(0)
    for hop in chance.choice([0.005, 0.01, 256 / 22050, 0.05], 100):
        edges = (
            2 + (chance.uniform(0.03, 0.2, 21) * (np.arange(21) % 2 | (chance.random(21) < 0.3))).cumsum()
        ).round(3)
        phones = [AlignedPhone("a", start, end) for start, end in edges[:-1].reshape(-1, 2)]
        words = tuple(AlignedWord("a", phone.start, phone.end, 0, (phone,)) for phone in phones)
        alignment = Alignment(words, 0, 0, span=(2, edges[-1]))
        labels, frames = map(np.array, zip(*alignment.durations(hop_seconds=hop), strict=True))
        assert frames.sum() == int((edges[-1] - 2) / hop + 1e-6)
        assert frames.min() >= 1
        assert 2 + hop * frames.cumsum()[labels == "a"] == pytest.approx(edges[1::2], abs=2.01 * hop)
        assert sum(count for _, count in alignment.durations(hop, frames.sum() + 1)) == frames.sum() + 1
    with pytest.raises(InputError, match="Check the hop"):
        alignment.durations(0.01, frames=10_000)
