"""A recogniser given someone else's scores: the sequence loss, posteriors, alignment and decoding."""

import dataclasses
import itertools
import math

import pytest
import torch

from tests.training.adaptation.planted import LEXICON, SAID, Speaker, planted, random_model
from tests.training.pretend_gpu import GPU, backward_on, pretend_gpu
from tiedstate import InputError, Recogniser
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lm.grammars import word_loop
from tiedstate.search.settings import SearchSettings

MODEL = dataclasses.replace(random_model(), self_loop=torch.linspace(0.2, 0.8, 21).view(7, 3))
RECOGNISER = Recogniser(MODEL, LEXICON, word_loop(SAID), SearchSettings(language_weight=2.0))
STATES = RECOGNISER.num_states


def random_scores(*shape):
    return 2 * torch.randn(*shape, STATES, generator=torch.Generator().manual_seed(0))


def every_path(scores, text):
    """The log probability and the states of each path, from the lexicon alone. Pauses have even odds."""
    words, paths = text.split(), []
    spoken = itertools.product(*(LEXICON.entries[word] for word in words))
    for variants, pauses in itertools.product(spoken, itertools.product([0, 1], repeat=len(words) + 1)):
        phones = ["SIL"] * pauses[0]
        for variant, pause in zip(variants, pauses[1:], strict=True):
            phones += [*variant.phones, *["SIL"] * pause]
        chain = torch.tensor(
            [3 * MODEL.phones.index(phone) + state for phone in phones for state in range(3)]
        )
        prior = len(pauses) * math.log(0.5) + sum(math.log(variant.probability) for variant in variants)
        loops = MODEL.self_loop.flatten()[chain].double()
        for changes in itertools.combinations(range(1, len(scores)), len(chain) - 1):
            durations = torch.tensor([0, *changes, len(scores)]).diff()
            states = chain.repeat_interleave(durations)
            transitions = ((durations - 1) * loops.log() + (1 - loops).log()).sum()
            paths.append((prior + transitions + scores[range(len(scores)), states].double().sum(), states))
    return tuple(map(torch.stack, zip(*paths, strict=True)))


def test_likelihoods_gradients_posteriors_and_best_paths_match_path_enumeration():
    scores, lengths, texts = random_scores(3, 10), [10, 7, 9], ["cad", "unsaid", "e e"]
    scores[1, 7:] = torch.nan
    scores[0, 4, 3 * MODEL.phones.index("A")] = -math.inf
    scores.requires_grad_()
    found = RECOGNISER.log_likelihood(scores, torch.tensor(lengths), texts)
    posteriors, best = (
        RECOGNISER.state_posteriors(scores, lengths, texts),
        RECOGNISER.align_scores(scores, lengths, texts),
    )
    paths = [every_path(scores[index, : lengths[index]], texts[index]) for index in range(3)]
    expected = torch.stack([logs.logsumexp(0) for logs, _ in paths])
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=0)
    weights = torch.tensor([1.0, -2.0, 0.5], dtype=torch.float64)
    gradients = [torch.autograd.grad(total, scores, weights)[0] for total in (found, expected)]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=0)
    torch.testing.assert_close(posteriors, gradients[1] / weights.float().view(3, 1, 1), atol=1e-4, rtol=0)
    for (logs, states), path, length in zip(paths, best, lengths, strict=True):
        assert path.tolist() == states[logs.argmax()].tolist() + [-100] * (10 - length)


def test_a_matrix_a_list_and_a_padded_batch_give_the_same_likelihoods():
    scores = random_scores(2, 20)
    padded = RECOGNISER.log_likelihood(scores, [20, 12], ["ab e", "E!"])
    assert RECOGNISER.log_likelihood([scores[0], scores[1, :12]], None, ["ab e", "e"]).equal(padded)
    assert RECOGNISER.log_likelihood(scores[0].numpy(), None, "ab e").equal(padded[0])
    assert RECOGNISER.state_posteriors(scores[0], None, "ab e").shape == (20, STATES)


def test_a_transcript_that_does_not_fit_has_no_gradient_and_spares_the_others():
    scores, texts = random_scores(2, 5).requires_grad_(), ["ab ab", "e"]
    found = RECOGNISER.log_likelihood(scores, None, texts)
    found.sum().backward()
    assert found[0] == -math.inf
    assert not scores.grad[0].any()
    torch.testing.assert_close(scores.grad[1].sum(dim=1), torch.ones(5))
    assert RECOGNISER.align_scores(scores, None, texts)[0].tolist() == [-100] * 5


def test_an_empty_transcript_is_silence_and_an_unknown_word_is_pronounced():
    scores = random_scores(12)
    assert RECOGNISER.align_scores(scores, None, "").unique().tolist() == [0, 1, 2]
    phones = RECOGNISER.align_scores(scores, None, "abe").unique_consecutive() // 3
    assert [MODEL.phones[phone] for phone in phones.unique_consecutive() if phone] == ["A", "B", "E"]


def test_the_sequence_loss_stays_on_the_device_of_the_scores():
    arguments = [20, 12], ["ab e", "e"]
    calls = RECOGNISER.log_likelihood, RECOGNISER.state_posteriors, RECOGNISER.align_scores
    expected = [call(random_scores(2, 20), *arguments) for call in calls]
    with pretend_gpu():
        found = [call(random_scores(2, 20).to(GPU), *arguments) for call in calls]
        assert {result.device for result in found} == {GPU}
        torch.testing.assert_close([result.cpu() for result in found], expected)


