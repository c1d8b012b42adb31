"""The real PocketSphinx reads what is written, and logs the cepstra and scores that it computes."""

import dataclasses
import json
import math
from types import SimpleNamespace

import numpy as np
import pocketsphinx
import pytest
import torch
from scipy.signal import lfilter

from tests.interop.models import FRONT_END, PHONES, lexicon_of, random_model, random_tying, state_scores
from tiedstate.base.errors import InputError
from tiedstate.features.mfcc import Mfcc
from tiedstate.features.projection import delta_projection, splice
from tiedstate.interop.sphinx.folder import write_sphinx_language, write_sphinx_model
from tiedstate.lm.grammars import word_loop
from tiedstate.lm.kneser_ney import estimate_kneser_ney
from tiedstate.model.tying import SILENCE_PHONE, Position, Tying
from tiedstate.search.settings import SearchSettings

LEXICON = lexicon_of(ASH="A ʃ", BASH="b-2 A ʃ")
NATS_PER_SCORE = 1024 * math.log(1.0001)
TOLERANCE = 2 * NATS_PER_SCORE  # it rounds densities, weights and their sums to whole scores
POSITIONS = {"i": Position.INSIDE, "b": Position.FIRST, "e": Position.LAST, "s": Position.ALONE}


def noise_of_changing_colour(rate):
    rng = np.random.default_rng(0)
    bursts = [
        lfilter([rng.uniform(50, 500)], [1, *rng.uniform(-0.45, 0.45, 2)], rng.normal(size=rate // 10))
        for _ in range(10)
    ]
    return lfilter([1], [1, -0.9], np.concatenate(bursts)).astype(
        np.int16
    )  # falling, as speech's spectrum does


def our_cepstra(samples, front_end):
    """On PocketSphinx's grid, where a window starts at its frame's time and is not centred on it."""
    hop, width = (
        round(seconds * front_end.sample_rate)
        for seconds in (front_end.hop_seconds, front_end.window_seconds)
    )
    margin = width // 2 - hop // 2
    skipped = math.ceil(margin / hop)
    delayed = np.pad(samples, (skipped * hop - margin, 2 * width)).astype(np.float32) / 32768
    return Mfcc(front_end)([delayed])[0][skipped:][: math.ceil((len(samples) - width) / hop) + 1]


def load(model, folder, lexicon=LEXICON, lm=None, **settings):
    write_sphinx_model(model, lexicon, folder)
    write_sphinx_language(model, lexicon, lm or word_loop(list(lexicon.entries)), SearchSettings(), folder)
    settings |= json.loads((folder / "search.json").read_text())
    return pocketsphinx.Decoder(
        hmm=str(folder), dict=str(folder / "dictionary"), lm=str(folder / "lm.arpa"), **settings
    )


def heard(model, samples, folder, lexicon=LEXICON):
    """PocketSphinx's cepstra, the log density of each senone less the frame's best, and the definition."""
    logs = {"mfclogdir": str(folder), "senlogdir": str(folder)}
    decoder = load(model, folder, lexicon, compallsen=True, fwdflat=False, bestpath=False, **logs)
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    del decoder  # which closes its logs
    cepstra = np.fromfile(next(folder.glob("*.mfc")), ">f4", offset=4).reshape(-1, model.front_end.cepstra)
    scores = np.frombuffer(next(folder.glob("*.sen")).read_bytes().partition(b"endhdr\n")[2][4:], np.int16)
    rows = map(str.split, (folder / "mdef").read_text(encoding="utf-8").splitlines())
    senones = {tuple(row[:4]): list(map(int, row[6:-1])) for row in rows if row[-1] == "N"}
    scores = -NATS_PER_SCORE * scores.reshape(-1, 1 + scores[0])[:, 1:]
    return SimpleNamespace(cepstra=cepstra, scores=scores, senones=senones)


def our_features(samples, front_end, projection):
    cepstra = our_cepstra(samples, front_end)
    cepstra = cepstra - cepstra.mean(dim=0)
    if front_end.normalise_variance:
        cepstra /= cepstra.std(dim=0, correction=0)
    projection = delta_projection(front_end.cepstra) if projection is None else projection
    return splice(cepstra, projection.shape[1] // front_end.cepstra // 2) @ projection.T


def random_projection(dims, width):
    return torch.randn(dims, width, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize(
    "changes", [{}, {"sample_rate": 8000, "mel_bins": 20, "cepstra": 10, "window_seconds": 0.032}]
)
def test_pocketsphinx_computes_our_cepstra(changes, tmp_path):
    front_end = dataclasses.replace(FRONT_END, lifter=0, **changes)
    samples = noise_of_changing_colour(front_end.sample_rate)
    model = random_model(random_tying(), None, our_features(samples, front_end, None), front_end)
    theirs, ours = heard(model, samples, tmp_path).cepstra, our_cepstra(samples, front_end).numpy()
    assert theirs.shape == ours.shape
    assert np.sqrt(np.mean((theirs - ours)[:-1] ** 2, axis=0) / ours.var(axis=0)).max() < 0.08


@pytest.mark.parametrize(
    ("codebooks", "states_per_phone", "changes", "projection"),
    [
        (None, 3, {}, None),
        (len(PHONES), 5, {"lifter": 15.0}, random_projection(20, 7 * 13)),
        (1, 1, {"normalise_variance": True}, None),
        (7, 2, {"cepstra": 12}, random_projection(8, 12)),
        (None, 4, {"sample_rate": 8000}, random_projection(40, 11 * 13)),
    ],
)
def test_pocketsphinx_scores_every_triphone_as_we_do(
    codebooks, states_per_phone, changes, projection, tmp_path
):
    front_end = dataclasses.replace(FRONT_END, **changes)
    samples = noise_of_changing_colour(front_end.sample_rate)
    frames = our_features(samples, front_end, projection)
    model = random_model(random_tying(states_per_phone), codebooks, frames, front_end, projection)
    theirs, ours = heard(model, samples, tmp_path), state_scores(model.mixtures, frames)
    ours -= ours.max(axis=1, keepdims=True)
    assert len(theirs.senones) == 5 + 3 * 4 * 4 * 4
    for (*phones, position), senones in theirs.senones.items():
        phone, left, right = (SILENCE_PHONE if name == "-" else PHONES.index(name) for name in phones)
        if position != "-" or phone < 2:
            states = model.tying.table[phone, :, left, right, POSITIONS.get(position, Position.ALONE)]
            assert np.abs(theirs.scores[:, senones] - ours[:, states.tolist()]).mean(axis=0).max() < TOLERANCE


@pytest.mark.parametrize("codebooks", [None, 1])
def test_a_word_of_one_phone_is_scored_over_all_right_neighbours(codebooks, tmp_path):
    samples = noise_of_changing_colour(16000)
    frames = our_features(samples, FRONT_END, None)
    model = random_model(random_tying(), codebooks, frames)
    sparse = {
        "background": 0 * model.mixtures.background,
        "row_weights": 0.5 + 0 * model.mixtures.row_weights,
    }
    model = dataclasses.replace(model, mixtures=dataclasses.replace(model.mixtures, **sparse))
    theirs = heard(model, samples, tmp_path, lexicon_of(A="A", ASH="A ʃ"))
    ours = state_scores(model.mixtures, frames)
    ours -= ours.max(axis=1, keepdims=True)
    for state, senone in enumerate(theirs.senones["A", "ʃ", "SIL", "s"]):
        states = model.tying.table[2, state, 4, :, Position.ALONE].unique().long()
        shares = model.occupancy[states] / model.occupancy[states].sum()
        mixed = np.log(np.exp(ours[:, states.tolist()]) @ shares.numpy())
        assert np.abs(theirs.scores[:, senone] - mixed).mean() < TOLERANCE


def test_dictionary_is_spelled_as_the_language_model_is(tmp_path, caplog):
    lexicon = lexicon_of(ASH="A ʃ", BASH="b-2 A ʃ", ODD="Q", **{"ASH(ES)": "A A", "<s>": "SIL"})
    lexicon.entries["ASH"] += lexicon.entries["BASH"]
    decoder = load(random_model(random_tying()), tmp_path, lexicon, word_loop(["ash"]))
    found = {word: decoder.lookup_word(word) for word in ("ash", "ash(2)", "BASH", "ODD", "ASH(ES)")}
    assert found == {"ash": "A ʃ", "ash(2)": "b-2 A ʃ", "BASH": "b-2 A ʃ", "ODD": None, "ASH(ES)": None}
    assert "something else to PocketSphinx: ASH(ES)" in caplog.text


def test_words_with_spaces_are_in_the_dictionary_and_the_language_model(tmp_path):
    lexicon = lexicon_of(**{"new york": "A ʃ", "10\u00a0000": "b-2 A"})
    decoder = load(random_model(random_tying()), tmp_path, lexicon, word_loop(lexicon.entries))
    for word, phones in {"new_york": "A ʃ", "10\u00a0000": "b-2 A"}.items():
        assert decoder.lookup_word(word) == phones
        assert decoder.get_lm().prob([word]) > decoder.get_lm().prob(["york"])


def test_a_six_gram_is_cut_to_the_order_that_pocketsphinx_reads(tmp_path, caplog):
    lm = estimate_kneser_ney([["ASH", "BASH", "ASH", "ASH"] * 3], 6, ["ASH", "BASH"])
    assert load(random_model(random_tying()), tmp_path, lm=lm).get_lm().size() == 5
    assert "up to 5-grams" in caplog.text


@pytest.mark.parametrize(
    ("states_per_phone", "changes", "cure"),
    [
        (6, {}, "states_per_phone=3"),
        (3, {"energy": True}, "front_end.energy=false"),
        (3, {"hop_seconds": 0.015}, "front_end.hop_seconds=0.01"),
    ],
)
def test_what_sphinx_cannot_hold_is_refused_before_anything_is_written(
    states_per_phone, changes, cure, tmp_path
):
    model = random_model(random_tying(states_per_phone), front_end=dataclasses.replace(FRONT_END, **changes))
    with pytest.raises(InputError, match=cure):
        write_sphinx_model(model, LEXICON, tmp_path)
    assert not list(tmp_path.iterdir())


def test_too_many_tied_states_are_refused(tmp_path):
    model = random_model(random_tying())
    with pytest.raises(InputError, match="tied states, and PocketSphinx holds 32,751"):
        write_sphinx_model(
            dataclasses.replace(model, tying=Tying(2000 * model.tying.table)), LEXICON, tmp_path
        )


def test_only_a_front_end_that_differs_is_warned_of(tmp_path, caplog):
    front_end = dataclasses.replace(FRONT_END, normalise_on="all")
    write_sphinx_model(random_model(random_tying(), front_end=front_end), LEXICON, tmp_path)
    assert not caplog.text
    front_end = dataclasses.replace(FRONT_END, window="povey", normalise="speaker")
    write_sphinx_model(random_model(random_tying(), front_end=front_end), LEXICON, tmp_path)
    assert "front_end.window=hamming" in caplog.text
    assert "front_end.normalise=utterance" in caplog.text
    assert "front_end.normalise_on=all" in caplog.text
