"""What a few corrected files gain for the other files, beside the error that `tiedstate align` would report.

    python -m benchmarks.offsets ALIGNED REFERENCE...

ALIGNED is the `out` of `tiedstate align`, run without `data.reference`. Each REFERENCE is a folder of
corrected TextGrids.
"""

import argparse
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from tiedstate.align.alignment import Alignment
from tiedstate.align.offsets import with_offsets
from tiedstate.align.reference import Reference
from tiedstate.corpus.audio import duration
from tiedstate.corpus.utterance import Seconds, Utterance
from tiedstate.interop.alignment_json import from_json
from tiedstate.interop.references import ReferenceFiles
from tiedstate.scoring.boundaries import TIERS, boundary_errors, mean_error

DRAWS = 10
COUNTS = (5, 20, 100)


@dataclass(frozen=True)
class Corrected:
    """Whole files that have both an alignment and a reference."""

    alignments: dict[int, Alignment]
    references: dict[int, Reference]
    spans: dict[int, tuple[Seconds, Seconds]]
    speakers: dict[int, str]

    @classmethod
    def read(cls, aligned: Path, folders: Sequence[Path]) -> Self:
        records = json.loads((aligned / "alignments.json").read_bytes())["utterances"]
        utterances = [Utterance(record["id"], Path(record["audio"]), record["speaker"]) for record in records]
        alignments, references = dict(enumerate(map(from_json, records))), {}
        for folder in folders:
            references |= (
                ReferenceFiles.read(folder, aligned, utterances).pair(utterances, alignments).references
            )
        return cls(
            {index: alignments[index] for index in references},
            references,
            {index: (0, duration(utterances[index])) for index in references},
            {index: utterances[index].speaker for index in references},
        )

    def trial(self, given: Iterable[int], among: Iterable[int]) -> list[float]:
        """The mean errors of words and phones: of the rest before and after, and as reported for `given`."""
        before = {index: self.alignments[index] for index in among}
        known = {index: self.references[index] for index in given}
        rest = {index: self.references[index] for index in before if index not in known}
        after = with_offsets(before, known, self.spans)
        if mean_error(boundary_errors(after, known)) >= mean_error(boundary_errors(before, known)):
            after = before
        scored = boundary_errors(before, rest), boundary_errors(after, rest), boundary_errors(after, known)
        return [errors[tier]["mean_ms"] for errors in scored for tier in TIERS]


def trials(files: Corrected) -> dict[str, list[list[float]]]:
    rng, every = np.random.default_rng(0), sorted(files.references)
    doubtful = sorted(every, key=lambda index: files.alignments[index].score)
    voices = [
        [i for i in every if files.speakers[i] == name] for name in sorted(set(files.speakers.values()))
    ]
    return {
        **{
            f"{count} at random": [files.trial(rng.choice(every, count, False), every) for _ in range(DRAWS)]
            for count in COUNTS
        },
        "the 20 most doubtful": [files.trial(doubtful[:20], every)],
        "10 of one speaker, for that speaker": [
            files.trial(rng.choice(own, 10, False), own) for own in voices for _ in range(DRAWS)
        ],
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("aligned", type=Path)
    parser.add_argument("reference", type=Path, nargs="+")
    arguments = parser.parse_args()
    print(
        "| corrected files | the rest, before | the rest, after | reported | worse |\n|---|---|---|---|---|"
    )
    for name, figures in trials(Corrected.read(arguments.aligned, arguments.reference)).items():
        cells = (f"{words:.1f} / {phones:.1f}" for words, phones in np.mean(figures, axis=0).reshape(-1, 2))
        worse = sum(after > before for _, before, _, after, _, _ in figures)
        print(f"| {name} | {' | '.join(cells)} | {worse} of {len(figures)} |")


if __name__ == "__main__":
    main()
