"""What the default rule makes of observations that are wild, far from 0, codes or images."""

import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete

from tests.agents.deep.worlds import OneStep, future, reloaded, saved, split, torch


def sign(offset=0.0, wild=None, dtype=np.float64):
    """The right action is the sign of a standard normal number. `wild` is the hundredth reading."""
    numbers = np.random.default_rng(0).normal(size=(5000, 1))
    env = OneStep(
        Box(-np.inf, np.inf, (1,), dtype), numbers + offset, lambda at, act: float(act == (numbers[at, 0] > 0))
    )
    reset, count = env.reset, iter(range(1, 10**6))
    env.reset = lambda **options: (
        (np.array([wild]), reset(**options)[1]) if next(count) == 100 and wild else reset(**options)
    )
    return env


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [{"wild": -9999.0}, {"wild": 1e15, "dtype": np.float32}, {"offset": 1.7e9}])
def test_neither_a_wild_reading_nor_an_offset_blinds_it(trouble):
    agent, numbers = split(sign(**trouble), batch_size=32, learning_rate=0.01).learn(500), np.linspace(-2, 2, 200)
    assert np.mean(agent.predict(numbers[:, None] + trouble.get("offset", 0))[0] == (numbers > 0)) > 0.9


@pytest.mark.parametrize("n_observations", [3, 5000])
def test_the_scaling_moves_only_while_new_observations_arrive(n_observations):
    env = OneStep(Box(-9, 9, (1,)), np.random.default_rng(0).normal(size=(n_observations, 1)), lambda *_: 0.0)
    agent = split(env).learn(100)
    before = saved(agent)["scaling.figures"]
    after = saved(reloaded(agent, env=env).learn(130))["scaling.figures"]
    assert np.array_equal(before, after) == (n_observations == 3)


def test_codes_in_bytes_are_read_as_they_are_in_int64():
    grids = np.random.default_rng(0).integers(3, size=(50, 7, 7, 3))
    envs = [
        OneStep(Box(0, 255, (7, 7, 3), dtype), grids.astype(dtype), lambda at, act: float(act == grids[at, 3, 3, 0]))
        for dtype in (np.uint8, np.int64)
    ]
    as_bytes, as_integers = (split(env).learn(30).values(grids).mean.numpy() for env in envs)
    assert as_bytes.std() > 0.001
    assert as_bytes == pytest.approx(as_integers, abs=1e-4)


def camera(shape):
    image, rng = Box(0, 255, shape, np.uint8), np.random.default_rng(0)
    frames = [{"image": rng.integers(256, size=shape, dtype=np.uint8), "gear": k, "speed": [k / 2]} for k in range(3)]
    return OneStep(Dict(image=image, gear=Discrete(3), speed=Box(0, 9, (1,))), frames, lambda at, act: float(at == act))


@pytest.mark.parametrize(
    ("shape", "channels"), [((64, 64, 3), 3), ((4, 20, 16), 4), ((16, 16), 1), ((2, 16, 16, 3), 6)]
)
def test_an_image_in_a_dict_gets_convolutions_and_the_rest_passes_them_by(shape, channels):
    agent = split(env := camera(shape)).learn(10)
    first, inputs = agent.network["value"].features[0], []
    first.stacks[0].register_forward_pre_hook(lambda _, given: inputs.append(given[0]))
    agent.predict(env.observations[1], deterministic=False)
    assert inputs[0].shape[:2] == (1, channels)
    assert sorted((255 * inputs[0]).round().flatten().tolist()) == sorted(env.observations[1]["image"].flatten())
    assert first(torch.zeros(1, np.prod(shape) + 4)).shape[1] == 4 + first.stacks[0](inputs[0]).shape[1]
    assert future(reloaded(agent, env=camera(shape)), 4) == future(agent, 4)


@pytest.mark.slow
def test_it_learns_which_half_of_new_images_holds_a_bright_spot():
    rng = np.random.default_rng(0)
    images, spots = rng.integers(60, size=(1200, 16, 16, 3), dtype=np.uint8), rng.integers(6, size=(1200, 2))
    for number, (row, column) in enumerate(spots + [[0, 0], [0, 8]] * 600):
        images[number, 2 * row : 2 * row + 3, column : column + 3] = 255
    env = OneStep(Box(0, 255, (16, 16, 3), np.uint8), images[:1000], lambda at, act: float(act == at % 2))
    agent = split(env, batch_size=32, hidden=[32]).learn(600)
    assert np.mean(agent.predict(images[1000:])[0] == np.arange(200) % 2) > 0.9


@pytest.mark.parametrize(("brightest", "expected"), [(200, 200 / 255), (2, 2 / 3)])
def test_your_own_network_gets_bytes_from_0_to_1(brightest, expected):
    env = OneStep(Box(0, 255, (2, 2), np.uint8), [np.full((2, 2), brightest, np.uint8)], lambda *_: 1.0)
    agent, inputs = split(env, features=torch.nn.Flatten()).learn(10), []
    agent.network["value"].features.register_forward_pre_hook(lambda _, given: inputs.append(given[0]))
    agent.learn(1)
    assert inputs[0].numpy() == pytest.approx(np.full((1, 2, 2), expected))


@pytest.mark.parametrize("rule", ["split", "published"])
def test_lazy_layers_get_their_weights_from_the_seed(rule):
    before = torch.get_rng_state()
    agents = [split("CartPole-v1", rule=rule, features=torch.nn.LazyLinear(8), seed=seed) for seed in (0, 0, 1)]
    first, again, other = (
        [each for name, each in saved(agent).items() if "features.weight" in name] for agent in agents
    )
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first[0], other[0])
    assert torch.equal(torch.get_rng_state(), before)
