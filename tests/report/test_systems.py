import json
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.report.made_up import record, write_run
from tiedstate.report.names import model_labels
from tiedstate.report.plots import write_frontier
from tiedstate.report.runs import find_runs
from tiedstate.report.systems import Sweep

SVG = "{http://www.w3.org/2000/svg}"


def trained(recipe="ptm", seed=0, beam=10, gaussians=None, **metrics):
    config = {"recipe": {"name": recipe}, "gaussians": gaussians, "search": {"beam": beam}, "seed": seed}
    tuned = {"beam": beam + seed}
    return record(f"{recipe}{seed}", config, **{"wer": 1, "words": 10, "search": tuned} | metrics)


def rows(sweep):
    return [list(system.runs) for system in sweep.systems]


def test_only_runs_that_differ_in_nothing_but_the_seed_are_repeats():
    runs = [trained(), trained(seed=1), trained(seed=2, words=11), trained(beam=20), trained(gaussians=5)]
    sweep = Sweep.of([*runs, trained()])
    assert rows(sweep) == [[1, 2], [3], [4], [5], [6]]
    assert sweep.compared == ["gaussians", "search.beam"]
    assert [system.model for system in sweep.systems[2:4]] == ["ptm, gaussians=null", "ptm, gaussians=5"]


def test_models_with_one_config_but_other_sizes_are_not_one_model():
    one, other = Sweep.of([trained(states=5), trained(states=6)]).systems
    assert one.model != other.model


def test_decoding_runs_take_their_model_and_its_seed_from_its_run(tmp_path):
    for recipe, seed in (("ptm", 0), ("ptm", 1), ("best", 0)):
        model = tmp_path / "models" / f"{recipe}{seed}"
        write_run(model, None, {"recipe": {"name": recipe}, "passes": len(recipe), "seed": seed})
        for beam in (1, 2):
            config = {"model": str(model), "search": {"beam": beam}, "seed": 0}
            write_run(tmp_path / f"runs/{model.name}-{beam}", None, config, wer=1, model=str(model))
    sweep = Sweep.of(find_runs(tmp_path / "runs"))
    assert rows(sweep) == [[1], [2], [3, 5], [4, 6]]
    assert [system.model for system in sweep.systems] == ["best", "best", "ptm", "ptm"]
    assert sweep.compared == ["recipe", "search.beam"]


def test_another_toolkits_decodes_make_one_curve_beside_ours():
    def peer(beam):
        config = {"recipe": {"name": "Kaldi tri1"}, "search": {"beam": beam}}
        return record(f"beam {beam}", config, command="kaldi", wer=40 - beam, words=10)

    systems = Sweep.of([trained(), peer(9), peer(11)]).systems
    assert [(system.model, system.test_set) for system in systems] == [("ptm", 1), *[("Kaldi tri1", 1)] * 2]


def test_another_toolkits_curve_is_named_by_its_recipe_and_not_by_a_decodes_folder(tmp_path):
    for name, beam in (("Kaldi tri1", 7), ("Kaldi tri1", 9), ("Kaldi tri3b", 11)):
        config = {"recipe": {"name": name}, "search": {"beam": beam}}
        metrics = {"format_version": 1, "command": "kaldi", "wer": 30, "words": 10, "config": config}
        (tmp_path / f"beam {beam}").mkdir()
        (tmp_path / f"beam {beam}" / "metrics.json").write_text(json.dumps(metrics))
    assert list(model_labels(Sweep.of(find_runs(tmp_path))).values()) == ["Kaldi tri1", "Kaldi tri3b"]


def test_figure_joins_a_models_settings_through_the_means_of_its_seeds(tmp_path):
    wers = {10: (30, 31, 38), 20: (20, 21, 22)}
    runs = [
        trained(seed=seed, beam=beam, wer=wer, real_time_factor=beam)
        for beam in wers
        for seed, wer in enumerate(wers[beam])
    ]
    runs.append(trained("best", wer=10, real_time_factor=30))
    figure = ElementTree.fromstring(write_frontier(Sweep.of(runs), "real_time_factor", tmp_path / "plot"))
    groups = {
        group.get("id", "").removeprefix("real_time_factor-"): group for group in figure.iter(f"{SVG}g")
    }
    heights = [float(next(groups[f"run-{row}"].iter(f"{SVG}use")).get("y")) for row in (1, 7)]
    to_wer = np.poly1d(np.polyfit(heights, [30, 10], 1))

    def wers_along(name):
        return to_wer([float(y) for y in groups[name].find(f"{SVG}path").get("d").split()[2::3]])

    assert wers_along("model-0") == pytest.approx([33, 21])
    assert "model-2" not in groups
    labels = {text.text for text in figure.iter(f"{SVG}text")}
    assert {"ptm", "best"} <= labels
    assert not [label for label in labels if "search.beam" in label]
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")
