import subprocess
import sys

import pytest
import torch
from safetensors.torch import load_file

from tests.training.adaptation import ranked


@pytest.mark.slow
def test_two_ranks_train_and_decode_as_one_does(tmp_path, pytestconfig):
    alone = ranked.trained_and_decoded()
    torchrun = ["-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1", "--nproc-per-node=2"]
    command = [sys.executable, *torchrun, "-m", ranked.__name__, tmp_path / "rank"]
    subprocess.run(command, check=True, cwd=pytestconfig.rootpath)
    for rank in range(2):
        torch.testing.assert_close(load_file(tmp_path / f"rank{rank}"), alone, atol=5e-3, rtol=1e-3)
