"""What a sparse agent says about itself."""

from dataclasses import asdict, dataclass

from seqproj._support.limits import readable_size


@dataclass(frozen=True)
class SparseReport:
    """A sparse agent's state at one moment. It prints as a few sentences.

    Attributes:
        t: Steps so far.
        dim: M.
        n_weights: The pairs of a feature and an output that have been learned.
        n_bytes: Their memory, with their names and the room to spare.
        noise_std: The σ in use.
        exploration: The scale of the random part, now.
        forgot: Whether `forget` or `prune` has changed the model.
        guaranteed: Always False, since no band is promised or watched.
    """

    t: int
    dim: int
    n_weights: int
    n_bytes: int
    noise_std: float
    exploration: float
    forgot: bool
    guaranteed: bool = False

    def as_dict(self) -> dict[str, int | float | bool]:
        """Every field, fit for JSON."""
        return asdict(self)

    def __str__(self) -> str:
        proved = (
            "After forget() or prune(), nothing is proved of the error bars."
            if self.forgot
            else "Proved, if the prior and the noise are right and the rows depend on neither rewards nor the factor, "
            "as in a fixed policy's log: on average, the factor gives the true covariance of the mean's error."
        )
        return (
            f"Step {self.t}, dim={self.dim}: {self.n_weights} weights in {readable_size(self.n_bytes)}, "
            f"noise {self.noise_std:.3g}, exploration {self.exploration:.2g}.\n{proved}\n"
            "Not proved: anything about an agent that acts on its own factor. No guarantee covers this run, "
            "and no band is watched."
        )
