import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from seqproj import PosteriorFactor

torch = pytest.importorskip("torch")

from seqproj.agents.nn import (  # noqa: E402
    HyperLinear,
    HyperNetwork,
    IndexedValues,
    perturbed_loss,
    sample_index,
    sample_perturbation,
)

SAMPLERS = [(sample_index, name) for name in ("gaussian", "sphere", "coordinate")] + [
    (sample_perturbation, name) for name in ("sphere", "coin", "gaussian")
]


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def normal(*shape, seed=0):
    return torch.randn(shape, generator=seeded(seed), dtype=torch.float64)


@pytest.mark.parametrize("exact", [True, False], ids=["exact average", "given indices"])
def test_gradient_steps_on_linear_data_reach_the_posteriors_mean_and_factor(exact):
    n, d, dim, ridge, sigma = 40, 5, 6, 2.0, 0.7
    x, y = normal(n, d, seed=1), 3 * normal(n, seed=2)
    posterior = PosteriorFactor(d, dim, ridge=ridge, noise_std=sigma, seed=0)
    layer = HyperLinear(d, 1, dim, generator=seeded(), dtype=torch.float64)
    layer.prior_weight[0] = torch.tensor(posterior.factor.T)
    z = torch.zeros(n, 1, dim, dtype=torch.float64)
    for row in range(n):
        posterior.update(x[row], y[row])
        z[row, 0] = torch.tensor(posterior.projector.last_z)

    axes = math.sqrt(dim) * torch.eye(dim, dtype=torch.float64)
    index = None if exact else torch.cat([axes, -axes])
    optimiser = torch.optim.SGD(layer.parameters(), lr=0.3)
    for _ in range(150):
        optimiser.zero_grad()
        (perturbed_loss(layer(x), y[:, None], z, sigma, index) + ridge / n * layer.penalty()).backward()
        optimiser.step()

    mean, factor = layer(torch.eye(d, dtype=torch.float64))
    assert_allclose(mean[:, 0].detach(), posterior.mean, atol=1e-9)
    assert_allclose(factor[:, 0].detach(), posterior.factor, atol=1e-9)


@pytest.mark.parametrize(("sample", "distribution"), SAMPLERS)
def test_a_sampler_has_mean_0_and_its_stated_covariance(sample, distribution):
    n, dim = 40_000, 4
    draws = sample(n, dim, distribution=distribution, generator=seeded(), dtype=torch.float64).numpy()
    draws = draws * (math.sqrt(dim) if sample is sample_perturbation else 1)
    # No product has a variance above 3, so this is five standard errors: a chance of 6e-7 for each entry.
    tolerance = 5 * math.sqrt(3 / n)
    assert_allclose(draws.mean(0), 0, atol=tolerance)
    assert_allclose(draws.T @ draws / n, np.eye(dim), atol=tolerance)
    assert np.allclose((draws**2).sum(1), dim) == (distribution != "gaussian")
    assert set((draws != 0).sum(1)) == {1 if distribution == "coordinate" else dim}
    assert np.allclose(abs(draws), 1) == (distribution == "coin")


@pytest.mark.parametrize(("sample", "distribution"), SAMPLERS)
def test_a_sampler_draws_from_the_given_generator_alone(sample, distribution):
    before = torch.get_rng_state()
    first, again, other = (sample(9, 4, distribution=distribution, generator=seeded(seed)) for seed in (1, 1, 2))
    assert first.equal(again)
    assert not first.equal(other)
    assert torch.get_rng_state().equal(before)


# "meta" is the one device besides the CPU that every machine has.
@pytest.mark.parametrize("device", ["cpu", "meta"])
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize("moved", [False, True], ids=["built there", "moved there"])
def test_the_parts_stay_on_their_device_and_in_their_dtype(device, dtype, moved):
    place = {"device": device, "dtype": dtype}
    layer = HyperLinear(3, 2, 4, generator=seeded(), **({} if moved else place))
    layer = layer.to(**place) if moved else layer
    index, z = sample_index(4, generator=seeded(), **place), sample_perturbation(5, 4, generator=seeded(), **place)
    values = layer(torch.ones(5, 3, **place))
    taken = values.select(torch.zeros(5, dtype=torch.int64, device=device))
    loss = perturbed_loss(taken, torch.ones(5, **place), z, 0.1)
    tensors = [*layer.state_dict().values(), index, z, *values, values.at(index), loss]
    assert {(tensor.device.type, tensor.dtype) for tensor in tensors} == {(device, dtype)}


