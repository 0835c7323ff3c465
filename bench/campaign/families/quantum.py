"""Quantum dynamics, with frequencies in radians per second or in units of one of them."""

import numpy as np
import scipy.sparse as sp

from bench.campaign.case import Generator, Model, log_uniform, pick
from bench.campaign.families.parts import diagonal, differences, layout, order, start
from krylovfun._typing import Sparse


def _liouvillian(H: Sparse, jumps: list[Sparse]) -> Sparse:
    I, G = sp.eye_array(H.shape[0]), -1j * H - 0.5 * sum(c.T @ c for c in jumps)
    return sp.kron(I, G) + sp.kron(G.conj(), I) + sum(sp.kron(c, c) for c in jumps)


def lindblad(rng: Generator) -> Model:
    """A driven anharmonic oscillator that decays, heats and dephases."""
    size = layout(rng, "mild", "mild", "copies")
    levels = int(rng.integers(16, 30)) if size == "mild" else pick(rng, 2, 3, 3, 4)
    unit = pick(rng, 1.0, 2e6 * np.pi, 2e9 * np.pi)
    a = sp.diags_array(np.sqrt(np.arange(1.0, levels)), offsets=1, format="csr")
    number = a.T @ a
    detuning = pick(rng, 0, rng.normal(), 1 if size == "mild" else log_uniform(rng, 1, 1e5))
    H = detuning * number + rng.normal() / levels * a.T @ number @ a + rng.random() * (a + a.T)
    loss = log_uniform(rng, 1e-5, 1 if size == "mild" else 1e4)
    rates = loss * np.array([1, pick(rng, 0, 0.05), pick(rng, 0, 1 / levels)])
    jumps = [np.sqrt(unit * rate) * c for rate, c in zip(rates, (a, a.T, number), strict=True)]
    A = _liouvillian(unit * H, jumps)
    state = pick(rng, np.eye(levels)[0], np.eye(levels)[-1], np.full(levels, levels**-0.5))
    t = log_uniform(rng, 0.1, 30 / min(loss, 1)) / unit
    if size == "mild":
        t = log_uniform(rng, 1, 60) / abs(A).sum(axis=0).max()
    return Model("exp", A, np.outer(state, state).ravel() + 0j, t, layout=size)


def schroedinger(rng: Generator) -> Model:
    """An electron in a well, in real time or in imaginary time, where all of it decays."""
    size = layout(rng, "square", "cube")
    n, ends = order(rng, size, 4), pick(rng, "dirichlet", "dirichlet", "periodic")
    x, D = np.linspace(0, 1, n), differences(n, ends)
    well = pick(rng, 4 * (x - 0.5) ** 2, rng.random(n), 1.0 * (abs(x - 0.5) < 0.15))
    potential = log_uniform(rng, 0.1, 30) * well + pick(rng, 0, 1, 5)
    hopping = pick(rng, 1.0, 1.6e-19, 2.4e14)  # an electronvolt: itself, in joules, in hertz
    H, b = hopping * (D.T @ D + diagonal(potential)), start(rng, x)
    if rng.random() < 0.35:
        t = -1j * log_uniform(rng, 0.1, 100) / hopping
        return Model("exp", H, b * np.exp(1j * n * x), t, layout=size, traits=["real time"])
    t = -log_uniform(rng, 1, 100) / (potential.min() + 0.3) / hopping
    return Model("exp", H, b, t, layout=size, traits=["imaginary time"])
