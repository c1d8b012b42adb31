import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.commands import data_of, metrics_of

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_finds_its_configs(source, synthetic, tmp_path):
    def pip(*arguments):
        subprocess.run(
            [sys.executable, "-m", "pip", *arguments, "-q", "--no-deps", "--no-build-isolation"], check=True
        )

    if source == "wheel":
        pip("wheel", CHECKOUT, "--wheel-dir", tmp_path)
    elif not (CHECKOUT / ".git").exists():
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    pip(
        "install",
        next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{CHECKOUT.as_uri()}",
        "--target",
        site,
    )
    assert (site / "tiedstate" / "report" / "assets" / "page.html").is_file()

    def installed(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment,
            check=True,
            capture_output=True,
            text=True,
        ).stdout

    assert installed("-c", "from tiedstate.cli.commands import *; print(CONFIG_FOLDER)").startswith(str(site))
    assert "name: ptm" in installed(site / "bin" / "tiedstate", "train", "recipe=ptm", "--help")
    if source == "wheel":  # each install compiles its kernels anew, and once shows enough
        installed(
            site / "bin" / "tiedstate",
            "train",
            *data_of(synthetic),
            "data.dev=null",
            "recipe.stages=[monophones]",
            "out=run",
        )
        assert metrics_of(tmp_path / "run")["states"] > 100
