"""A folder that PocketSphinx loads."""

import dataclasses
from pathlib import Path

import torch

from tiedstate.base.files import write_json
from tiedstate.base.text import write_lines
from tiedstate.interop.readers.origin import write_origin
from tiedstate.interop.sphinx import language, senones
from tiedstate.interop.sphinx.binary import write_array
from tiedstate.interop.sphinx.codebooks import Codebooks
from tiedstate.interop.sphinx.front_end import feature_parameters, feature_transform, front_end_of
from tiedstate.interop.sphinx.lone_phones import pool_right_contexts
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.arpa import write_arpa
from tiedstate.lm.model import LanguageModel
from tiedstate.model.acoustic import AcousticModel
from tiedstate.search.settings import SearchSettings

_STREAMS = 1
# How many of a codebook's best Gaussians are mixed. Most of a shared one's best belong to other states.
_TOP_N_UNSHARED, _TOP_N_SHARED = 8, 32


def write_sphinx_model(
    model: AcousticModel, lexicon: Lexicon, out: Path, search: SearchSettings | None = None
) -> None:
    """Writes `model.mixtures`, or nothing if Sphinx cannot hold the model. `search` is kept for an import."""
    transform, own = feature_transform(model), model
    parameters = feature_parameters(front_end_of(model), transform.shape[1])
    model, proportions = pool_right_contexts(model, lexicon)
    senones.refuse_too_large(model)
    # PocketSphinx rounds 5000 / variance down to a whole number, which is harmless for variances near one.
    scales = model.mixtures.variances.log().mean(dim=0).mul(-0.5).exp()
    scaled = dataclasses.replace(
        model.mixtures, means=model.mixtures.means * scales, variances=model.mixtures.variances * scales**2
    )
    codebooks, states = Codebooks.of(scaled).with_pooled(proportions), senones.senone_states(model)
    count, size, dims = codebooks.means.shape
    transitions = senones.transition_matrices(model)

    write_array(out / "feature_transform", transform * scales[:, None], (1, *transform.shape), version="0.1")
    write_array(out / "means", codebooks.means, (count, _STREAMS, size, dims))
    write_array(out / "variances", codebooks.variances, (count, _STREAMS, size, dims))
    write_array(out / "mixture_weights", codebooks.weights[states], (len(states), _STREAMS, size))
    # This map also selects the general scorer. The others clip scores, and suit only narrow streams.
    write_array(out / "senmgau", codebooks.of_states[states], (count,), version="1.2")
    write_array(out / "transition_matrices", transitions, transitions.shape)
    write_lines(out / "mdef", senones.definition_lines(model))
    write_lines(out / "noisedict", language.NOISE_DICTIONARY)
    top_n = _TOP_N_SHARED if scaled.num_codebooks < scaled.num_states else _TOP_N_UNSHARED
    # The phone look-ahead is off, since the context-independent senones are only stand-ins.
    parameters |= {"topn": min(size, top_n), "pl_window": 0}
    unpooled = torch.arange(model.tying.num_states)
    unpooled[model.tying.table.flatten().long()] = own.tying.table.flatten().long()
    if search:
        own = dataclasses.replace(own, projection=own.projector().matrix * scales[:, None])
        write_origin(own, lexicon, search, out, unpooled[states].tolist())
    write_lines(out / "feat.params", (f"-{name} {value}" for name, value in parameters.items()))


def write_sphinx_language(
    model: AcousticModel, lexicon: Lexicon, lm: LanguageModel, search: SearchSettings, out: Path
) -> None:
    write_lines(out / "dictionary", language.dictionary_lines(lexicon, lm, model.phones))
    write_arpa(language.within_highest_order(lm), out / "lm.arpa")
    write_json(out / "search.json", language.search_parameters(search))
