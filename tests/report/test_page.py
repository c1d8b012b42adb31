import csv
import json
import re
import shutil
from xml.etree import ElementTree

import pytest

from tests.report.browser import seen_by
from tests.report.made_up import transcripts, write_run
from tiedstate.base.errors import InputError
from tiedstate.report.page import ReportOptions, write_report
from tiedstate.report.plots import caption
from tiedstate.report.runs import find_runs
from tiedstate.report.systems import Sweep
from tiedstate.scoring.results import ScoredUtterance, counts_by_speaker
from tiedstate.scoring.significance import compare

AWKWARD = "<img src=x>$\\frac{$ \"&lt;' {{7}} 語"
AWKWARD_WORD = "</script><!--<img>"
SVG = "{http://www.w3.org/2000/svg}"
RESULTS = {
    "a": transcripts(0.20, seed=1),
    "b": transcripts(0.22, seed=2),
    "c": transcripts(0.50, seed=3),
    f"d{AWKWARD}": [ScoredUtterance("u", AWKWARD, (AWKWARD_WORD,), ("B",))],
}
COSTS = [900, 1000, 80, 5]

# Uses the page as a reader would, and leaves what it saw in the title.
READER = """<script>
const texts = (selector) => [...document.querySelectorAll(selector)].map((node) => node.textContent.trim());
const seen = { sorted: [], verdicts: [], speakers: [], errors: [] };
for (const _ of "12") {
  document.querySelector("th[data-key=gaussians_per_frame] button").click();
  seen.sorted.push(texts("#runs td.name").map((name) => name[0]).join(""));
}
document.querySelector("#gaussians_per_frame-run-1 use").dispatchEvent(new Event("click", { bubbles: true }));
for (const other of [1, 2, 3]) {
  const select = document.getElementById("choice-b");
  select.value = other;
  select.dispatchEvent(new Event("change"));
  seen.verdicts.push(texts("#verdict")[0]);
  seen.speakers.push(texts("#detail-b .speakers td"));
  seen.errors.push(texts("#detail-b .kinds td")[0]);
}
seen.differences = texts("#differences td");
for (const [side, run] of [["a", 1], ["b", 0]]) document.getElementById(`choice-${side}`).value = run;
document.getElementById("choice-a").dispatchEvent(new Event("change"));
seen.swapped = texts("#verdict")[0];
seen.names = texts("#runs td.name");
seen.images = document.images.length;
document.title = JSON.stringify(seen);
</script>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    stages = [{"name": AWKWARD, "passes": [{"log_likelihood": -90.0, "gaussians": 5}, {"gaussians": 9}]}]
    for (name, results), cost in zip(RESULTS.items(), COSTS, strict=True):
        config = {"recipe": {"name": f"_{name[:18]}$"}, AWKWARD: name}
        write_run(folder / name, results, config, gaussians_per_frame=cost, stages=stages, synthetic=True)
    (folder / "e").mkdir()
    (folder / "e/failure.json").write_text(json.dumps({"error": f"No room. {AWKWARD}"}))
    write_report(folder, folder / "report")
    return folder / "report"


@pytest.fixture(scope="module")
def seen(report, tmp_path_factory):
    return seen_by(READER, report / "index.html", tmp_path_factory.mktemp("browser"))


def test_page_stands_alone_and_tells_of_synthetic_speech_and_failures(report):
    page = (report / "index.html").read_text(encoding="utf-8")
    assert all(target.startswith("#") for target in re.findall(r'(?:href|src)="([^"]*)', page))
    assert "The speech is synthetic" in page
    assert "These runs were scored on different speech" in page
    assert "No room." in page
    assert "<img" not in page


def test_figures_are_valid_svg_with_names_as_text_and_a_panel_for_each_test_set(report):
    figure = ElementTree.parse(report / "wer_against_gaussians_per_frame.svg")
    labels = {text.text for text in figure.iter(f"{SVG}text")}
    assert {f"_d{AWKWARD[:17]}$", "WER % on development speech", "(synthetic speech)"} <= labels
    assert sum(group.get("id", "").startswith("axes_") for group in figure.iter(f"{SVG}g")) == 2
    assert re.findall(r"★ (\d)", (report / "index.html").read_text(encoding="utf-8")) == ["1", "3", "4"]
    assert (report / "training_log_likelihoods.svg").exists()


def test_a_run_without_multiply_adds_is_tabulated_blank_and_counted_as_left_out(tmp_path):
    costs = {"gaussians_per_frame": 100, "selection_overhead_per_frame": 25}
    write_run(tmp_path / "new", RESULTS["a"], **costs, multiply_adds_per_frame=12_345)
    write_run(tmp_path / "old", RESULTS["b"], **costs)
    options = ReportOptions(
        columns=("gaussians_per_frame", "gaussians_plus_selection_per_frame", "multiply_adds_per_frame")
    )
    out = write_report(tmp_path, tmp_path / "report", options).parent
    rows = list(csv.DictReader((out / "results.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["multiply_adds_per_frame"] for row in rows] == ["12345", ""]
    assert [row["gaussians_plus_selection_per_frame"] for row in rows] == ["125", "125"]
    table = (out / "results.md").read_text(encoding="utf-8")
    assert re.findall(r"\| 100 \| 125 \| (\S+) \|", table) == ["12,345", "–"]
    for cost, drawn in (
        ("multiply_adds_per_frame", ["1"]),
        ("gaussians_plus_selection_per_frame", ["1", "2"]),
    ):
        figure = (out / f"wer_against_{cost}.svg").read_text(encoding="utf-8")
        assert re.findall(rf'id="{cost}-run-(\d)"', figure) == drawn
        assert ("1 of 2 runs left out" in caption(Sweep.of(find_runs(tmp_path)), cost)) == (len(drawn) == 1)
        assert figure not in (out / "index.html").read_text(encoding="utf-8")  # one cost shows nothing


@pytest.mark.slow
def test_table_sorts_by_number_with_blanks_last(seen):
    assert seen["sorted"] == ["dcabe", "bacde"]


@pytest.mark.slow
def test_browser_compares_as_the_library_does(seen):
    for verdict, (a, b), headline in [
        (seen["verdicts"][0], "ab", "Too close"),
        (seen["verdicts"][1], "ac", "A is signif"),
        (seen["swapped"], "ba", "Too close"),
    ]:
        expected = compare(RESULTS[a], RESULTS[b])
        difference, low, high, p_value = map(float, re.findall(r"-?\d+\.\d+", verdict.replace("−", "-")))
        assert verdict.startswith(headline)
        assert (difference, low, high) == pytest.approx((expected.difference, *expected.interval), abs=0.005)
        assert p_value == pytest.approx(expected.p_value, abs=0.001)
    assert "different speech" in seen["verdicts"][2]


@pytest.mark.slow
def test_browser_says_how_two_runs_differ(seen):
    assert seen["differences"][::3] == ["recipe.name", AWKWARD, "test speech"]
    assert seen["differences"][4:6] == ["a", f"d{AWKWARD}"]


@pytest.mark.slow
def test_browser_lists_the_worst_speaker_first(seen):
    speaker, counts = max(counts_by_speaker(RESULTS["c"]).items(), key=lambda item: item[1].wer)
    assert seen["speakers"][1][:3] == [speaker, str(counts.words), f"{counts.wer:.1f}"]


@pytest.mark.slow
def test_browser_shows_names_and_words_as_text(seen):
    assert f"d{AWKWARD}" in seen["names"]
    assert (seen["speakers"][2][0], seen["errors"][2]) == (AWKWARD, f"{AWKWARD_WORD} → B")
    assert seen["images"] == 0


def test_a_run_with_no_measures_gives_a_page_and_no_stale_figure(report, tmp_path):
    shutil.copytree(report, tmp_path / "out")
    write_run(tmp_path / "runs/bare", wer=None)
    page = write_report(tmp_path / "runs", tmp_path / "out").read_text(encoding="utf-8")
    assert "1 finished run." in page
    assert "is synthetic" not in page
    tables = ["results.csv", "results.md", "results.tex"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["index.html", *tables]


def test_damaged_transcripts_cost_only_the_errors(tmp_path, caplog):
    write_run(tmp_path / "a", RESULTS["a"])
    write_run(tmp_path / "b", RESULTS["b"])
    (tmp_path / "b/results.json").write_text("{")
    page = write_report(tmp_path, tmp_path / "out").read_text(encoding="utf-8")
    assert "These runs were scored on different speech" not in page
    assert "results.json: is damaged" in caplog.text


def test_a_folder_without_runs_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        write_report(tmp_path, tmp_path / "out")
