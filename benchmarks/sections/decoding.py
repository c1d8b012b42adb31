"""Each system's curve of WER against cost, and the time that it takes to reach Kaldi's WER."""

import dataclasses
import functools
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.bench import Bench
from benchmarks.options import Beams, Ours, Search
from benchmarks.ours import Tiedstate, wer_of
from benchmarks.peers.kaldi import RECIPE_BEAMS, Kaldi, KaldiDecode
from benchmarks.probes.decoding import LATTICES, PENALTY, WEIGHT, tuned_weights
from benchmarks.rows import US, Row, attempt, attempt_peer
from tiedstate.corpus.names import safe_file_name
from tiedstate.demo.synthetic import is_synthetic
from tiedstate.jobs.job import write_metrics
from tiedstate.report.page import write_report
from tiedstate.scoring.results import summarise, write_results

DECODING = "audio to words"
AGAINST_RECIPE, AGAINST_QUICKEST = f"Kaldi at beam {RECIPE_BEAMS.beam:g} ×", "Kaldi at its quickest ×"

_ONE_MODEL = "Kaldi's tri1, imported"
_SET_UP = "set-up from the ARPA file"
_FIGURES = {
    "real_time_factor": "real-time factor of the search",
    "gaussians_per_frame": "Gaussians a frame",
    "selection_overhead_per_frame": "selection overhead",
    "multiply_adds_per_frame": "multiply-adds a frame",
}


