"""What `tiedstate align` does with the TextGrids that a person corrected."""

import logging
from pathlib import Path

from tiedstate.align.alignment import Alignment
from tiedstate.align.offsets import with_offsets
from tiedstate.base import ranks
from tiedstate.base.files import write_list
from tiedstate.features.store import Features
from tiedstate.interop.references import ReferenceFiles
from tiedstate.jobs.job import Metrics
from tiedstate.scoring.boundaries import boundary_errors, mean_error

_UNUSED_FILE = "unused_references.txt"
_PROBLEMS_SHOWN = 10
_log = logging.getLogger(__name__)


def check_against(
    files: ReferenceFiles, cepstra: Features, alignments: dict[int, Alignment], learn: bool, out: Path
) -> tuple[dict[int, Alignment], Metrics]:
    """The alignments to write, which have the learnt offsets if those help, and their boundary errors."""
    paired = files.pair(cepstra.utterances, alignments)
    _list_problems(paired.problems, out / _UNUSED_FILE)
    references = paired.references
    _log.info("%d TextGrids correct %d utterances.", paired.files_used, len(references))
    if paired.unpaired:
        _log.warning("%d of their labels pair with no word or phone, and are not scored.", paired.unpaired)
    if paired.untouched:
        _log.info("%d of their labels lie where nothing was moved, and are not scored.", paired.untouched)
    metrics: Metrics = {
        "files_used": paired.files_used,
        "files_unused": len(files.checksums) - paired.files_used,
        "utterances": len(references),
        "labels_unpaired": paired.unpaired,
        "labels_untouched": paired.untouched,
        "offsets_applied": False,
    }
    if not references:
        return alignments, metrics
    metrics["as_aligned"] = boundary_errors(alignments, references)
    if not learn:
        return alignments, metrics
    starts = {index: cepstra.utterances[index].start for index in alignments}
    spans = {index: (start, start + cepstra.durations[index]) for index, start in starts.items()}
    moved = with_offsets(alignments, references, spans)
    metrics["held_out"] = boundary_errors(moved, references)
    if mean_error(metrics["held_out"]) >= mean_error(metrics["as_aligned"]):
        _log.info("No offsets are applied, since they did not lower the held-out error. Correct more files.")
        return alignments, metrics
    _log.info("The offsets that they show are applied to all %d utterances.", len(moved))
    return moved, metrics | {"offsets_applied": True}


def _list_problems(problems: list[str], path: Path) -> None:
    for problem in problems[:_PROBLEMS_SHOWN]:
        _log.warning("Not used: %s", problem)
    if ranks.rank() == 0:
        write_list(path, problems)
        if problems:
            _log.warning("All %d references that were not used are listed in %s.", len(problems), path)