def test_a_layer_is_built_from_the_given_generator_alone():
    before = torch.get_rng_state()
    first, again, other = (HyperLinear(3, 2, generator=seeded(seed))(torch.ones(3)) for seed in (1, 1, 2))
    assert all(map(torch.equal, first, again))
    assert not any(map(torch.equal, first, other))
    assert torch.get_rng_state().equal(before)


def test_an_untrained_layer_has_the_deviation_prior_scale_on_each_weight():
    factor = HyperLinear(3, 2, prior_scale=7, generator=seeded())(torch.eye(3)).factor
    assert_allclose(factor.detach().norm(dim=-1), 7, rtol=1e-6)


def network(seed):
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        return HyperNetwork(torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.BatchNorm1d(8)), HyperLinear(8, 2, 4))


def test_a_state_dict_carries_the_prior_too():
    first, second, inputs = network(1), network(2), normal(5, 3).float()
    assert not first(inputs).factor.allclose(second(inputs).factor)
    second.load_state_dict(first.state_dict())
    assert all(map(torch.equal, first(inputs), second(inputs)))


def test_training_changes_everything_but_the_prior():
    model = network(1).train()
    before = {name: tensor.clone() for name, tensor in model.state_dict().items()}
    optimiser = torch.optim.AdamW(model.parameters())
    perturbed_loss(model(normal(5, 3).float()), torch.ones(5, 2), torch.ones(5, 2, 4), 1).backward()
    optimiser.step()
    unchanged = {name for name, tensor in model.state_dict().items() if tensor.equal(before[name])}
    assert unchanged == {name for name in before if "prior" in name}


@pytest.mark.parametrize("shape", [(4,), (5, 4), (7, 5, 4), (7, 1, 4)])
def test_values_are_affine_in_the_index_and_broadcast(shape):
    values, index = IndexedValues(normal(5, 2), normal(5, 2, 4, seed=1)), normal(*shape, seed=2)
    assert_allclose(values.at(index), values.mean + (values.factor * index[..., None, :]).sum(-1))


def test_select_takes_each_rows_own_action():
    values, actions = IndexedValues(normal(3, 2), normal(3, 2, 4, seed=1)), torch.tensor([1, 0, 1])
    assert all(map(torch.equal, values.select(actions), (part[range(3), actions] for part in values)))


def test_the_loss_is_the_mean_square_of_the_perturbed_error_and_spares_the_targets():
    values = IndexedValues(normal(5).requires_grad_(), normal(5, 4, seed=1))
    targets, z, indices = normal(5, seed=2).requires_grad_(), normal(5, 4, seed=3), normal(7, 4, seed=4)
    errors = torch.stack([values.at(index) - targets - 0.3 * z @ index for index in indices])
    loss = perturbed_loss(values, targets, z, 0.3, indices)
    assert loss.item() == pytest.approx(errors.square().mean().item())
    loss.backward()
    assert targets.grad is None


VALUES = IndexedValues(torch.zeros(5), torch.zeros(5, 4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sample_index(), "shape must"),
        (lambda: sample_index(3, 0), "dim must"),
        (lambda: sample_index(4, distribution="coin"), "distribution must"),
        (lambda: sample_perturbation(4, generator=0), "generator must"),
        (lambda: sample_perturbation(4, dtype=torch.int64), "dtype must"),
        (lambda: HyperLinear(0, 2), "in_features must"),
        (lambda: HyperLinear(3, 2, prior_scale=-1), "prior_scale must"),
        (lambda: HyperLinear(10**6, 10**6), "would need"),
        (lambda: HyperLinear(3, 2, generator=seeded())(torch.ones(5, 4)), "features must have shape"),
        (lambda: HyperNetwork(torch.nn.Identity(), torch.nn.Identity()), "head must"),
        (lambda: VALUES.at(torch.ones(3)), "index must"),
        (lambda: VALUES.select(torch.zeros(5, 1)), "actions must"),
        (lambda: perturbed_loss(VALUES, torch.zeros(5, 1), torch.zeros(5, 4), 1), "targets must"),
        (lambda: perturbed_loss(VALUES, torch.zeros(5), torch.zeros(4), 1), "z must"),
        (lambda: perturbed_loss(VALUES, torch.zeros(5), torch.zeros(5, 4), 0), "noise_std must"),
        (lambda: perturbed_loss(VALUES, torch.zeros(5), torch.zeros(5, 4), 1, torch.ones(4)), "index must"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
