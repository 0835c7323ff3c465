"""Covariance matrices of Gaussian processes."""

import numpy as np
from scipy.spatial.distance import cdist

from bench.campaign.case import Generator, Model, log_uniform, pick
from bench.campaign.families.parts import layout, order, start

KERNELS = {
    "Gaussian": lambda d: np.exp(-(d**2) / 2),
    "Matern 5/2": lambda d: (1 + d + d**2 / 3) * np.exp(-d),
    "exponential": lambda d: np.exp(-d),
}


def kernel_matrix(rng: Generator) -> Model:
    """A prior covariance with a nugget, or one without, or a posterior, which are semidefinite."""
    kind = pick(rng, "nugget", "nugget", "no nugget", "posterior")
    size = layout(rng, "full")
    n, name = order(rng, size, 8), pick(rng, "Gaussian", *KERNELS)
    points, reach = rng.random((n, pick(rng, 1, 1, 2))), log_uniform(rng, 0.1, 3)

    def kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return KERNELS[name](cdist(x, y) / reach)

    C, f = kernel(points, points), "sqrt"
    if kind == "nugget":
        C, f = C + log_uniform(rng, 1e-10, 1e-1) * np.eye(n), pick(rng, "sqrt", "invsqrt", "log")
    elif kind == "posterior":
        seen = rng.random((rng.integers(2, 12), points.shape[1]))
        noisy = kernel(seen, seen) + log_uniform(rng, 1e-6, 1e-2) * np.eye(len(seen))
        C = C - kernel(points, seen) @ np.linalg.solve(noisy, kernel(seen, points))
    C = pick(rng, 1.0, log_uniform(rng, 1e-8, 1e8)) * (C + C.T) / 2
    b = pick(rng, rng.standard_normal(n), start(rng, points.T))
    return Model(f, C, b, layout=size, semidefinite=kind != "nugget", traits=[name, kind])
