import pytest

from recipes.hybrid import decode, train


@pytest.mark.slow
def test_the_hybrid_recipe_learns_the_speech_that_it_is_given(synthetic, run, tmp_path, monkeypatch):
    monkeypatch.setattr(train, "CHUNKS", 4)
    monkeypatch.setattr(train, "MIN_SPLIT_SHARE", 1 / 50)
    monkeypatch.setattr("recipes.hybrid.network.WIDTH", 96)
    monkeypatch.setattr("recipes.hybrid.network.OFFSETS", (1,))
    arguments = [str(run), str(synthetic.test), str(tmp_path / "tdnn.safetensors")]
    train.main([*arguments, "--epochs", "40"])
    assert decode.main(arguments) < 30
