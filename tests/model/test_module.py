import pytest
import torch

from tests.ops.cases import random_mixtures
from tiedstate import InputError, MixtureModule
from tiedstate.ops import reference
from tiedstate.ops.ragged import row_ids

KINDS = {
    "state-clustered": {"codebooks": 7},
    "shared codebooks": {"codebooks": 3},
    "one codebook with background weights": {"codebooks": 1, "background": True},
    "some background weights": {"codebooks": 3, "background": True},
}


@pytest.fixture(params=KINDS)
def mixtures(request):
    torch.manual_seed(0)
    return random_mixtures(dims=2, largest=5, **KINDS[request.param])


def test_a_module_scores_as_its_mixtures_do_and_gives_them_back(mixtures):
    module, frames = MixtureModule(mixtures), torch.randn(9, 2)
    expected = reference.joint_log_densities(frames, mixtures).logsumexp(dim=2).float()
    torch.testing.assert_close(module(frames), expected)
    returned = module.detached_mixtures()
    module.means.data += 1
    for name in ("means", "variances", "row_weights", "background"):
        torch.testing.assert_close(getattr(returned, name), getattr(mixtures, name))
        assert type(getattr(returned, name)) is torch.Tensor
        assert not getattr(returned, name).requires_grad


def test_a_module_passes_gradcheck_in_its_frames_and_parameters(mixtures):
    module = MixtureModule(mixtures).double()
    names, values = zip(*module.named_parameters(), strict=True)

    def scores(frames, *values):
        return torch.func.functional_call(module, dict(zip(names, values, strict=True)), (frames, [2, 1]))

    frames = torch.randn(2, 2, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(scores, (frames, *values), fast_mode=True)


@pytest.mark.parametrize("size", [1, 1e3, 1e8])
def test_variances_and_weights_are_valid_after_any_step(mixtures, size):
    module = MixtureModule(mixtures)
    for parameter in module.parameters():
        parameter.data += size * torch.randn_like(parameter)
    changed = module.detached_mixtures()
    rows = changed.without_background()
    assert ((changed.variances > 0) & changed.variances.isfinite()).all()
    assert (changed.row_weights > 0).all()
    assert (changed.row_weights >= changed.background[row_ids(changed.row_offsets)]).all()
    assert (changed.background > 0).equal(mixtures.background > 0)
    torch.testing.assert_close(torch.zeros(7).index_add(0, rows.row_states, rows.row_weights), torch.ones(7))


def test_padding_is_neither_scored_nor_given_a_gradient(mixtures):
    module, frames = MixtureModule(mixtures), torch.randn(2, 5, 2)
    frames[1, 3:] = torch.nan
    scores = module(frames.requires_grad_(), torch.tensor([5, 3]))
    torch.testing.assert_close(scores[1, :3], module(frames[1, :3]))
    torch.testing.assert_close(scores[:1], module(frames[:1]))
    scores.sum().backward()
    assert not scores[1, 3:].any()
    assert not frames.grad[1, 3:].any()
    assert all(parameter.grad.isfinite().all() for parameter in module.parameters())


def test_a_module_follows_its_device():
    module = MixtureModule(random_mixtures()).to("meta")
    assert {values.device.type for values in vars(module.mixtures()).values()} == {"meta"}
    with pytest.raises(InputError, match="frames are on cpu and the module on meta"):
        module(torch.zeros(3, 5))


def test_wrong_frames_lengths_and_parameters_are_refused():
    module = MixtureModule(random_mixtures())
    with pytest.raises(InputError, match="frames of 5 dimensions"):
        module(torch.zeros(5, 4))
    for lengths in ([3], [3, 4], [3, 0], [1.0, 0.5]):
        with pytest.raises(InputError, match="2 whole numbers from 1 to 3"):
            module(torch.zeros(2, 3, 5), lengths)
    module.means.data[0, 0] = torch.nan
    with pytest.raises(InputError, match="NaN"):
        module.detached_mixtures()


@pytest.mark.parametrize("lengths", [None, torch.tensor([4, 2])])
def test_a_module_compiles_to_one_graph_with_the_same_gradients(lengths):
    torch.manual_seed(0)
    module = MixtureModule(random_mixtures(dims=2, largest=5, codebooks=3, background=True))
    frames = torch.randn(2, 4, 2)
    results = []
    for own in (module, torch.compile(module, fullgraph=True, backend="aot_eager")):
        scores = own(frames, lengths)
        results.append([scores, *torch.autograd.grad(scores.square().sum(), list(module.parameters()))])
    torch.testing.assert_close(*results)
