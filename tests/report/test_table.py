import csv
import io
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt
from rich.cells import cell_len

from tests.report.made_up import printed, record
from tiedstate.base.errors import InputError
from tiedstate.report.runs import RunRecord
from tiedstate.report.table import csv_table, latex_table, markdown_table, terminal_table

RUNS = [
    record("narrow", {"beam": 8}, wer=12.345, wer_interval=[10, 14.5], gaussians_per_frame=1234.5),
    record("wide", {"beam": -16}, wer=None),
]


def test_markdown_holds_the_chosen_columns():
    assert markdown_table(RUNS, ["run", "beam", "wer", "wer_interval", "gaussians_per_frame"]) == (
        "| Run | beam | WER % | 95% interval | Gaussians per frame |\n"
        "| --- | ---: | ---: | ---: | ---: |\n"
        "| narrow | 8 | 12.35 | 10.0–14.5 | 1,234 |\n"
        "| wide | -16 | – | – | – |\n"
    )


def test_a_setting_that_is_also_a_measure_gets_one_column():
    runs = [record(name, {"gaussians": size}, gaussians=size - 1) for name, size in (("a", 10), ("b", 20))]
    assert markdown_table(runs) == "| Run | Gaussians |\n| --- | ---: |\n| a | 9 |\n| b | 19 |\n"


def test_a_misspelt_column_is_refused_with_the_nearest():
    with pytest.raises(InputError, match=r'"baem".*beam'):
        markdown_table(RUNS, ["baem"])


@pytest.mark.parametrize("name", ["a|b", r"a\|b\\", "*a* _b_ c_d `e` ~~f~~", "<b>&amp;", "![a](b)", "$x$"])
def test_names_stay_text_in_markdown(name):
    html = MarkdownIt("js-default", {"html": True}).render(markdown_table([record(name, wer=1)]))
    assert [cell.text for cell in ElementTree.fromstring(html).iter("td")] == [name, "1.00"]


def test_terminal_shows_markup_and_control_codes_as_text_and_names_failures():
    failed = RunRecord("[red]x", Path("x"), status="failed", problem="No [/disk] :smile:")
    text = printed(terminal_table([record("a\x1b[2J", wer=1), failed]))
    assert r"a\x1b[2J" in text
    assert "[red]x: No [/disk] :smile:" in " ".join(text.split())


def test_tables_say_when_speech_is_synthetic():
    runs = [record("made", wer=1, synthetic=True), record("real", wer=2)]
    assert "synthetic speech: made." in markdown_table(runs)
    assert "synthetic" in printed(terminal_table(runs[:1]))
    assert "synthetic" not in markdown_table(runs[1:])


def test_csv_keeps_numbers_exact():
    narrow, wide = csv.DictReader(io.StringIO(csv_table(RUNS)))
    assert (narrow["wer"], narrow["wer_high"], narrow["gaussians_per_frame"]) == ("12.345", "14.5", "1234.5")
    assert (wide["wer"], wide["beam"]) == ("", "-16")


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", ' =A1,"b";c'])
def test_csv_holds_no_formula(text):
    runs = [record(text, {text: text}), record("other", {text: "plain"})]
    row = next(csv.DictReader(io.StringIO(csv_table(runs))))
    assert row["run"] == row[f"'{text}"] == f"'{text}"


def test_a_column_can_be_named_by_its_old_key():
    runs = [record("old", {"data": {"share": 0.5}}), record("new", {"data": {"fraction": 1}})]
    for key in ("data.share", "data.fraction"):
        assert markdown_table(runs, [key]) == "| data.fraction |\n| ---: |\n| 0.5 |\n| 1 |\n"


def test_a_tuned_setting_is_shown_as_tuned_and_said_to_be():
    runs = [record("a", {"search": {"language_weight": 13}}, wer=5, search={"language_weight": 20.5})]
    table = markdown_table(runs, ["search.language_weight", "wer"])
    assert "| 20.5 | 5.00 |" in table
    assert "as tuning left them" in table


@pytest.mark.parametrize("write", [markdown_table, latex_table, csv_table, terminal_table])
def test_every_table_says_when_speech_differs(write):
    runs = [record("a", wer=1, words=10), record("b", wer=2, words=20), record("c", wer=3, words=10)]
    mixed, alike = (printed(write(chosen), 1000) for chosen in (runs, runs[::2]))
    assert "different speech" in mixed
    assert "different speech" not in alike


def test_chosen_columns_gain_the_test_set_when_speech_differs():
    runs = [record("a", wer=1, words=10), record("b", wer=2, words=20)]
    assert "| a | 1 | 1.00 |\n| b | 2 | 2.00 |" in markdown_table(runs, ["run", "wer"])


def test_latex_is_a_booktabs_tabular():
    assert latex_table(RUNS, ["run", "wer", "wer_interval"]).splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"Run & WER \% & 95\% interval \\",
        r"\midrule",
        r"narrow & 12.35 & 10.0--14.5 \\",
        r"wide & -- & -- \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("a_b & 5% #1 $x$", r"a\_b \& 5\% \#1 \$x\$"),
        (r"\input{a}", r"\textbackslash{}input\{a\}"),
        ("[1]*a--b^^41", r"{[}1{]}{*}a-{}-b\textasciicircum{}\textasciicircum{}41"),
    ],
)
def test_names_stay_text_in_latex(name, written):
    assert rf"{written} \\" in latex_table([record(name)], ["run"]).splitlines()


@pytest.mark.parametrize("width", [40, 80])
@pytest.mark.parametrize(
    "name", ["state_clustered", "recipe=ptm,stage.tie.method.stop.weight=0.5", "語" * 70]
)
def test_terminal_table_fits_and_loses_no_character(name, width):
    measures = {"wer": 12.5, "wer_interval": [10, 15], "gaussians_per_frame": 12345, "states": 2345}
    runs = [record(name, real_time_factor=0.00937, gaussians=123456, **measures)]
    text = printed(terminal_table(runs), width)
    assert max(map(cell_len, text.splitlines())) <= width
    whole = "Run WER interval Gaussians frame factor States 12.50 10.0–15.0 12,345 0.00937 2,345 123,456"
    assert set(whole.split()) <= set(text.split())
    first_part = text.split("─\n")[1].split("\n\n")[0]
    assert "".join(line.split()[0] for line in first_part.splitlines()) == name
    assert width < 80 or name.startswith("語") or text.count("Run") == 1
