"""Running the command line inside the test's process, which saves importing torch each time."""

import json

import pytest

from tiedstate.cli.main import main

# A recipe is held to its usual WER on the 110 words of `synthetic`, and five more errors.
WER_MARGIN = 5
WORKING_WER = 26 + WER_MARGIN  # that of the shortened recipes


def tiedstate(*arguments):
    main([str(argument) for argument in arguments])


def refusal(*arguments):
    """The message with which a command fails."""
    with pytest.raises(SystemExit) as failure:
        tiedstate(*arguments)
    assert isinstance(failure.value.code, str)  # which Python prints, and then exits with status 1
    return failure.value.code


def data_of(corpus):
    return f"data.train={corpus.train}", f"data.lexicon={corpus.lexicon}"


def tiny_training(corpus):
    """The cheapest job that trains a model: monophones, on the 40 seconds of test speech."""
    data = (f"data.train={corpus.test}", f"data.lexicon={corpus.lexicon}", "data.dev=null")
    stages = ("recipe.stages=[monophones]", "stage.monophones.passes=2", "stage.monophones.doublings=0")
    return ("train", *data, *stages, "threads=1")


def metrics_of(folder):
    return json.loads((folder / "metrics.json").read_text())
