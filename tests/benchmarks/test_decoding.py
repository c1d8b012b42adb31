import json
import shutil
import sys

import pytest

from benchmarks.measuring import Cost, Shell
from benchmarks.options import parse_options
from benchmarks.peers.gaussian_counter import GaussianCounter
from benchmarks.rows import Row
from benchmarks.running import SECTIONS, main
from benchmarks.sections.decoding import AGAINST_QUICKEST, AGAINST_RECIPE, quickest_rows
from tiedstate.report.runs import find_runs
from tiedstate.search.settings import SearchSettings

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark needs Linux")

GIVEN = ["--out=out", "--train=train", "--test=test", "--lexicon=lexicon"]
SGEMV = (
    "void cblas_sgemv(int order, int transposed, int rows, int columns, float alpha, float *a, int a_stride,"
    " float *x, int x_stride, float beta, float *y, int y_stride)"
)
BLAS = f"{SGEMV} {{ *y += alpha * rows; }}"
SCORER = f"""{SGEMV};
int main(void) {{
    float y = 0;
    cblas_sgemv(101, 111, 6, 39, 1.0f, 0, 39, 0, 1, 1.0f, &y, 1);
    cblas_sgemv(101, 111, 6, 39, -0.5f, 0, 39, 0, 1, 1.0f, &y, 1);
    cblas_sgemv(101, 112, 8, 39, -0.5f, 0, 39, 0, 1, 1.0f, &y, 1);
    return y != 6 - 3 - 4;
}}"""


def decode(system, seconds, wer):
    return Row("decoding", system, Cost(seconds), wer)


def test_each_system_is_timed_at_its_quickest_setting_that_reaches_the_wer():
    kaldi = [decode("recipe", 100, 30), decode("narrower", 60, 29.9), decode("too narrow", 20, 30.1)]
    ours = {
        "large": [
            decode("large, wide", 40, 25),
            decode("large, narrow", 20, 30),
            decode("large, lost", 5, 31),
        ],
        "poor": [decode("poor, wide", 1, 35)],
        "small": [decode("small, wide", 10, 29)],
    }
    rival, *reached, poor = quickest_rows("step", kaldi[0], kaldi, ours)
    assert rival.system == "narrower"
    assert [(row.system, row.figures[AGAINST_RECIPE], row.figures[AGAINST_QUICKEST]) for row in reached] == [
        ("small, wide", 10, 6),
        ("large, narrow", 5, 3),
    ]
    assert (poor.system, poor.status, poor.cost) == ("poor", "not reached", None)


def test_a_search_belongs_to_the_system_before_it_and_its_overrides_win():
    words = ["--ours=", "--ours=recipe=ptm", "--search", "0.5 search.word_beam=7"]
    default, ptm = parse_options([*GIVEN, *words], SECTIONS).ours
    assert [search.factor for search in default.searches] == [1, 0.85, 0.7]
    (search,) = ptm.searches
    beams = [word for word in search.overrides(SearchSettings(beam=100, lattice_beam=40)) if "beam" in word]
    assert beams == ["search.beam=50.0", "search.word_beam=7", "search.lattice_beam=20.0"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--ours=no/such/run"], "nor a folder with a run.json"),
        (["--ours=."], "sections other than recipe"),
        (["--ours=.", "--ours=.", "--only=decoding"], "have one name"),
        (["--search", "1"], "belongs after an --ours"),
        (["--ours=", "--search", "wide"], "not a number above 0"),
        (["--kaldi-beams", "9"], "like 9:1000"),
    ],
)
def test_bad_options_are_refused_before_any_work(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.json").touch()
    with pytest.raises(SystemExit):
        main([*GIVEN, *words])
    assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_counter_sums_the_gaussians_of_every_program_and_leaves_the_products_alone(tmp_path):
    (tmp_path / "blas.c").write_text(BLAS)
    (tmp_path / "scorer.c").write_text(SCORER)
    shell = Shell(tmp_path)
    shell.script("cc -shared -fPIC -o blas.so blas.c", "cc -o scorer scorer.c ./blas.so")
    counter = GaussianCounter.compile(shell)
    assert counter.script("./scorer | ./scorer")[1] == (12, 12 * 39)
    assert counter.script("true")[1] == (0, 0)


@pytest.mark.slow
def test_a_trained_run_gives_a_curve_and_a_report_without_being_trained_again(run, synthetic, tmp_path):
    data = [f"--train={synthetic.train}", f"--test={synthetic.test}", f"--lexicon={synthetic.lexicon}"]
    few = ["--train-every=8", "--test-every=8"]
    main([f"--out={tmp_path}", *data, *few, "--only=decoding", f"--ours={run}", "--search", "1", "0.2"])

    wide, narrow, kaldi = json.loads((tmp_path / "decoding-cpu.json").read_text())["rows"]
    assert narrow["figures"]["Gaussians a frame"] < wide["figures"]["Gaussians a frame"]
    assert kaldi["status"] == "absent"
    runs = find_runs(tmp_path / "curves/runs")
    assert [found.wer for found in runs] == [narrow["wer"], wide["wer"]]
    assert {found.metrics["model"] for found in runs} == {str(run.resolve())}
    assert (tmp_path / "curves/wer_against_real_time_factor.svg").exists()