def decoding(bench: Bench) -> Iterator[Row]:
    """Decoding

    "Audio to words" includes starting the programs, features and loading, but not the set-up from the ARPA
    file. Our set-up is a whole command that decodes the shortest utterance, and Kaldi's compiles a graph. Our
    search leaves out loading, and Kaldi's does not.

    Kaldi first decodes as its recipe does, with lattices, at beam 11 and 3,000 active states. Its language
    weight is chosen on those lattices. For the rest of its curve, tri1 decodes with that weight and without
    lattices, as we do. Its Gaussians are counted at its calls to BLAS, over all passes. Our weights are
    chosen on this same speech too, except that a run that was trained earlier keeps its own.

    "Kaldi's tri1, imported" compares decoder with decoder: it is the same model, lexicon and language model,
    with the settings that `tiedstate import` gives it, and neither side makes lattices.

    The last rows give each system's quickest setting that has no more errors than Kaldi's recipe. Their
    ratios are Kaldi's CPU time over ours: that of the recipe, and that of Kaldi's quickest such decode.
    """
    options, curves = bench.options, bench.options.out / "curves"
    shutil.rmtree(curves, ignore_errors=True)
    points: dict[str, list[Row]] = {}

    def kept(name: str, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            if row.step == DECODING and row.status == "measured":
                points.setdefault(name, []).append(row)
            yield row

    for ours in bench.variants:
        yield from kept(ours.name, attempt(DECODING, ours.name, _our_curve, ours, curves / "runs"))
    ours_by_name, models = {ours.name: points.get(ours.name, []) for ours in bench.variants}, []
    for model in bench.kaldi.models if bench.kaldi else ["tri1"]:
        name, beams = f"Kaldi {model}", options.kaldi_beams if model == "tri1" else ()
        by_kaldi = functools.partial(
            _kaldi_curve, model=model, beams=beams, reuse_graph=options.reuse_graphs, runs=curves / "runs"
        )
        yield from kept(name, attempt_peer(DECODING, name, by_kaldi, bench.kaldi))
        models += [name] if name in points else []
    of_kaldi = [row for name in models for row in points[name]]
    if plain := [row for row in points.get("Kaldi tri1", []) if row.system.endswith(RECIPE_BEAMS.name)]:
        yield from attempt(_ONE_MODEL, US, _imported, bench, plain[0])
    for name in models:
        yield from quickest_rows(f"at the WER of {name}", points[name][0], of_kaldi, ours_by_name)
    if points:
        write_report(curves / "runs", curves)


def quickest_rows(
    step: str, recipe: Row, of_kaldi: Sequence[Row], ours: Mapping[str, Sequence[Row]]
) -> Iterator[Row]:
    """For Kaldi and each of our systems, the quickest decode whose WER is at most that of `recipe`."""

    def quickest(rows: Sequence[Row]) -> Row | None:
        return min((row for row in rows if row.wer <= recipe.wer), key=_seconds, default=None)

    rival, found = quickest([recipe, *of_kaldi]), {name: quickest(rows) for name, rows in ours.items()}
    yield Row(step, rival.system, rival.cost, rival.wer, compared=False)
    for row in sorted(filter(None, found.values()), key=_seconds):
        ratios = {
            AGAINST_RECIPE: _seconds(recipe) / _seconds(row),
            AGAINST_QUICKEST: _seconds(rival) / _seconds(row),
        }
        yield Row(step, row.system, row.cost, row.wer, ratios, compared=False)
    for name, row in found.items():
        if row is None:
            yield Row(step, name, status="not reached", compared=False)


def _imported(bench: Bench, theirs: Row) -> Iterator[Row]:
    task, run = bench.task, bench.options.work / "imported-tri1"
    model = bench.kaldi.shell.folder / bench.kaldi.trained("tri1")
    bench.ours.command(
        "import", f"model={model}", f"data.lexicon={task.lexicon_path}", f"data.lm={task.lm}", out=run
    )
    ours = bench.ours_on(task, Ours(run=run))
    ours.decode(task.test.shortest().manifest)  # so that building the network is not timed
    cost, metrics = ours.decode(task.test.manifest)
    yield Row(_ONE_MODEL, US, cost, wer_of(metrics), _figures(metrics))
    yield dataclasses.replace(theirs, step=_ONE_MODEL)


def _seconds(row: Row) -> float:
    return row.cost.cpu_seconds


def _our_curve(ours: Tiedstate, runs: Path) -> Iterator[Row]:
    test, searches, weights, warm = ours.task.test, ours.system.searches, {}, []
    if not ours.system.run:
        yield from _our_set_up(ours)
        (tuned,) = ours.probe(
            tuned_weights,
            run=ours.trained(),
            corpus=test.manifest,
            lm=ours.task.lm,
            cache=ours.cache,
            device=ours.device,
        )
        yield dataclasses.replace(tuned, figures={})
        weights = {"language_weight": tuned.figures[WEIGHT], "word_penalty": tuned.figures[PENALTY]}

    def point(search: Search) -> Iterator[Row]:
        overrides = search.overrides(dataclasses.replace(ours.stored_search(), **weights))
        if search.settings not in warm:  # so that compiling and building tables are not timed
            ours.decode(test.shortest().manifest, *overrides)
            warm.append(search.settings)
        out = runs / safe_file_name(ours.name) / safe_file_name(search.name)
        cost, metrics = ours.decode(test.manifest, *overrides, out=out)
        used = metrics["search"]
        figures = _figures(metrics) | {WEIGHT: used["language_weight"], PENALTY: used["word_penalty"]}
        model = ours.model_id if search is searches[0] else None
        yield Row(DECODING, f"{ours.name}, {search.name}", cost, wer_of(metrics), figures, model)

    for search in searches:
        yield from attempt(DECODING, f"{ours.name}, {search.name}", point, search)


def _our_set_up(ours: Tiedstate) -> Iterator[Row]:
    run, shortest = ours.trained(), ours.task.test.shortest().manifest
    ours.command(*ours.decoding(shortest, run, own_lm=True))  # so that compiling is not timed
    shutil.rmtree(ours.cache, ignore_errors=True)
    yield Row(_SET_UP, ours.name, ours.decode(shortest)[0])


def _kaldi_curve(
    kaldi: Kaldi, model: str, beams: Sequence[Beams], reuse_graph: bool, runs: Path
) -> Iterator[Row]:
    """The recipe's own decode is the first point."""
    name, test = f"Kaldi {model}", kaldi.task.test
    if reuse_graph:
        kaldi.require_graph(model)
    else:
        yield Row(_SET_UP, name, kaldi.compile_graph(model))
    features = kaldi.features("test", test)

    def point(decode: KaldiDecode) -> Row:
        setting = decode.beams.name + (", lattices" if decode.lattices else "")
        metrics = _write_kaldi_run(kaldi, name, decode, runs / safe_file_name(name) / safe_file_name(setting))
        cost = features + decode.search + decode.reading
        figures = _figures(metrics) | {WEIGHT: decode.language_weight}
        model_id = kaldi.model_id(model) if decode.lattices else None
        return Row(DECODING, f"{name}, {setting}", cost, metrics["wer"], figures, model_id)

    recipe = kaldi.decode(model)
    yield Row(LATTICES, name, recipe.search)
    yield point(recipe)
    for narrower in beams:
        yield point(kaldi.decode_without_lattices(narrower, recipe.language_weight))


def _write_kaldi_run(kaldi: Kaldi, name: str, decode: KaldiDecode, out: Path) -> dict[str, Any]:
    """As a run folder, which the report draws like one of ours."""
    test = kaldi.task.test
    results = test.scored(decode.hypotheses)
    write_results(results, out)
    metrics = summarise(results) | {"real_time_factor": decode.search.cpu_seconds / test.seconds}
    if decode.counts:
        frames = kaldi.frames("test")
        metrics |= {
            "gaussians_per_frame": decode.counts.gaussians / frames,
            "components_per_frame": decode.counts.components / frames,
            "selection_overhead_per_frame": 0,
        }
    config = {"recipe": {"name": name}, "search": {**decode.beams._asdict(), "lattices": decode.lattices}}
    return write_metrics(
        out, "kaldi", metrics | {"synthetic": is_synthetic(kaldi.task.test_path), "config": config}
    )


def _figures(metrics: Mapping[str, Any]) -> dict[str, float | str]:
    return {heading: metrics[key] for key, heading in _FIGURES.items() if metrics.get(key)}
