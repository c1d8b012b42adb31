import pytest
import torch

from recipes.hybrid import decode, train
from recipes.hybrid.denominator import LEAK, Denominator


@pytest.mark.slow
def test_the_hybrid_recipe_learns_the_speech_that_it_is_given(synthetic, run, tmp_path, monkeypatch):
    monkeypatch.setattr(train, "CHUNKS", 4)
    monkeypatch.setattr("recipes.hybrid.network.WIDTH", 96)
    monkeypatch.setattr("recipes.hybrid.network.OFFSETS", (1,))
    arguments = [str(run), str(synthetic.test), str(tmp_path / "tdnn.safetensors")]
    train.main([*arguments, "--epochs", "40"])
    assert decode.main(arguments) < 30


def test_the_denominators_posteriors_match_path_enumeration():
    torch.manual_seed(0)
    targets, scores = torch.tensor([0, 0, 1, 1, 1, 2, 2, 2, 0] * 5), torch.randn(4, 3, 2, requires_grad=True)
    denominator = Denominator(targets, 3, 1)
    prior = denominator.prior[:, 0]
    transitions = denominator.from_next.to_dense() + LEAK * prior
    assert transitions[0, 1] == pytest.approx(5 / 14, abs=LEAK)
    paths = torch.cartesian_prod(*[torch.arange(3)] * 4)
    weights = prior[paths[:, 0]] * transitions[paths[:, :-1], paths[:, 1:]].prod(dim=1)
    (scores[torch.arange(4), paths].sum(dim=1) + weights.log()[:, None]).logsumexp(dim=0).sum().backward()
    torch.testing.assert_close(denominator.posteriors(scores), scores.grad)
