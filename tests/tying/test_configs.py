import dataclasses
import re
from pathlib import Path

import hydra
import pytest

from tests.tying.made_up import PHONES, random_stats
from tiedstate.tying.baselines import Monophones, TransitionUnits, UntiedTriphones
from tiedstate.tying.bottom_up import BottomUpTying
from tiedstate.tying.choices import Greedy, Lookahead
from tiedstate.tying.codebook_criteria import Entropy, Overlap
from tiedstate.tying.held_out import HeldOutBottomUp, HeldOutTopDown
from tiedstate.tying.stopping import AIC, MDL, Budget, Distance, Thresholds
from tiedstate.tying.tree import TreeTying

ROOT = Path(__file__).parents[2]


def composed(folder, overrides):
    primary = f"defaults: [{{tying: tree}}, _self_]\nhydra: {{searchpath: ['file://{ROOT / 'conf'}']}}"
    (folder / "only_tying.yaml").write_text(primary)
    with hydra.initialize_config_dir(str(folder), version_base=None):
        return hydra.compose("only_tying", overrides.split()).tying


def field_names(value):
    if dataclasses.is_dataclass(value):
        return {field.name: field_names(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "items"):
        return {name: field_names(item) for name, item in value.items() if name != "_target_"}
    return None


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("", TreeTying()),
        ("tying/stop=mdl tying.stop.weight=2", TreeTying(stop=MDL(weight=2))),
        ("tying/stop=aic tying/choice=a_priori", TreeTying(stop=AIC(), choice=Greedy(a_priori=True))),
        ("tying/stop=thresholds tying/choice=lookahead", TreeTying(stop=Thresholds(), choice=Lookahead())),
        ("tying/choice=weighted_lookahead", TreeTying(choice=Lookahead(weighted=True))),
        (
            "tying/stop=held_out_top_down tying/criterion=entropy",
            TreeTying(stop=HeldOutTopDown(), criterion=Entropy()),
        ),
        ("tying/criterion=overlap tying/stop=budget", TreeTying(criterion=Overlap(), stop=Budget())),
        ("tying=model_based tying/stop=held_out_bottom_up", TreeTying(roots="phone", stop=HeldOutBottomUp())),
        ("tying=bottom_up", BottomUpTying()),
        ("tying=bottom_up tying/stop=distance", BottomUpTying(stop=Distance())),
        ("tying=bottom_up tying/stop=budget tying.stop.states=900", BottomUpTying(stop=Budget(states=900))),
        ("tying=monophones", Monophones()),
        ("tying=untied", UntiedTriphones()),
        ("tying=transition_units", TransitionUnits()),
    ],
)
def test_the_configs_spell_out_every_field_with_the_librarys_default(tmp_path, overrides, expected):
    config = composed(tmp_path, overrides)
    assert hydra.utils.instantiate(config) == expected
    assert field_names(config) == field_names(expected)


def test_a_file_of_questions_becomes_a_path(tmp_path):
    path = tmp_path / "classes.yaml"
    path.write_text("Nasal: [M, N]")
    assert hydra.utils.instantiate(composed(tmp_path, f"tying.questions={path}")).questions == path


def test_the_manuals_own_criterion_and_stopping_rule_work(tmp_path, monkeypatch):
    manual = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"`(my_[\w/.]+)`:\n\n```\w+\n(.*?)```", manual, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    overrides = re.search(r"out=runs/own-tying (.*)", manual)[1]
    method = hydra.utils.instantiate(composed(tmp_path / "my_conf", overrides))
    assert type(method.criterion).__module__ == type(method.stop).__module__ == "my_tying"

    tying = method.tie(
        random_stats(0, speaking=(2,), frames=40, means_of=lambda contexts: 2 * (contexts[:, 2] == 4))
    )
    assert tying.num_states == 3 * len(PHONES) + 3
    assert (tying.table[2, :, 4] != tying.table[2, :, 5]).all()
