import dataclasses
import json

import pytest
import torch
from safetensors.torch import save_file

from tests.ops.cases import random_mixtures
from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.features.external import ExternalFeatures
from tiedstate.features.front_end import FrontEnd
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.storage import load_model, save_model
from tiedstate.model.tying import Tying


@pytest.fixture
def model():
    torch.manual_seed(0)
    return AcousticModel(
        phones=("SIL", "SPN", 'ʃ"'),
        tying=Tying.monophones(3, 2),
        mixtures=random_mixtures(states=6, background=True),
        self_loop=0.1 + 0.8 * torch.rand(3, 2),
        occupancy=torch.rand(6),
        genders={"f": random_mixtures(states=6), "m": random_mixtures(states=6)},
        unadapted=random_mixtures(states=6),
        front_end=FrontEnd(sample_rate=8000, cepstra=4),
        projection=torch.randn(5, 12),
    )


def test_a_model_is_read_back_whole(model, tmp_path):
    save_model(model, tmp_path / "model")
    assert fingerprint(load_model(tmp_path / "model")) == fingerprint(model)


def test_a_model_of_external_features_is_stored_without_its_extractor(model, tmp_path):
    features = ExternalFeatures(0.02, dims=5, deltas=False, probe=(0.5, 2.0), extractor=torch.nn.Identity())
    save_model(dataclasses.replace(model, front_end=features, projection=None), tmp_path / "model")
    loaded = load_model(tmp_path / "model").front_end
    assert (loaded, loaded.extractor) == (features, None)


@pytest.mark.parametrize("kept", [0, 5, 300, -1])
def test_a_truncated_model_is_refused_by_name(model, tmp_path, kept):
    path = tmp_path / "cut"
    save_model(model, path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="cut: this file is cut short"):
        load_model(path)


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        (None, "not a tiedstate model"),
        ({"tiedstate acoustic model": json.dumps({"format_version": 99})}, "newer format 99"),
    ],
)
def test_a_foreign_or_newer_file_is_refused(tmp_path, metadata, message):
    save_file({"weight": torch.ones(2)}, tmp_path / "model", metadata)
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model")


@pytest.mark.parametrize(
    ("field", "value"),
    [("row_gaussians", 999), ("row_gaussians", -1), ("means", torch.nan), ("variances", 0)],
)
def test_a_damaged_model_never_reaches_compiled_code(model, tmp_path, field, value):
    damaged = getattr(model.mixtures, field).clone()
    damaged[0] = value
    save_model(
        dataclasses.replace(model, mixtures=dataclasses.replace(model.mixtures, **{field: damaged})),
        tmp_path / "model",
    )
    with pytest.raises(InputError, match="Copy it again"):
        load_model(tmp_path / "model")
