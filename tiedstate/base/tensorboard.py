"""A job's likelihoods and final figures, for TensorBoard."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tiedstate.base.errors import InputError

_FINAL = ("wer", "gaussians_per_frame", "real_time_factor", "states", "gaussians", "weights")


class Board:
    """Passes are shown as they end. `finish` writes them all again, with those of cached stages."""

    def __init__(self, folder: Path) -> None:
        try:
            from torch.utils.tensorboard import SummaryWriter
        except ImportError as error:
            raise InputError("tensorboard= needs an extra: pip install 'tiedstate[tensorboard]'") from error
        self._open: Any = SummaryWriter
        self._folder, self._steps = folder, itertools.count(1)
        self._live: Any = None

    def add_pass(self, record: Mapping[str, float]) -> None:
        self._live = self._live or self._writer("live")
        self._live.add_scalar("pass/log_likelihood", record["log_likelihood"], next(self._steps))
        self._live.flush()

    def finish(self, metrics: Mapping[str, Any]) -> None:
        self.close()
        stages: Iterable[Mapping[str, Any]] = metrics.get("stages", [metrics])
        with self._writer("whole") as writer:
            for step, record in enumerate(
                (em_pass for stage in stages for em_pass in stage.get("passes", ())), 1
            ):
                for name in ("log_likelihood", "gaussians"):
                    writer.add_scalar(f"pass/{name}", record[name], step)
            for name in (*_FINAL, "training_cpu_seconds"):
                if metrics.get(name) is not None:
                    writer.add_scalar(f"final/{name}", metrics[name], 0)

    def close(self) -> None:
        if self._live:
            self._live.close()
            self._live = None

    def _writer(self, suffix: str) -> Any:
        # Purging hides the events of every earlier file in the folder.
        return self._open(str(self._folder), purge_step=0, filename_suffix=f".{suffix}")
