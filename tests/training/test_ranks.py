import subprocess
import sys
from unittest import mock

import pytest
import torch

from tests.training import drifting
from tiedstate.base import ranks
from tiedstate.base.errors import InputError

TORCHRUN = [
    sys.executable,
    "-m",
    "torch.distributed.run",
    "--standalone",
    "--local-addr=127.0.0.1",
    "--nproc-per-node=2",
]


@pytest.mark.slow
def test_ranks_that_add_in_different_orders_keep_one_model(tmp_path, pytestconfig):
    subprocess.run([*TORCHRUN, "-m", drifting.__name__, tmp_path], check=True, cwd=pytestconfig.rootpath)
    assert (tmp_path / "rank0").read_bytes() == (tmp_path / "rank1").read_bytes()


@pytest.mark.slow
def test_the_doctor_runs_under_torchrun():
    command = [*TORCHRUN, "-m", "tiedstate", "doctor", "minutes=0.1", "threads=1"]
    assert (
        "Rank 1 of 2: all-reduce"
        in subprocess.run(command, check=True, capture_output=True, text=True).stdout
    )


@pytest.mark.parametrize(
    ("cause", "is_lost"), [("NCCL error: unhandled system error", False), ("Connection closed", True)]
)
def test_a_failed_sum_gives_its_own_cause(monkeypatch, cause, is_lost):
    monkeypatch.setattr(ranks, "rank_count", lambda: 2)
    monkeypatch.setattr(torch.distributed, "all_reduce", mock.Mock(side_effect=RuntimeError(cause)))
    with pytest.raises(InputError, match=cause) as failure:
        ranks.all_reduce(torch.zeros(1))
    assert ("lost contact" in str(failure.value)) == is_lost
