"""Real processes, joined on loopback."""

import os
import socket
import subprocess
import sys

import pytest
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


@pytest.mark.slow
def test_two_ranks_sweep_to_the_model_of_one_even_if_one_is_killed(synthetic, few, tmp_path):
    def arguments(name):
        return (
            "train",
            *data_of(synthetic),
            f"data.dev={few}",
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
    # Only by then must the other rank have stored the first stage too.
    assert any("Stage 3 of" in line for line in first.stderr)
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
    sweep = ("--multirun", "states_per_phone=0,3", "tune=false,true")
    done = subprocess.run(
        [sys.executable, *torchrun, *command[1:], *sweep],
        env={**os.environ, "GLOO_SOCKET_IFNAME": "lo"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 1
    assert "2 of its 4 jobs failed" in done.stderr
    assert metrics_of(tmp_path / "two" / "states_per_phone=3,tune=False")["stages"][1]["cached"]

    tiedstate(*arguments("one"))
    folders = (tmp_path / "one", tmp_path / "two" / "states_per_phone=3,tune=True")
    one, two = (package.load(folder).model for folder in folders)
    assert one.tying.table.equal(two.tying.table)
    torch.testing.assert_close(one.mixtures.means, two.mixtures.means, atol=0.01, rtol=0.001)
    assert len({(folder / "hyp.trn").read_text() for folder in folders}) == 1
