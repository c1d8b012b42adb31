"""Splitting the features into streams, each with its own codebooks and weights."""

import dataclasses
from dataclasses import dataclass

from tiedstate.base.errors import InputError
from tiedstate.base.settings import SettingError, Settings
from tiedstate.features.projection import stream_columns
from tiedstate.model.phone_model import joined_streams
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer


@dataclass(frozen=True)
class SplitStreams(Settings):
    """Each stream starts as the mixtures that there are, over its own columns alone.

    A model that has streams already first gets one Gaussian a state.

    Attributes:
        columns: those of each stream, as Sphinx writes them: "1-12/14-25/27-38/0,13,26". None is one stream.
    """

    columns: str | None = "0-12/13-25/26-38"

    needs = ("alignment",)
    changes = ("mixtures",)
    takes_streams = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.columns and not stream_columns(self.columns):
            raise SettingError(
                self, "columns", "numbers and ranges, with a slash between streams, as in 0-12/13-25"
            )

    @property
    def makes_streams(self) -> bool:
        return "/" in (self.columns or "")

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        model = checkpoint.model
        whole, groups = joined_streams(model), stream_columns(self.columns or f"0-{model.dims - 1}")
        if (last := max(map(max, groups))) >= model.dims:
            raise InputError(f"stage.streams.columns names column {last}, and the last is {model.dims - 1}.")
        streams = (
            dataclasses.replace(whole, means=whole.means[:, own], variances=whole.variances[:, own])
            for own in groups
        )
        projection = model.projector().matrix[[column for own in groups for column in own]]
        new = dataclasses.replace(model, projection=projection, genders={}, unadapted=None).with_streams(
            streams
        )
        return checkpoint.with_model(new)
