import pytest

from benchmarks.instructions import launches_of_a_pass, table_of
from tests.ops.compiled import NEEDS_PTX


@NEEDS_PTX
@pytest.mark.slow
def test_a_pass_of_a_real_model_is_counted_kernel_by_kernel(run, synthetic):
    launches, frames = launches_of_a_pass(run, synthetic.train, utterances=2)
    names, instructions = (list(column.cells) for column in table_of(launches, frames).columns[:2])
    assert names == ["_score_narrow", "_forward", "_trace_back", "_backward", "sum_moments", "all"]
    *parts, total = (int(count.replace(",", "")) for count in instructions)
    assert total == pytest.approx(sum(parts), abs=len(parts))
    assert parts[0] > 2 * 39  # the multiply-adds of one density
