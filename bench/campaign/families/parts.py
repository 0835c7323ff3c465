"""The choices and the building blocks that families share."""

import numpy as np
import scipy.sparse as sp

from bench.campaign.case import Generator, Layout, log_uniform, pick
from krylovfun._typing import Array, Sparse


def diagonal(values: Array) -> Sparse:
    return sp.diags_array(np.asarray(values) * 1.0, format="csr")


def layout(rng: Generator, *large: Layout) -> Layout:
    """One of these layouts for a quarter of the cases, and "small" for the rest."""
    return pick(rng, *large) if rng.random() < 0.25 else "small"


def order(rng: Generator, layout: Layout, least: int = 3) -> int:
    """An order for the matrix that a family builds. Its reference costs the cube of it."""
    if layout == "small" and rng.random() < 0.02:
        return int(rng.integers(24, 49))
    low, high = {
        "small": (least, 20),
        "copies": (least, 14),
        "square": (16, 23),
        "cube": (7, 10),
        "full": (100, 400),
    }.get(layout, (300, 1500))
    return int(log_uniform(rng, max(low, least), high + 1))


def evolution(rng: Generator, layout: Layout = "small") -> str:
    """exp, or sometimes a phi-function or a power, as far as the layout has answers for them."""
    if layout == "mild" or rng.random() < 0.78:
        return "exp"
    if layout == "parabolic":
        return "phi1"
    return pick(rng, *["phi1"] * 3, "phi2", "phi3", "phi4", "phi8", "phi16", "power2", "power3")


def start(rng: Generator, x: Array) -> Array:
    """A point source, a smooth bump, a step or noise, on points in the unit cube, one a column."""
    x = np.atleast_2d(x)
    distance = np.linalg.norm(x - rng.uniform(0.25, 0.75, (len(x), 1)), axis=0)
    return pick(
        rng,
        1.0 * (distance == distance.min()),
        np.exp(-((distance / rng.uniform(0.1, 0.4)) ** 2)),
        1.0 * (distance <= np.median(distance)),
        rng.standard_normal(len(distance)),
    )


def differences(n: int, ends: str) -> Sparse:
    """Differences from n nodes to the edges, with "dirichlet", "neumann" or "periodic" ends."""
    D = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n), format="csr")
    if ends == "periodic":
        return sp.csr_array(D[:n] - sp.eye_array(n, k=n - 1))
    return D if ends == "dirichlet" else D[1:-1]


def constrained(
    rng: Generator, K: Sparse, M: Sparse | None, b: Array, fixed: Array, how: str
) -> tuple[Sparse, Sparse | None, Array]:
    """Stiffness, mass and vector with the `fixed` unknowns held at zero, as codes do it."""
    free = np.ones(len(b), bool)
    free[fixed] = False
    K, M = sp.csr_array(K), None if M is None else sp.csr_array(M)
    b = b * free if (b * free).any() else 1.0 * free
    if how == "condensed":
        return K[free][:, free], None if M is None else M[free][:, free], b[free]
    F, D = diagonal(free), diagonal(~free)
    if how == "identity rows":
        return F @ K @ pick(rng, F, F + D) + D, None if M is None else F @ M @ F + D, b
    least = 1e8 * K.diagonal().max()
    return K + pick(rng, 1e30, least, log_uniform(rng, least, 1e30)) * D, M, b