@pytest.fixture(scope="module")
def spoken():
    """Two utterances' frames and texts."""
    cepstra = planted(MODEL, Speaker(utterances=2))[0].speech.cepstra
    return [cepstra.of(0), cepstra.of(1)], [utterance.text for utterance in cepstra.utterances]


def test_the_modules_scores_decode_as_the_frames_do(spoken):
    frames, texts = spoken
    scores = RECOGNISER.module()(torch.nn.utils.rnn.pad_sequence(frames, batch_first=True))
    batch = RECOGNISER.decode_scores(scores, list(map(len, frames)), lattice=True)
    assert [found.text for found in batch] == texts
    for found, own in zip(batch, frames, strict=True):
        assert found.score == pytest.approx(RECOGNISER.decoder.decode(own).score, abs=0.01)
        assert found.lattice.n_best(3)[0].text == found.text
        assert len(repr(found)) < 200
    assert RECOGNISER.decode_scores(scores[0, : len(frames[0])].detach().double().numpy()).text == texts[0]


def test_minus_infinity_forbids_states_and_a_dead_end_is_refused():
    states = RECOGNISER.align_scores(random_scores(30), None, "ab e cad")
    scores = torch.nn.functional.one_hot(states, STATES).log()
    assert RECOGNISER.decode_scores(scores).text == "ab e cad"
    with pytest.raises(InputError, match="every path in the beam"):
        RECOGNISER.decode_scores(torch.cat([scores[:20], scores[:20].flip(0)]))


def changed(row, column, value):
    scores = random_scores(9)
    scores[row, column] = value
    return scores


@pytest.mark.parametrize(
    ("scores", "lengths", "message"),
    [
        (random_scores(9).T, None, r"shape \(frames, 21\)"),
        (random_scores(9)[0], None, r"shape \(frames, 21\)"),
        (random_scores(0), None, r"shape \(frames, 21\)"),
        (random_scores(9).long(), None, "Expected floats"),
        (random_scores(9), [9], "padded batch"),
        (random_scores(9, 2), [9, 9], "batch first"),
        (changed(3, 20, math.nan), None, "NaN"),
        (changed(3, 20, math.inf), None, "enormous"),
        (changed(3, slice(None), -math.inf), None, "Frame 3 allows no state"),
        (random_scores(9).softmax(dim=1), None, "are probabilities"),
    ],
)
def test_scores_that_cannot_be_decoded_are_refused(scores, lengths, message):
    with pytest.raises(InputError, match=message):
        RECOGNISER.decode_scores(scores, lengths)


def test_the_sequence_loss_refuses_nan_and_the_wrong_number_of_transcripts():
    with pytest.raises(InputError, match="NaN"):
        RECOGNISER.log_likelihood(changed(3, 0, math.nan), None, "e")
    for texts in ("e", ["e"], [["e"], ["ab"]]):
        with pytest.raises(InputError, match="each of the 2 utterances"):
            RECOGNISER.log_likelihood(random_scores(2, 9), None, texts)


@pytest.mark.parametrize(
    ("text", "said"),
    [("101", "A B A"), ("101", "C B D A"), ("101", "A E A"), ("1 + 1", "A C D A"), ("1 + 1", "A SIL A")],
)
def test_the_scores_choose_among_the_readings_of_a_number(text, said):
    words = {"one": "A", "hundred": "B", "a": "C", "and": "D", "oh": "E", "plus": "C D"}
    lexicon = Lexicon({word: (Pronunciation(tuple(phones.split())),) for word, phones in words.items()})
    states = [3 * MODEL.phones.index(phone) + state for phone in said.split() for state in (0, 1, 1, 2)]
    scores = 20.0 * torch.nn.functional.one_hot(torch.tensor(states), STATES)
    assert (
        dataclasses.replace(RECOGNISER, lexicon=lexicon).align_scores(scores, None, text).tolist() == states
    )


def test_the_log_posterior_ignores_a_frames_level_and_gives_no_gradient_to_what_cannot_fit():
    scores, texts = random_scores(2, 12).requires_grad_(), [SAID[0], " ".join(SAID * 9)]
    found = RECOGNISER.log_posterior(scores, [12, 9], texts)
    shifted = RECOGNISER.log_posterior(scores + 5 * torch.randn(2, 12, 1), [12, 9], texts)
    torch.testing.assert_close(found, shifted, atol=1e-4, rtol=0)
    [gradient] = torch.autograd.grad(found[0] + found[1].nan_to_num(neginf=0), scores)
    torch.testing.assert_close(gradient.sum(dim=2), torch.zeros(2, 12), atol=1e-5, rtol=0)
    assert (bool(gradient[0].any()), bool(gradient[1].any()), found[1]) == (True, False, -math.inf)


def test_a_module_moves_to_a_gpu_and_takes_the_cpus_step_there():
    frames, lengths = torch.randn(2, 12, MODEL.dims, generator=torch.Generator().manual_seed(0)), [12, 10]

    def gradients(device):
        module = RECOGNISER.module().to(device)
        assert {own.device for own in (*module.parameters(), *module.buffers())} == {device}
        scores = module(frames.to(device), lengths)
        with backward_on(device):
            RECOGNISER.log_posterior(scores, lengths, SAID[:2]).sum().backward()
        return [parameter.grad.cpu() for parameter in module.parameters()]

    expected = gradients(torch.device("cpu"))
    with pretend_gpu() as gpu:
        torch.testing.assert_close(gradients(GPU), expected)
    assert any(place.startswith("ops/gradients") for place in gpu.waits)
