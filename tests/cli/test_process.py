import subprocess
import sys

import pytest

from tiedstate.cli.arguments import Invocation

UNUSED_IN_DECODING = (
    *("av", "matplotlib", "triton", "jinja2", "tiedstate.tying", "tiedstate.training.stages"),
    *("rich.progress", "tiedstate.recognition.aligning"),
    *(f"scipy.{name}" for name in ("optimize", "sparse", "ndimage", "cluster", "special", "linalg")),
)


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)


def test_decoding_imports_nothing_slow_that_it_does_not_use():
    imported = python("import sys, tiedstate.jobs.decode; print(*sys.modules)").stdout.split()
    assert "torch" in imported
    assert not set(imported) & set(UNUSED_IN_DECODING)


def test_aligning_with_a_model_does_not_import_the_clustering_that_its_recipe_would_use():
    imported = python("import sys, tiedstate.jobs.align, tiedstate.training.stages.tie; print(*sys.modules)")
    assert "tiedstate.tying.bottom_up" in imported.stdout.split()
    assert "scipy.cluster" not in imported.stdout.split()


@pytest.mark.parametrize(
    ("result", "status", "output"),
    [("True", 0, "handler\n"), ("False", 0, "handler\nfreed\n"), ("sys.exit(3)", 3, "handler\nfreed\n")],
)
def test_a_quick_exit_runs_the_handlers_and_comes_only_after_success(result, status, output):
    done = python(
        "import atexit, sys\n"
        "from tiedstate.cli.process import run_then_exit\n"
        "kept = type('Kept', (), {'__del__': lambda _: print('freed')})()\n"
        f"run_then_exit(lambda: atexit.register(print, 'handler') and {result})"
    )
    assert (done.returncode, done.stdout) == (status, output)


def test_a_command_line_that_may_bring_other_code_or_a_sweep_is_not_plain():
    assert Invocation.parse("train", ["out=runs/hydra", "recipe=fast", "em.viterbi=true"]).is_plain
    for argument in ("+experiment=sri", "hydra.mode=MULTIRUN", "tying._target_=my.Tying", "-m", "-cn=mine"):
        assert not Invocation.parse("train", [argument]).is_plain
