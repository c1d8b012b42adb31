"""The counts of multiply-adds, against PyTorch's own count of the matrix products that are run."""

import dataclasses

import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

from tests.training.adaptation.planted import DIMS, LEXICON, SAID, Speaker, planted, random_model
from tiedstate.base.threads import use_threads
from tiedstate.features.projection import splice, transformed
from tiedstate.lm.grammars import word_loop
from tiedstate.recognition.costs import fmllr_work, projection_work, transform_work
from tiedstate.recognition.decoding import CPU, decode_corpus
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.search.emissions.lookahead import PhoneGaussians
from tiedstate.search.settings import SearchSettings
from tiedstate.training.adaptation.speakers import frame_statistics

MODEL = random_model()
FRAMES = 300


def added_product(_sums, left, right, **_):
    return 2 * left[0] * left[1] * right[1]


def multiply_adds(function, *arguments):
    in_place = {torch.ops.aten.addmm_: added_product}
    with use_threads(1), FlopCounterMode(display=False, custom_mapping=in_place) as counter:
        function(*arguments)
    return counter.get_total_flops() // 2


def speech():
    return planted(MODEL, Speaker(torch.eye(DIMS, DIMS + 1), 4))[0].speech.cepstra


def test_a_projection_is_counted_with_its_spliced_context():
    cepstra = speech()
    model = dataclasses.replace(MODEL, projection=torch.ones(DIMS, splice(cepstra.frames, 2).shape[1]))
    counted = projection_work(model, len(cepstra.frames)).multiply_adds
    assert counted == multiply_adds(model.features, cepstra) > 0


@pytest.mark.parametrize("dims", [5, 40])
def test_a_speaker_transform_is_counted(dims):
    done = multiply_adds(transformed, torch.ones(FRAMES, dims), torch.eye(dims, dims + 1))
    assert transform_work(dims, FRAMES).multiply_adds == done


def test_the_statistics_of_fmllr_are_counted():
    frames, gaussians = torch.ones(FRAMES, DIMS), torch.zeros(FRAMES, 1, dtype=torch.int64)
    done = multiply_adds(frame_statistics, frames, MODEL.mixtures, gaussians, torch.ones(FRAMES, 1))
    assert fmllr_work(DIMS, FRAMES).multiply_adds == done


def test_the_acoustic_lookahead_is_counted():
    lookahead = PhoneGaussians(MODEL, MODEL.mixtures)
    done = multiply_adds(lookahead.score_phones, torch.ones(FRAMES, DIMS))
    assert lookahead.work(FRAMES).multiply_adds == done


def test_a_corpus_costs_its_searches_and_its_projection():
    cepstra = speech()
    recogniser = Recogniser(MODEL, LEXICON, word_loop(SAID), SearchSettings(language_weight=2.0))
    decoded = decode_corpus(recogniser, cepstra, CPU)
    searches = sum(found.work.multiply_adds for found in decoded.hypotheses.values())
    assert decoded.work.multiply_adds == searches + multiply_adds(MODEL.features, cepstra) > searches
