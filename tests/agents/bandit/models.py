"""Reward models as a user would write them, with nothing from the package."""

import numpy as np


class Ridge:
    """Bayesian ridge regression with noise 1 for each output, and a factor through a random projection."""

    def __init__(self, n_outputs, d, dim=32, seed=0):
        self.rng = np.random.default_rng(seed)
        self.precision, self.targets = np.tile(np.eye(d), (n_outputs, 1, 1)), np.zeros((n_outputs, d, 1 + dim))
        self.targets[..., 1:] = self.rng.normal(size=(n_outputs, d, dim)) / dim**0.5

    def predict(self, x):
        with np.errstate(all="ignore"):
            both = np.einsum("nd,odm->nom", np.array(x, dtype=float), np.linalg.solve(self.precision, self.targets))
        return both[..., 0], both[..., 1:]

    def update(self, x, outputs, rewards, weights):
        for row, output, reward, weight in zip(np.array(x, dtype=float), outputs, rewards, weights, strict=True):
            z = self.rng.normal(size=self.targets.shape[-1] - 1) / (self.targets.shape[-1] - 1) ** 0.5
            self.precision[output] += weight * np.outer(row, row)
            self.targets[output] += np.outer(row, [weight * reward, *weight**0.5 * z])


class TwoMethods:
    """Another model, with its short cuts out of sight."""

    def __init__(self, model):
        self.inner, self.independent_outputs = model, getattr(model, "independent_outputs", False)

    def predict(self, x):
        return self.inner.predict(x)

    def update(self, x, outputs, rewards, weights):
        self.inner.update(x, outputs, rewards, weights)


class Fixed:
    """Gives one answer, and keeps what it was given."""

    def __init__(self, mean, factor):
        self.answer, self.asked, self.taught = (mean, factor), [], []

    def predict(self, x):
        self.asked.append(x)
        return self.answer

    def update(self, *arguments):
        self.taught.append(arguments)


class Tally:
    """Each arm's sum of rewards, with every method that is optional."""

    def __init__(self, n_outputs):
        self.sums, self.before, self.seed = np.zeros(n_outputs), 0.0, None

    def predict(self, x):
        return np.tile(self.sums, (len(x), 1)), np.tile(np.eye(len(self.sums)), (len(x), 1, 1))

    def update(self, x, outputs, rewards, weights):
        np.add.at(self.sums, outputs, weights * rewards)

    def is_batch(self, x):
        return isinstance(x, list)

    def add_output(self):
        self.sums = np.append(self.sums, 0.0)

    def drop_output(self, position):
        self.sums = np.delete(self.sums, position)

    def forget(self, gamma):
        self.sums *= gamma

    def reseed(self, seed):
        self.seed = seed

    def spawn(self, n):
        shards = [Tally(len(self.sums)) for _ in range(n)]
        for shard in shards:
            shard.sums, shard.before = self.sums.copy(), self.sums.copy()
        return shards

    def merge(self, shard):
        self.sums += shard.sums - shard.before

    def state_dict(self):
        return {"sums": self.sums}

    def load_state_dict(self, state):
        self.sums = state["sums"]
