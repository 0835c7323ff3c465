"""Chebyshev collocation, whose dense matrices have entries up to the fourth power of the order."""

import numpy as np

from bench.campaign.case import Generator, Model, log_uniform, pick
from bench.campaign.families.parts import evolution, layout, order, start
from krylovfun._typing import Array


def _derivative(n: int) -> tuple[Array, Array]:
    """The matrix of Trefethen's Spectral Methods in MATLAB, and its n + 1 points."""
    x = np.cos(np.pi * np.arange(n + 1) / n)
    c = np.r_[2, np.ones(n - 1), 2] * (-1.0) ** np.arange(n + 1)
    D = np.outer(c, 1 / c) / (x[:, None] - x + np.eye(n + 1))
    return D - np.diag(D.sum(axis=1)), x


def collocation(rng: Generator) -> Model:
    """Diffusion, perhaps with drift, between walls that are condensed or kept as rows."""
    size = layout(rng, "parabolic", "parabolic", "square")
    n = int(log_uniform(rng, 48, 400)) if size == "parabolic" else order(rng, size, 5)
    (D, x), length = _derivative(n + 1), pick(rng, 1.0, log_uniform(rng, 1e-4, 10))
    diffusivity = pick(rng, 1.0, 1e-5)
    drift = 0 if size == "parabolic" else pick(rng, 0, 0, rng.uniform(0, n / 2))
    A = diffusivity / length**2 * (D @ D - drift * D)
    b = pick(rng, np.cos(np.pi * x / 2), start(rng, (x + 1) / 2))
    how, inner = pick(rng, "condensed", "condensed", "zero rows", "neumann"), slice(1, -1)
    if how == "zero rows" and size != "square":
        A[[0, -1]] = 0
    elif how == "neumann":
        walls = -np.linalg.solve(D[np.ix_([0, -1], [0, -1])], D[[0, -1], inner])
        A, b = A[inner, inner] + A[inner][:, [0, -1]] @ walls, b[inner]
    else:
        A, b, how = A[inner, inner], b[inner], "condensed"
    if how == "condensed" and size != "parabolic" and rng.random() < 0.25:
        return Model(pick(rng, "sqrt", "invsqrt", "log"), -A, b, layout=size, traits=[how])
    t = log_uniform(rng, 1e-3, 3) * length**2 / diffusivity
    return Model(evolution(rng, size), A, b, t, layout=size, traits=[how])
