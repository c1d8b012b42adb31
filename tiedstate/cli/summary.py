"""The tables that end a job."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Column, Table
from rich.text import Text

_MEASURES = {
    "cer": ("character error rate", "{:.2f}%"),
    "oracle_wer": ("lattice oracle WER", "{:.2f}%"),
    "gaussians_per_frame": ("Gaussians per frame", "{:,.0f}"),
    "components_per_frame": ("distance components per frame", "{:,.0f}"),
    "selection_overhead_per_frame": ("selection overhead, in Gaussians", "{:,.0f}"),
    "multiply_adds_per_frame": ("multiply-adds per frame", "{:,.0f}"),
    "real_time_factor": ("real-time factor", "{:.4f}"),
    "states": ("states", "{:,}"),
    "gaussians": ("Gaussians", "{:,}"),
    "weights": ("weights", "{:,}"),
    "training_cpu_seconds": ("training CPU", "{:,.0f} s"),
    "tuning_cpu_seconds": ("tuning CPU", "{:,.0f} s"),
    "utterances_done": ("utterances done", "{:,}"),
    "utterances_skipped": ("utterances skipped", "{:,}"),
    "utterances_without_speech": ("utterances without speech", "{:,}"),
    "utterances_mismatched": ("utterances mismatched", "{:,}"),
    "words_skipped": ("words not said", "{:,}"),
}
_ERRORS = {
    "edges": "{:,}",
    "mean_ms": "{:.1f}",
    "median_ms": "{:.1f}",
    "bias_ms": "{:+.1f}",
    "within_20_ms": "{:.0f}%",
}
_CLASSES_SHOWN = 12


def summary(metrics: Mapping[str, Any]) -> Group:
    table = Table(Column(), Column(justify="right"), box=box.SIMPLE, show_header=False)
    if metrics.get("wer") is not None:
        low, high = metrics["wer_interval"]
        table.add_row(*_error_rate(metrics, metrics.get("scored_on", ""), bool(metrics.get("synthetic"))))
        table.add_row("its 95% interval", f"{low:.1f} to {high:.1f}")
    for name, test in metrics.get("tests", {}).items():
        if test["wer"] is not None:
            table.add_row(*_error_rate(test, f"{name}, {test['scored_on']}", bool(metrics.get("synthetic"))))
    for key, (label, form) in _MEASURES.items():
        if metrics.get(key) or (key == "utterances_skipped" and key in metrics):
            table.add_row(label, form.format(metrics[key]))
    stages = [_stages(metrics["stages"])] if "stages" in metrics else []
    errors = [_boundary_errors(metrics["reference"])] if "as_aligned" in metrics.get("reference", {}) else []
    return Group(*stages, table, *errors)


def _error_rate(metrics: Mapping[str, Any], kind: str, synthetic: bool) -> tuple[Text, str]:
    name, units = ("PER", "phones") if "per" in metrics else ("WER", "words")
    label = name + " on synthetic speech" * synthetic + f" ({kind})" * bool(kind)
    return Text(label), f"{metrics['wer']:.2f}% of {metrics['words']:,} {units}"


def _boundary_errors(reference: Mapping[str, Any]) -> Table:
    before, after = (_rows(reference.get(key, {})) for key in ("as_aligned", "held_out"))
    classes = len(reference["as_aligned"]["classes"])
    caption = "Errors are in ms. A positive bias means that the aligner is late."
    if after:
        applied = "were" if reference["offsets_applied"] else "were not"
        caption += f" The last column is the held-out mean with the learnt offsets, which {applied} applied."
    if classes > _CLASSES_SHOWN:
        caption += f" metrics.json has all {classes} classes."
    headers = ("edges", "mean", "median", "bias", "≤ 20 ms", *["with offsets"] * bool(after))
    table = Table(
        Column("boundary error", overflow="fold"),
        *(Column(header, justify="right") for header in headers),
        box=box.SIMPLE,
        padding=(0, 1, 0, 0),
        caption=caption,
        caption_justify="left",
    )
    for name, figures in before.items():
        table.add_row(
            name,
            *(form.format(figures[key]) for key, form in _ERRORS.items()),
            *([f"{after[name]['mean_ms']:.1f}"] if after else []),
        )
    return table


def _rows(errors: Mapping[str, Any]) -> dict[str, Mapping[str, float]]:
    commonest = list(errors.get("classes", {}).items())[:_CLASSES_SHOWN]
    tiers = {tier: figures for tier, figures in errors.items() if tier != "classes"}
    return tiers | {f"  {name}": figures for name, figures in commonest}


def _stages(stages: list[dict[str, Any]]) -> Table:
    headers = ("states", "Gaussians", "passes", "log-likelihood", "CPU s")
    table = Table(
        Column("stage", overflow="fold"),
        *(Column(header, justify="right") for header in headers),
        "",
        box=box.SIMPLE,
        padding=(0, 1, 0, 0),
    )
    for stage in stages:
        passes = stage["passes"]
        table.add_row(
            stage["name"],
            *(f"{stage[key]:,}" if key in stage else "" for key in ("states", "gaussians")),
            *((str(len(passes)), f"{passes[-1]['log_likelihood']:.3f}") if passes else ("", "")),
            f"{stage['cpu_seconds']:.1f}",
            "cached" if stage["cached"] else "",
        )
    return table
