"""Training in which each rank adds in an order of its own, as CUDA does. For torchrun to start."""

import sys
from pathlib import Path

import torch

from tests.training.planted import LEXICON, blank, planted_speech
from tiedstate.base import ranks
from tiedstate.base.cache import Cache
from tiedstate.base.devices import CPU
from tiedstate.model.storage import save_model
from tiedstate.training.recipe import Recipe, Step, run_recipe
from tiedstate.training.stages.flat_start import FlatStart
from tiedstate.training.stages.grow import Grow, Reestimate
from tiedstate.training.stages.share import Share
from tiedstate.training.stages.tie import Tie
from tiedstate.training.trainer import Trainer
from tiedstate.tying.tree import TreeTying

STAGES = (
    FlatStart(passes=4),
    Tie(TreeTying()),
    Grow(gaussians=90),
    Share(gaussians=40, sizes="equal"),
    Reestimate(),
)


def main(out):
    add, generator = torch.Tensor.index_add_, torch.Generator().manual_seed(ranks.rank())

    def in_any_order(values, dim, index, source, **options):
        order = torch.randperm(len(index), generator=generator)
        return add(values, dim, index[order], source.index_select(dim, order), **options)

    torch.Tensor.index_add_ = in_any_order
    recipe = Recipe("drifting", tuple(Step(type(stage).__name__, stage) for stage in STAGES))
    checkpoint, _ = run_recipe(recipe, blank(), Trainer(planted_speech()[0], LEXICON), Cache(out / "cache"))
    save_model(checkpoint.model, out / f"rank{ranks.rank()}")


if __name__ == "__main__":
    with ranks.joined_job(CPU):
        main(Path(sys.argv[1]))
