"""Measure how a ternary matrix's distortion grows with its sub-Gaussian norm K, as it gets sparser."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

from seqproj.static import RandomProjection, k_sqrt_log_k, psi2_norm

DIM, N_SETS, SET_SIZE = 4000, 80, 50

# One-hot vectors are the hardest for a sparse matrix. Each meets one column, so one matrix serves many sets.
one_hot = sparse.eye(N_SETS * SET_SIZE, format="csr")

# Even the sparsest column has about 20 entries. With only a few, whole columns vanish and the error is simply 1.
rows = []
for seed, density in enumerate(np.geomspace(0.3, 0.005, 10)):
    # An entry of variance 1 is ±1/√density with chance `density`, and otherwise 0.
    K = psi2_norm([0, density**-0.5], weights=[1 - density, density])
    projected = RandomProjection(DIM, distribution="ternary", density=density, random_state=seed).fit_transform(one_hot)
    worst = np.abs(np.linalg.norm(projected, axis=1) - 1).reshape(N_SETS, SET_SIZE).max(axis=1)
    rows.append((K, worst.mean(), worst.std(ddof=1) / N_SETS**0.5))
K, distortion, error = np.transpose(rows)

# The theorems give no constant, so only the shapes can be compared: pin both curves to the first measurement.
figure, axes = plt.subplots(layout="constrained")
axes.errorbar(K, distortion, 2 * error, fmt="o", color="black", label="measured, ± 2 standard errors")
for name, curve in {"K √log K": np.array([k_sqrt_log_k(k) for k in K]), "K²": K**2}.items():
    scaled = curve * distortion[0] / curve[0]
    axes.plot(K, scaled, label=f"{name}, scaled to the first point")
    print(f"{name}: at the sparsest matrix the measurement is {distortion[-1] / scaled[-1]:.2f} times the curve")
axes.set(
    yscale="log",
    xlabel="K, the ψ₂ norm of an entry (density falls from 0.3 to 0.005)",
    ylabel=f"largest error of a norm, among {SET_SIZE} one-hot vectors",
    title=f"Ternary projections to {DIM} dimensions",
)
axes.legend()
figure.savefig("ternary_distortion.png")
print("wrote ternary_distortion.png")
