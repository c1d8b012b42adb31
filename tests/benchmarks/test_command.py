import json
import sys

import pytest

from benchmarks.measuring import Cost, Shell, StepError
from benchmarks.probes.baum_welch import LIKELIHOOD
from benchmarks.probes.kernels import vector_widths
from benchmarks.results import Results, markdown
from benchmarks.rows import Row, attempt
from benchmarks.running import main
from benchmarks.sections.boundaries import errors_of
from tests.align.made_up import alignment_of
from tiedstate.interop.textgrid import write_textgrid

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark needs Linux")


def rows_of(out, section):
    return json.loads((out / f"{section}-cpu.json").read_text())["rows"]


def results_of(*rows):
    return Results("Title", "Method.", "a date", {}, [0.0], rows, finished=True)


@pytest.mark.slow
def test_sections_run_apart_make_one_page_with_absent_peers_shown(synthetic, tmp_path):
    data = [f"--train={synthetic.train}", f"--test={synthetic.test}", f"--lexicon={synthetic.lexicon}"]
    main([f"--out={tmp_path}", *data, "--train-every=8", "--only", "hmmlearn"])
    main([f"--out={tmp_path}", *data, "--train-every=8", "--only", "features", "sphinx"])

    ours, _, theirs, _ = rows_of(tmp_path, "hmmlearn")
    assert (ours["system"], theirs["system"]) == ("tiedstate", "hmmlearn")
    assert float(ours["figures"][LIKELIHOOD]) == pytest.approx(float(theirs["figures"][LIKELIHOOD]), abs=1e-3)
    assert theirs["ratios"]["cpu_seconds"] == theirs["cost"]["cpu_seconds"] / ours["cost"]["cpu_seconds"]
    assert [row["status"] for row in rows_of(tmp_path, "features")] == ["measured", "absent"]
    page = (tmp_path / "results.md").read_text()
    assert all(phrase in page for phrase in ("| hmmlearn |", "Kaldi: absent", "training speech: synthetic"))


@pytest.mark.slow
def test_peak_memory_is_the_commands_and_not_its_callers(tmp_path):
    small, large = (Shell(tmp_path).run([sys.executable, "-c", f"b'x' * {size}"]) for size in (1, 2**27))
    assert small.peak_mb < 50
    assert 128 < large.peak_mb < 178


@pytest.mark.slow
def test_a_late_failure_keeps_what_was_measured(tmp_path):
    def rows():
        yield Row("first", "peer", Shell(tmp_path).script("true"))
        yield Row("second", "peer", Shell(tmp_path).script("false | cat"))

    assert [row.status for row in attempt("second", "peer", rows)] == ["measured", "failed"]
    with pytest.raises(StepError, match=r"commands\.log"):
        Shell(tmp_path).run(["no-such-program"])


def test_a_step_whose_first_system_failed_has_no_ratios():
    results = results_of(
        Row("step", "us", status="failed"), Row("step", "a", Cost(1)), Row("step", "b", Cost(2))
    )
    assert [results.ratios(row) for row in results.rows] == [{}, {}, {}]


@pytest.mark.parametrize(("decoded", "times_shown"), [("this", 2), ("an older one", 1)])
def test_a_wer_stands_only_beside_the_training_of_its_own_model(decoded, times_shown):
    training = results_of(Row("training", "us", Cost(1), model="this"))
    decoding = results_of(Row("decoding", "us", Cost(1), wer=12.34, model=decoded))
    assert markdown([training, decoding]).count("12.34") == times_shown


def test_every_boundary_of_a_textgrid_is_scored_even_if_it_equals_the_references(tmp_path):
    for name, start in (("found", 0.5), ("late", 0.53)):
        write_textgrid(tmp_path / name, [("", alignment_of("sita . no", start))], 2)
    figures = errors_of([(tmp_path / "found", tmp_path / name) for name in ("found", "late")])
    assert (figures["words, mean ms"], figures["phones, % within 20 ms"]) == (15, 50)


def test_only_packed_arithmetic_counts_as_vector_instructions():
    code = """
        vfmadd231ps %ymm0, %ymm1, %ymm2
        vmulps (%rax){1to16}, %zmm1, %zmm2
        vaddss %xmm0, %xmm1, %xmm2
        vmovaps %ymm0, %ymm1
        fmla v0.4s, v1.4s, v2.4s
        fadd s0, s1, s2
    """
    assert vector_widths(code) == [256, 512, 128]
