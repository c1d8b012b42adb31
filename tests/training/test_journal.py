import pytest

from tests.training.planted import LEXICON, blank, planted_speech
from tiedstate.base.cache import Cache, fingerprint
from tiedstate.training import trainer as trainer_module
from tiedstate.training.recipe import Recipe, Step, run_recipe
from tiedstate.training.stages.flat_start import FlatStart
from tiedstate.training.stages.grow import Grow
from tiedstate.training.stages.project import Mllt
from tiedstate.training.trainer import Trainer

STAGES = {"flat": FlatStart(passes=2, doublings=1), "grow": Grow(gaussians=50, passes=1), "mllt": Mllt(2)}
RECIPE = Recipe("test", tuple(Step(*item) for item in STAGES.items()))
SPEECH = planted_speech(count=30)[0]


def train(folder, killed_after=None):
    """The result, and the likelihood of every pass."""
    seen = []

    def on_pass(stage, record):
        seen.append(stage)
        if (stage, seen.count(stage)) == killed_after:
            raise KeyboardInterrupt

    checkpoint, records = run_recipe(
        RECIPE, blank(), Trainer(SPEECH, LEXICON, on_pass=on_pass), Cache(folder)
    )
    return fingerprint(checkpoint.model, checkpoint.paths), [record["passes"] for record in records]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return train(tmp_path_factory.mktemp("cache"))


@pytest.mark.parametrize("damaged", [False, True])
@pytest.mark.parametrize("killed_after", [("flat", 3), ("grow", 2), ("mllt", 1)])
def test_a_killed_stage_repeats_no_pass_and_ends_as_an_unbroken_one(
    unbroken, killed_after, damaged, tmp_path, monkeypatch
):
    computed, expect = [], trainer_module.expect
    monkeypatch.setattr(trainer_module, "expect", lambda *given: computed.append(1) or expect(*given))
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, killed_after)
    if damaged:
        (path,) = tmp_path.rglob("pass-1.*")
        path.write_bytes(path.read_bytes()[:-9])
    assert train(tmp_path) == unbroken
    assert len(computed) == sum(map(len, unbroken[1])) + damaged
    assert not list(tmp_path.rglob("pass-*"))
