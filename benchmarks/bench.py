"""The systems that the options ask for."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.options import Options, Ours
from benchmarks.ours import Tiedstate
from benchmarks.peers.kaldi import Kaldi
from benchmarks.tasks import Task
from tiedstate.base.errors import InputError


@dataclass(frozen=True)
class Bench:
    options: Options

    @cached_property
    def task(self) -> Task:
        given = self.options
        if not (given.train and given.test and given.lexicon):
            raise InputError("Give --train, --test and --lexicon.")
        return self._task(given.train, given.test, given.lexicon, given.lm)

    @cached_property
    def self_training(self) -> Task:
        """The test speech is also the training speech."""
        given = self.options
        if not (given.test and given.lexicon):
            raise InputError("Give --test and --lexicon.")
        task = self._task(given.test, given.test, given.lexicon, None)
        return dataclasses.replace(task, train_every=given.test_every)

    @cached_property
    def an4(self) -> Task | None:
        if not self.options.an4:
            return None
        names = ("an4_train.fileids", "an4_test.fileids", "an4.dic", "an4.lm")
        return self._task(*(self.options.an4 / "etc" / name for name in names))

    @cached_property
    def variants(self) -> list[Tiedstate]:
        return [self.ours_on(self.task, system) for system in self.options.ours]

    @property
    def ours(self) -> Tiedstate:
        """The system that ratios are taken to."""
        return self.variants[0]

    @cached_property
    def kaldi(self) -> Kaldi | None:
        given = self.options
        if not given.kaldi:
            return None
        return Kaldi(given.kaldi, self.task, given.states, given.gaussians, given.kaldi_until, given.work)

    def ours_on(self, task: Task, system: Ours) -> Tiedstate:
        return Tiedstate(task, system, self.options.device, self.options.work)

    def _task(self, train: Path, test: Path, lexicon: Path, lm: Path | None) -> Task:
        return Task(
            train_path=train,
            test_path=test,
            lexicon_path=lexicon,
            lm_path=lm,
            train_every=self.options.train_every,
            test_every=self.options.test_every,
            folder=self.options.work / "audio",
        )
