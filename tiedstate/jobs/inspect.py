"""Looking into a trained model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from tiedstate.base.errors import InputError
from tiedstate.base.progress import show
from tiedstate.base.settings import at_least
from tiedstate.corpus.names import safe_file_name
from tiedstate.jobs.job import Job, Metrics
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.storage import load_model
from tiedstate.recognition.recogniser import MODEL_FILE
from tiedstate.report.inspection.pictures import draw_merge_curve, draw_tree
from tiedstate.report.inspection.tables import questions_table, sizes_table, triphone_table
from tiedstate.report.inspection.triphones import parse_triphone, phone_index


@dataclass(frozen=True, kw_only=True)
class Inspect(Job):
    """Shows a model's sizes, states, questions and trees.

    Attributes:
        triphone: such as K-AE+T, whose states to show at `position` in a word.
        tree: a phone, whose trees to draw down to `depth`.
        out: the folder for pictures. A model tied bottom-up gets its merge curve there.
    """

    model: Path
    questions: Annotated[int, at_least(1)] = 10
    triphone: str | None = None
    position: str = "inside"
    tree: str | None = None
    depth: Annotated[int | None, at_least(1)] = None
    out: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tree and not self.out:
            raise InputError("tree= draws pictures. Give out=FOLDER to put them in.")

    def _run(self) -> Metrics:
        model = load_model(self.opened(self.model) / MODEL_FILE)
        if self.triphone:
            show(triphone_table(model, parse_triphone(model, self.triphone, self.position)))
        elif not self.tree:
            show(sizes_table(model))
            if model.tying.forest:
                show(questions_table(model, self.questions))
        if self.out:
            self._draw(model, self.out)
        return {}

    def _draw(self, model: AcousticModel, out: Path) -> None:
        if self.tree:
            for state in range(model.hmm_topology.state_counts[phone_index(model, self.tree)]):
                path = out / f"tree-{safe_file_name(self.tree)}-{state}.png"
                draw_tree(model, self.tree, state, path, depth=self.depth)
                show(f"Wrote {path}")
        elif model.tying.merges:
            draw_merge_curve(model, out / "merges.png")
            show(f"Wrote {out / 'merges.png'}")
        else:
            show("There is nothing to draw. Give tree=PHONE for a phone's trees.")
