import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.commands import metrics_of, tiny_training

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.slow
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
        "--no-compile",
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
    shown = installed(site / "bin" / "tiedstate", "train", "+experiment=sri", "run/sri=ptm", "--help")
    assert "name: ptm" in shown
    if source == "wheel":  # once shows enough
        for compiled in CHECKOUT.glob("tiedstate/**/*.nb[ci]"):  # kernels, which would take long to compile
            (site / compiled.relative_to(CHECKOUT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(compiled, site / compiled.relative_to(CHECKOUT))
        installed(site / "bin" / "tiedstate", *tiny_training(synthetic), "seed=3", "out=run")
        assert metrics_of(tmp_path / "run")["states"] > 100
