"""Config keys of earlier releases keep working."""

from dataclasses import dataclass

import pytest
import yaml

from tests.cli.commands import refusal, tiedstate
from tiedstate.cli.building import build


@pytest.fixture
def composed(tmp_path, capsys):
    def compose(text, *overrides):
        (tmp_path / "mine.yaml").write_text(f"defaults: [train, _self_]\n{text}")
        tiedstate("train", "-cd", tmp_path, "-cn", "mine", "--cfg=job", "--resolve", *overrides)
        return yaml.safe_load(capsys.readouterr().out)

    return compose


@pytest.mark.parametrize(
    ("text", "overrides", "width"),
    [
        ("em: {margin: 5}", [], 5),
        ("em: {margin: 5}", ["em.band_width=6"], 6),
        ("em: {band_width: 5}", ["em.margin=3"], 3),
        ("", ["em.band_width=6", "++em.margin=7"], 7),
        ("", ["em={viterbi:true,margin:8}"], 8),
        ("", ["~em.margin"], None),
        ("", ["+state_price=9", "em.band_width=${state_price}"], 9),
        ("mdl_weight: 2\nem: {margin: '${oc.select:state_price,1}'}", [], 2),
        ("data: {share: 1}\nem: {margin: '${..data.share}'}", [], 1),
    ],
)
def test_old_and_new_keys_mix_with_hydras_precedence(text, overrides, width, composed):
    em = composed(text, *overrides)["em"]
    assert (em.get("band_width"), "margin" in em) == (width, False)


def test_a_file_in_a_group_is_read_at_its_place(composed, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "half.yaml").write_text("share: 0.5")
    assert composed("", "+data=half")["data"]["fraction"] == 0.5


def test_a_file_that_gives_both_names_is_refused(tmp_path):
    (tmp_path / "mine.yaml").write_text("em: {margin: 1, band_width: 2}")
    assert "mine.yaml: band_width is given twice" in refusal("train", "-cd", tmp_path, "-cn", "mine")


def test_a_users_class_may_have_a_field_of_either_name():
    @dataclass
    class Own:
        least_gain: float = 0.0
        min_frames: int = 0

    assert build(Own, {"min_gain": 2.0, "min_frames": 3}) == Own(2.0, 3)
