"""Orders of stages that would end in a broken model."""

from collections.abc import Sequence

from tiedstate.base.errors import InputError
from tiedstate.training.stages.mmi import Mmi
from tiedstate.training.stages.project import Lda, Mllt
from tiedstate.training.stages.pronunciations import Pronunciations
from tiedstate.training.stages.speakers import FirstPass, Genders, SpeakerAdaptive
from tiedstate.training.trainer import Stage

_COPYING = (FirstPass, Genders)  # what they make goes stale when the mixtures change
_KEEPING = (*_COPYING, Pronunciations)
_NEEDING_PATHS = (*_KEEPING, Lda, Mllt, Mmi, SpeakerAdaptive)


def check_order(names: Sequence[str], stages: Sequence[Stage]) -> None:
    if isinstance(stages[0], _NEEDING_PATHS):
        raise InputError(f"The stage {names[0]} needs a trained model. List monophones before it.")
    last_change = max(place for place, stage in enumerate(stages) if not isinstance(stage, _KEEPING))
    for name, stage in zip(names[:last_change], stages, strict=False):
        if isinstance(stage, _COPYING):
            raise InputError(
                f"The stage {name} copies the mixtures, and {names[last_change]} changes them afterwards. "
                f"Move {name} to the end of recipe.stages."
            )
    kinds = {type(stage) for stage in stages}
    if SpeakerAdaptive in kinds and FirstPass not in kinds:
        raise InputError(
            "A speaker-adaptive model cannot start decoding without first-pass mixtures. "
            "Add first_pass to the end of recipe.stages."
        )
