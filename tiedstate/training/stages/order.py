"""What stages declare, and the orders of them that would end in a broken model."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from tiedstate.base.cache import fingerprint
from tiedstate.base.devices import CPU
from tiedstate.base.errors import InputError
from tiedstate.base.plugins import name_of
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Stage

_NEEDS = ("alignment", "dev", "lexicon", "decoder")
_CHANGES = ("mixtures", "speaker_transforms", "first_pass", "genders", "lexicon")
_COPIES = ("first_pass", "genders")  # of the mixtures, which go stale when those change
_FORMER = {"dev": "watches_dev", "lexicon": "reads_whole_lexicon"}


class Declaration(NamedTuple):
    """See `Stage`. `changes` is None if the stage does not say."""

    needs: frozenset[str]
    changes: frozenset[str] | None

    @classmethod
    def of(cls, stage: Stage) -> Self:
        if not isinstance(stage, Stage):
            raise InputError(f"{name_of(stage)} is no stage. Give it a method run(checkpoint, trainer).")
        needs, changes = getattr(stage, "needs", ()), getattr(stage, "changes", None)
        for name, given, known in (("needs", needs, _NEEDS), ("changes", changes or (), _CHANGES)):
            if isinstance(given, str) or not set(given) <= set(known):
                raise InputError(f"{name_of(stage)}.{name} is {given!r}. Make it a tuple of some of {known}.")
        needs = {*needs, *(need for need, flag in _FORMER.items() if getattr(stage, flag, False))}
        return cls(frozenset(needs), None if changes is None else frozenset(changes))


def check_order(names: Sequence[str], stages: Sequence[Stage], continues: bool = False) -> None:
    """By what the stages declare, before any runs."""
    declarations = list(map(Declaration.of, stages))
    if "alignment" in declarations[0].needs and not continues:
        raise InputError(
            f"The stage {names[0]} needs a trained model. List monophones before it, or give init=RUN."
        )
    changes, copier = [declared.changes or frozenset() for declared in declarations], None
    for name, changed in zip(names, changes, strict=True):
        if copier and "mixtures" in changed:
            raise _stale(copier, name)
        copier = copier or (name if changed.intersection(_COPIES) else None)
    changed = frozenset().union(*changes)
    if "speaker_transforms" in changed and "first_pass" not in changed:
        raise InputError(
            "A speaker-adaptive model cannot start decoding without first-pass mixtures. "
            "Add first_pass to the end of recipe.stages."
        )


def check_streams(names: Sequence[str], stages: Sequence[Stage], has_streams: bool) -> None:
    """Refuse a stage that would meet a model of several streams, and cannot take it."""
    adaptive = None
    for name, stage in zip(names, stages, strict=True):
        makes_streams = getattr(stage, "makes_streams", None)
        if adaptive and makes_streams is not None:
            raise InputError(
                f"The stage {name} cannot follow {adaptive}, since speaker transforms span all streams."
            )
        if has_streams and not getattr(stage, "takes_streams", False):
            raise InputError(
                f"The stage {name} needs a model of one stream. Leave it out, or list one_stream "
                "before it. LDA and MLLT may come before the stage streams."
            )
        adaptive = (
            adaptive or ("speaker_transforms" in (Declaration.of(stage).changes or ()) and name) or None
        )
        has_streams = has_streams if makes_streams is None else makes_streams


def parts_of(checkpoint: Checkpoint) -> dict[str, str | None]:
    """A hash of each thing that a stage may change, or None if the checkpoint lacks it."""
    model = checkpoint.model.to(CPU)
    transforms = checkpoint.speaker_transforms
    parts = {
        "mixtures": (model.streams, model.projection, model.tying.to_stored()[0]),
        "speaker_transforms": None if transforms is None else transforms.cpu(),
        "first_pass": model.unadapted,
        "genders": model.genders or None,
        "lexicon": repr(checkpoint.learnt.entries),
    }
    return {name: None if part is None else fingerprint(part) for name, part in parts.items()}


def check_changes(
    name: str, stage: Stage, before: dict[str, str | None], after: dict[str, str | None]
) -> None:
    """By what a stage did, given `parts_of` the checkpoint that it took and of the one that it made."""
    changed, declared = (
        {part for part in _CHANGES if before[part] != after[part]},
        Declaration.of(stage).changes,
    )
    if declared is not None and changed - declared:
        raise InputError(
            f"The stage {name} changed the {min(changed - declared)}. Add that to {name_of(stage)}.changes."
        )
    for copy in _COPIES:
        if "mixtures" in changed and after[copy] and copy not in changed:
            raise _stale(copy, name)


def _stale(copier: str, changer: str) -> InputError:
    return InputError(
        f"The stage {copier} copies the mixtures, and {changer} changes them afterwards. "
        f"Move {copier} to the end of recipe.stages."
    )
