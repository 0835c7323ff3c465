"""Linear circuits in volts, amperes, ohms, henries, farads and seconds."""

import numpy as np
import scipy.sparse as sp

from bench.campaign.case import Generator, Model, log_uniform, pick
from bench.campaign.families.parts import diagonal, evolution, layout, order, start


def circuit(rng: Generator) -> Model:
    """An RLC ladder or an RC tree, in state-space form or with C and L as the mass."""
    size = layout(rng, "mild", "copies", "parabolic")
    kind = {"mild": "RLC", "parabolic": "RC"}.get(size, pick(rng, "RLC", "RLC", "RLC", "RC"))
    n = order(rng, size, 2) // (2 if kind == "RLC" else 1)
    spread = 1.5 if size == "mild" else pick(rng, 1.1, 10, 1e3)

    def parts(typical: float) -> np.ndarray:
        return typical * log_uniform(rng, 1 / spread, spread, n)

    C, L = log_uniform(rng, 1e-14, 1e-5), log_uniform(rng, 1e-9, 1e-1)
    voltages = 5 * start(rng, np.linspace(0, 1, n))
    if kind == "RC":
        R, nodes = log_uniform(rng, 1, 1e6), np.arange(1, n)
        parents = np.maximum(nodes - rng.integers(1, 4, n - 1), 0)
        D = sp.eye_array(n) - sp.csr_array((np.ones(n - 1), (nodes, parents)), (n, n))
        A, storage, b = -D.T @ diagonal(1 / parts(R)) @ D, parts(C), voltages
        t, group = R * C * log_uniform(rng, 0.1, 100 * n), None
    else:
        impedance, D = np.sqrt(L / C), sp.eye_array(n) - sp.eye_array(n, k=-1)
        R = parts(impedance * log_uniform(rng, 1e-4, 1 if size == "mild" else 10))
        G = parts(log_uniform(rng, 1e-9, 1e-2) / impedance) * pick(rng, 0, 1)
        G[-1] += pick(rng, 0, 1 / impedance)
        A = sp.block_array([[diagonal(-G), D.T], [-D, diagonal(-R * pick(rng, 0, 1, 1, 1))]])
        storage, group = np.append(parts(C), parts(L)), np.arange(2 * n) >= n
        b = np.append(voltages, pick(rng, 0, 0, 1) * rng.standard_normal(n) / impedance)
        t = np.sqrt(L * C) * log_uniform(rng, 0.1, 20 if size == "mild" else 300)
    mass = diagonal(storage)
    if rng.random() < 0.65:
        A, mass = diagonal(1 / storage) @ A, None
    return Model(evolution(rng, size), A, b, t, mass, size, group, traits=[kind])
