import csv
import io
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt
from rich.console import Console

from tests.report.made_up import record
from tiedstate.base.errors import InputError
from tiedstate.report.runs import RunRecord
from tiedstate.report.table import csv_table, markdown_table, terminal_table

RUNS = [
    record("narrow", {"beam": 8}, wer=12.345, wer_interval=[10, 14.5], gaussians_per_frame=1234.5),
    record("wide", {"beam": -16}, wer=None),
]


def printed(table):
    console = Console(file=io.StringIO(), width=80)
    console.print(table)
    return console.file.getvalue()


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
