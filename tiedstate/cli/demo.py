"""The three kinds of model, on speech that is synthesised on the spot."""

from dataclasses import dataclass
from pathlib import Path

from tiedstate.base.progress import show
from tiedstate.cli.api import overrides_of, run_command
from tiedstate.demo.synthetic import synthesise_corpus
from tiedstate.jobs.job import Job, Metrics
from tiedstate.jobs.report import Report


@dataclass(frozen=True, kw_only=True)
class Demo(Job):
    reads_own_output = True

    out: Path
    minutes: float
    recipes: tuple[str, ...]

    def _run(self) -> Metrics:
        show("This demo's speech is synthetic, and easier than real speech. The test voices are held out.")
        corpus = synthesise_corpus(self.out / "corpus", self.seed, train_minutes=self.minutes)
        data = (f"data.train={corpus.train}", f"data.dev={corpus.test}", f"data.lexicon={corpus.lexicon}")
        settings = (*data, *overrides_of(self.shared_settings()), "data.lm=word_loop", "tune=false")
        for recipe in self.recipes:
            show(f"Training {recipe}")
            run_command("train", f"recipe={recipe}", f"out={self.out / 'runs' / recipe}", *settings)
        return Report(runs=self.out / "runs", out=self.out / "report").run()
