from pathlib import Path

from tests.report.made_up import record, write_run
from tiedstate.report.runs import RunRecord, find_runs
from tiedstate.report.settings import differing_settings, flat_settings


def differing(*configs):
    return differing_settings([record(config=config) for config in configs])


def test_only_settings_with_an_effect_and_a_difference_are_shown():
    one = {"out": "a", "cache": "a", "threads": 1, "seed": 0, "search": {"beam": 12, "weights": [1, 2]}}
    other = {"out": "b", "cache": "b", "threads": 2, "seed": 0, "search": {"beam": 12.0, "weights": [1, 3]}}
    assert differing(one, other) == ["search.weights"]
    assert differing(one) == []


def test_a_recipes_own_settings_are_compared_only_within_that_recipe():
    tied = {"recipe": {"name": "tied", "passes": 4, "stages": {"tree": {"leaves": 100}}}}
    ptm = {"recipe": {"name": "ptm", "passes": 6, "stages": {"pool": {"size": 64}}}}
    larger = {"recipe": {"name": "ptm", "passes": 6, "stages": {"pool": {"size": 128}}}}
    assert differing(tied, ptm) == ["recipe.name"]
    assert differing(tied, ptm, larger) == ["recipe.name", "recipe.stages.pool.size"]


def test_a_target_stands_as_its_class_and_hides_the_settings_it_brings():
    budget = {"stages": [{"stop": {"_target_": "tying.Budget", "leaves": 9}}]}
    length = {"stages": [{"stop": {"_target_": "tying.Mdl", "penalty": 1}}]}
    assert differing(budget, length) == ["stages.0.stop"]
    assert flat_settings(record(config=budget)) == {"stages.0.stop": "Budget", "stages.0.stop.leaves": 9}


def test_a_setting_that_is_off_in_one_run_differs():
    assert differing({"selection": None}, {"selection": {"_target_": "a.Cells", "bits": 4}}) == ["selection"]
    assert differing({"selection": None}, {"selection": {"bits": 4}}) == ["selection.bits"]
    assert differing({"seed": 0}, {"seed": 0, "limit": 5}) == ["limit"]


def test_commands_are_compared_apart_and_a_failed_job_with_its_like():
    runs = [
        record(config={"recipe": {"name": "ptm"}, "data": {"train": "a"}}, command="train"),
        record(config={"model": "m", "beam": 10}, command="decode"),
        RunRecord("failed", Path("failed"), config={"model": "m", "beam": -1}, status="failed"),
    ]
    assert differing_settings(runs) == ["beam"]


def test_groups_that_only_one_recipe_has_add_no_columns():
    tied = {"recipe": {"name": "tied"}, "tying": {"leaves": 100, "merge": True}, "seed": 0}
    ptm = {"recipe": {"name": "ptm"}, "pool": {"size": 64}, "seed": 1}
    assert differing(tied, ptm) == ["recipe.name", "seed"]
    assert differing(tied, ptm, ptm | {"pool": {"size": 8}}) == ["recipe.name", "seed", "pool.size"]


def test_search_settings_are_those_that_decoded_the_run():
    config = {"search": {"language_weight": 13, "beam": "stored", "max_active": "stored"}, "device": "auto"}
    runs = [
        record(config=config, search={"language_weight": weight, "beam": beam, "max_active": 9}, device="cpu")
        for weight, beam in ((20.5, 175), (16, 275))
    ]
    runs.append(RunRecord("failed", Path("failed"), config=config, status="failed"))
    assert differing_settings(runs) == ["search.beam", "search.language_weight"]
    assert list(flat_settings(runs[0]).values()) == [20.5, 175, 9, "cpu"]
    assert "stored" not in flat_settings(runs[2]).values()


def test_old_keys_and_classes_compare_with_the_new():
    old = {"data": {"share": 0.5}, "last": {"_target_": "tiedstate.training.stages.weights.Thin"}}
    new = {"data": {"fraction": 0.5}, "last": {"_target_": "tiedstate.training.stages.weights.PruneWeights"}}
    assert differing(old, new) == []
    assert differing(old, new | {"data": {"fraction": 1}}) == ["data.fraction"]


def test_a_setting_that_only_repeats_another_is_left_out_but_not_one_that_happens_to(tmp_path):
    for size in (1, 2):
        stage = {"method": "${tying}", "passes": size}
        write_run(tmp_path / str(size), None, {"tying": {"size": size}, "stage": {"tie": stage}})
    assert differing_settings(find_runs(tmp_path)) == ["tying.size", "stage.tie.passes"]


def test_a_failed_jobs_interpolations_make_no_difference(tmp_path):
    stored = {"n": 2, "size": "${oc.select:n,1.0}", "rate": "${oc.select:absent,0.5}", "in": "${oc.env:HOME}"}
    write_run(tmp_path / "done", None, stored, config={"n": 2, "size": 2, "rate": 0.5, "in": "/home"})
    write_run(tmp_path / "failed", None, stored)
    (tmp_path / "failed/metrics.json").rename(tmp_path / "failed/failure.json")
    runs = find_runs(tmp_path)
    assert (runs[1].config["size"], runs[1].config["rate"], differing_settings(runs)) == (2, 0.5, [])
