"""The master macro file, and the list that ties every triphone to one of its HMMs."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, product
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.interop.htk.names import FIRST_EMITTING_STATE, Names, Unit, state_name
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops.mixtures import Mixtures

_MAX_COMPONENTS = 2**15 - 1


class Hmm(NamedTuple):
    """Units share states but never an HMM: to add a triphone, HHEd copies one that is named for its unit."""

    unit: Unit
    states: tuple[int, ...]


def refuse_too_large(mixtures: Mixtures) -> None:
    if (largest := int(mixtures.packed.row_offsets.diff().max())) > _MAX_COMPONENTS:
        raise InputError(
            f"A state of this model mixes {largest:,} Gaussians, and HTK holds {_MAX_COMPONENTS:,}. "
            "Train with fewer `gaussians`, or with recipe=ptm."
        )


def triphones(model: AcousticModel, names: Names) -> Iterator[tuple[str, Hmm]]:
    """Every name that a network of words can ask for, with its HMM."""
    for unit in names.fillers:
        states = model.tying.triphones(unit.phone)[SILENCE_PHONE, SILENCE_PHONE, unit.position]
        yield unit.name, Hmm(unit, tuple(states.tolist()))
    for unit in names.speech:
        table = model.tying.triphones(unit.phone)[:, :, unit.position].tolist()
        hmms = [[Hmm(unit, tuple(states)) for states in row] for row in table]
        for left, right in product(*names.neighbours(unit)):
            yield f"{left.name}-{unit.name}+{right.name}", hmms[left.phone][right.phone]


def physical_names(model: AcousticModel, names: Names) -> dict[Hmm, str]:
    """Each distinct HMM is named after the first triphone that uses it."""
    physical: dict[Hmm, str] = {}
    for name, hmm in triphones(model, names):
        physical.setdefault(hmm, name)
    return physical


def tied_list_lines(model: AcousticModel, names: Names, physical: dict[Hmm, str]) -> Iterator[str]:
    for name, hmm in triphones(model, names):
        yield name if physical[hmm] == name else f"{name} {physical[hmm]}"


def macro_lines(model: AcousticModel, names: Names, physical: dict[Hmm, str]) -> Iterator[str]:
    dims = model.mixtures.means.shape[1]
    yield f"~o <STREAMINFO> 1 {dims} <VECSIZE> {dims} <NULLD> <USER> <DIAGC>"
    for phone, self_loop in zip(names.phones, model.self_loop.tolist(), strict=True):
        yield f'~t "T_{phone}"'
        yield from _transition_lines(self_loop)
    yield from _state_lines(model.mixtures.without_background())
    for hmm, name in physical.items():
        yield f'~h "{name}"\n<BEGINHMM>\n<NUMSTATES> {len(hmm.states) + 2}'
        for number, state in enumerate(hmm.states, FIRST_EMITTING_STATE):
            yield f'<STATE> {number} ~s "{state_name(state)}"'
        yield f'~t "T_{names.phones[hmm.unit.phone]}"\n<ENDHMM>'


def _transition_lines(self_loop: list[float]) -> Iterator[str]:
    """HTK counts an entry and an exit state, which emit nothing."""
    size = len(self_loop) + 2
    yield f"<TRANSP> {size}"
    for state, loop in enumerate([0.0, *self_loop]):
        yield _numbers([0.0] * state + [loop, 1 - loop] + [0.0] * (size - state - 2))
    yield _numbers([0.0] * size)


def _state_lines(mixtures: Mixtures) -> Iterator[str]:
    """A Gaussian that several states mix is a macro, which HTK scores once a frame."""
    dims, uses = mixtures.means.shape[1], mixtures.row_gaussians.bincount(minlength=mixtures.num_gaussians)
    constants = -2 * mixtures.log_normalisers()
    texts = [
        f"<MEAN> {dims}\n{_numbers(mean)}\n<VARIANCE> {dims}\n{_numbers(variance)}\n<GCONST> {constant:.9g}"
        for mean, variance, constant in zip(
            mixtures.means.tolist(), mixtures.variances.tolist(), constants.tolist(), strict=True
        )
    ]
    for gaussian in (uses > 1).nonzero().flatten().tolist():
        definition, texts[gaussian] = texts[gaussian], f'~m "gaussian{gaussian}"'
        yield f"{texts[gaussian]}\n{definition}"
    for state, (first, stop) in enumerate(pairwise(mixtures.row_offsets.tolist())):
        yield f'~s "{state_name(state)}"\n<NUMMIXES> {stop - first}'
        row = zip(
            mixtures.row_gaussians[first:stop].tolist(),
            mixtures.row_weights[first:stop].tolist(),
            strict=True,
        )
        for number, (gaussian, weight) in enumerate(row, 1):
            yield f"<MIXTURE> {number} {weight:.9g} {texts[gaussian]}"


def _numbers(values: Iterable[float]) -> str:
    return " ".join(map("{:.9g}".format, values))
