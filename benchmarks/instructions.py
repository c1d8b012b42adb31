"""The instructions that the CUDA kernels execute for each frame of an EM pass, counted without a GPU.

    TIEDSTATE_PTX=folder python -m benchmarks.instructions RUN CORPUS

TIEDSTATE_PTX names the folder that holds `ptx_on_cpu`, which runs the compiled kernels thread by thread.
It counts PTX instructions over all threads, idle ones too. That is a measure of work, and not of time.
"""

import argparse
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from benchmarks.compiled import compiled_kernels
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base.threads import use_threads
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Corpus
from tiedstate.features.extract import extract
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer

_ALIGNMENT_MARGIN = 16


def launches_of_a_pass(run: Path, corpus: Path, utterances: int) -> tuple[list[Any], int]:
    """The launches of one EM pass over some utterances spread through the corpus, and its frames."""
    recogniser, spoken = Recogniser.load(run), read_corpus(corpus).utterances
    model, lexicon = recogniser.model, recogniser.lexicon
    sample = Corpus(spoken[:: max(len(spoken) // utterances, 1)][:utterances])
    speech = TranscribedSpeech.of(
        extract(sample, model.front_end, None), lexicon, model.hmm_topology.min_frames
    )
    trainer = Trainer(speech, lexicon)
    aligner = trainer.aligner(Checkpoint(model))
    aligner.realign(model, _ALIGNMENT_MARGIN)
    with compiled_kernels() as launches:
        frames = round(trainer.expect(aligner, model).frames)
    return launches, frames


def table_of(launches: list[Any], frames: int) -> Table:
    by_kernel = defaultdict(list)
    for launch in launches:
        by_kernel[launch.kernel].append(launch)
    columns = ("kernel", "instructions", "bytes loaded", "atomic bytes", "registers")
    table = Table(*columns, title=f"For each of {frames:,} frames", box=None)
    for name, group in (by_kernel | {"all": launches}).items():
        counts = ((launch.instructions, launch.loaded_bytes, launch.atomic_bytes) for launch in group)
        per_frame = (f"{sum(column) / frames:,.0f}" for column in zip(*counts, strict=True))
        table.add_row(name, *per_frame, str(max(launch.registers for launch in group)))
    return table


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=Path, help="a run folder")
    parser.add_argument("corpus", type=Path, help="transcribed speech")
    parser.add_argument("--utterances", type=int, default=5, help="how many of them to use")
    options = parser.parse_args(arguments)
    if not os.environ.get("TIEDSTATE_PTX"):
        parser.error("set TIEDSTATE_PTX to the folder that holds ptx_on_cpu")
    if options.utterances < 1:
        parser.error("--utterances must be at least 1")
    with use_threads(1):
        Console().print(table_of(*launches_of_a_pass(options.run, options.corpus, options.utterances)))


if __name__ == "__main__":
    main()
