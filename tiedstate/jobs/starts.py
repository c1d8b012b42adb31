"""A recipe that starts from a trained run or from phone boundaries, in place of a flat start."""

import dataclasses
import logging

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.notes import quoted
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.search.settings import SearchSettings
from tiedstate.training.recipe import Recipe, Step
from tiedstate.training.stages.flat_start import FlatStart
from tiedstate.training.stages.order import Declaration
from tiedstate.training.stages.resume import Realign
from tiedstate.training.stages.speakers import FirstPass

_log = logging.getLogger(__name__)


def from_model(recipe: Recipe, model: AcousticModel, lexicon: Lexicon) -> Recipe:
    """The recipe without its flat start, which would throw the model away."""
    if foreign := [phone for phone in lexicon.phones if phone not in model.phone_names]:
        raise InputError(
            f"data.lexicon has phones that init's model lacks: {quoted(foreign)}. Leave out data.lexicon."
        )
    steps = [step for step in recipe.stages if not isinstance(step.stage, FlatStart)]
    changes = [Declaration.of(step.stage).changes for step in steps]
    is_changed = any(own is None or "mixtures" in own for own in changes)
    remade = {part for own in changes for part in own or ()}
    if is_changed and model.unadapted is not None and "first_pass" not in remade:
        steps.append(Step("first_pass", FirstPass()))
    if is_changed and model.genders and "genders" not in remade:
        _log.warning(
            "The mixtures for genders are dropped. To have them again, add genders to recipe.stages."
        )
    return Recipe(recipe.name, (Step("init", Realign(not is_changed)), *steps), continues=True)


def from_labels(recipe: Recipe, labels: Array) -> Recipe:
    first, *rest = recipe.stages
    if not isinstance(first.stage, FlatStart):
        raise InputError("data.alignments starts the monophones. Begin recipe.stages with that stage.")
    return Recipe(recipe.name, (Step(first.name, dataclasses.replace(first.stage, labels=labels)), *rest))


def search_after(stored: SearchSettings, given: SearchSettings) -> SearchSettings:
    """A run's own settings, but for those that were given another value than the default."""
    defaults = vars(SearchSettings())
    return stored.changed({name: value for name, value in vars(given).items() if value != defaults[name]})
