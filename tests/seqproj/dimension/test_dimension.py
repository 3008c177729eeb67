import pytest

from seqproj import required_dim

# ε, δ, T, and the dimension by Theorem 6, by the sharp rule and for Gaussian vectors.
REFERENCE = [
    (0.5, 0.05, 1, 355, 89, 37),
    (0.5, 0.05, 10**3, 951, 161, 98),
    (0.5, 0.05, 10**6, 1614, 179, 116),
    (0.25, 0.05, 10**4, 3906, 561, 393),
    (0.2, 0.01, 10**5, 7737, 1077, 827),
    (0.1, 0.01, 10**6, 32421, 4034, 3322),
]


@pytest.mark.parametrize(("eps", "delta", "horizon", "theorem", "sharp", "gaussian"), REFERENCE)
def test_each_rule_gives_its_reference_value(eps, delta, horizon, theorem, sharp, gaussian):
    assert required_dim(eps, delta, horizon) == theorem
    assert required_dim(eps, delta, horizon, method="sharp") == sharp
    assert required_dim(eps, delta, horizon, method="sharp", distribution="gaussian") == gaussian
    assert required_dim(eps, delta, horizon, distribution="gaussian") == gaussian


def test_the_theorem_uses_every_constant():
    assert required_dim(0.3, 0.01, 5000, c_x=4, x0=0.5, c0=2) == 7348


@pytest.mark.parametrize("case", [{"distribution": "gaussian"}, {"n_features": 3}])
def test_the_theorem_refuses_what_it_does_not_cover_and_says_what_to_do(case):
    with pytest.raises(ValueError, match="leave method out"):
        required_dim(0.5, 0.05, 10, method="theorem", **case)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("eps", 1),
        ("eps", 1e-300),
        ("delta", 0),
        ("horizon", 0),
        ("horizon", 2.5),
        ("x0", 0),
        ("c_x", -1),
        ("c0", 0),
        ("method", "best"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"^{name}"):
        required_dim(**{"eps": 0.5, "delta": 0.05, "horizon": 10, name: value})
