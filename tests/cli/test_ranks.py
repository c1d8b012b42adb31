"""Real processes, joined on loopback."""

import os
import socket
import subprocess
import sys

import torch

import tiedstate as package
from tests.cli.commands import data_of, metrics_of, tiedstate

# Few passes, since every split by weight can magnify a difference in rounding.
SHORT = (
    "recipe.stages=[monophones,triphones,phone_codebooks,shared_triphones,shared_mixtures]",
    "stage.monophones.doublings=0",
    "threads=1",
    "device=cpu",
)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_two_ranks_train_the_model_of_one_even_if_one_is_killed(synthetic, tmp_path):
    def arguments(name):
        return (
            "train",
            *data_of(synthetic),
            f"data.dev={synthetic.test}",
            *SHORT,
            f"out={tmp_path / name}",
            f"cache={tmp_path / name}-cache",
        )

    place = {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(free_port()),
        "WORLD_SIZE": "2",
        "GLOO_SOCKET_IFNAME": "lo",
    }
    command = [sys.executable, "-m", "tiedstate", *arguments("two")]
    first, second = (
        subprocess.Popen(
            command, env={**os.environ, **place, "RANK": rank}, stderr=subprocess.PIPE, text=True
        )
        for rank in "01"
    )
    assert any("Stage 2 of" in line for line in first.stderr)
    second.kill()
    complaint = first.communicate(timeout=120)[1]
    second.communicate()
    assert first.returncode == 1
    assert "lost contact with another rank" in complaint
    assert "Traceback" not in complaint

    torchrun = [
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={free_port()}",
    ]
    subprocess.run(
        [sys.executable, *torchrun, *command[1:]], check=True, env={**os.environ, "GLOO_SOCKET_IFNAME": "lo"}
    )
    assert metrics_of(tmp_path / "two")["stages"][1]["cached"]

    tiedstate(*arguments("one"))
    one, two = (package.load(tmp_path / name).model for name in ("one", "two"))
    assert one.tying.table.equal(two.tying.table)
    torch.testing.assert_close(one.mixtures.means, two.mixtures.means, atol=0.01, rtol=0.001)
    assert (tmp_path / "one" / "hyp.trn").read_text() == (tmp_path / "two" / "hyp.trn").read_text()
