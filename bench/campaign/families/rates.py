"""Rate equations, in events per second. Column j of a matrix says where species j goes."""

import numpy as np
import scipy.sparse as sp

from bench.campaign.case import Generator, Model, log_uniform, pick
from bench.campaign.families.parts import diagonal, evolution, layout, order
from krylovfun._typing import Array, Sparse


def _generator(rates: Array | Sparse) -> Sparse:
    rates = sp.csr_array(rates)
    return rates - diagonal(rates.sum(axis=0))


def _populations(rng: Generator, n: int) -> Array:
    spread = log_uniform(rng, 1e-12, 1, n)
    return pick(rng, np.eye(1, n)[0], np.eye(1, n)[0], np.full(n, 1 / n), spread / spread.sum())


def decay_chain(rng: Generator) -> Model:
    """Radioactive decay with branching, down to a stable nuclide or out of the chain."""
    size = layout(rng, "copies")
    n = order(rng, size)
    rates = log_uniform(rng, pick(rng, 1e-18, 1e-10), pick(rng, 1e-2, 1e4, 1e7, 1e12), n)
    rates[-1] *= rng.random() < 0.25
    if rng.random() < 0.1:
        rates[1] = rates[0]
    A = np.diag(-rates)
    for j in range(n - 1):
        branch = log_uniform(rng, 1e-8, 0.5) if j < n - 2 and rng.random() < 0.3 else 0.0
        A[j + 1, j] = (1 - branch) * rates[j]
        A[rng.integers(min(j + 2, n - 1), n), j] += branch * rates[j]
    b = _populations(rng, n) * pick(rng, 1.0, 6.022e23)
    return Model(evolution(rng), A, b, log_uniform(rng, 1, 1e17), layout=size)


def depletion(rng: Generator) -> Model:
    """Nuclides under a flux: beta decay, capture, fission, and (n, 2n), which closes cycles."""
    size = layout(rng, "parabolic", "parabolic", "copies")
    isobars = pick(rng, 6, 12) if size == "parabolic" else pick(rng, 2, 3)
    masses = max(2, order(rng, size) // isobars)
    n, flux = masses * isobars, log_uniform(rng, 1e12, 1e15) * 1e-24  # per barn and second
    a, z = np.divmod(np.arange(n), isobars)
    decay = log_uniform(rng, 1e-18, pick(rng, 1e1, 1e6, 1e12), n) * (z < isobars - 1)
    capture = flux * log_uniform(rng, 1e-2, 1e3, n - isobars)
    back = flux * log_uniform(rng, 1e-4, 1e-2, n - isobars) * pick(rng, 0, 1, 1)
    rates = sp.diags_array([decay[:-1], capture, back], offsets=[-1, -isobars, isobars])
    fuel, yields = np.eye(1, n, n - 1)[0], log_uniform(rng, 1e-4, 1, n) * (a < masses // 2)
    fission = flux * log_uniform(rng, 1, 600) * yields / yields.sum()
    products = sp.csr_array(fission[:, None]) @ sp.csr_array(fuel[None])
    b = 2e22 * (fuel + pick(rng, 0, 1) * log_uniform(rng, 1e-15, 1e-2, n))
    A = _generator(rates + products) + products  # a fission leaves two nuclei
    return Model(evolution(rng, size), A, b, log_uniform(rng, 1e3, 1e8), layout=size)


def master_equation(rng: Generator) -> Model:
    """Births and deaths of molecules, or hops over barriers; forward or backward in time."""
    size = layout(rng, "square", "cube", "parabolic")
    n, kind = order(rng, size), pick(rng, "birth and death", "barriers", "queue")
    if size == "parabolic":
        kind = "barriers"
    count, unit = np.arange(1.0, n), log_uniform(rng, 1e-4, 1e6)
    if kind == "birth and death":
        up = np.full(n - 1, rng.uniform(0.1, 0.7) * n)
        down = count + pick(rng, 0, log_uniform(rng, 1e-3, 1e3)) * count * (count - 1)
    elif kind == "queue":
        up, down = np.full(n - 1, log_uniform(rng, 1e-4, 2)), np.minimum(count, pick(rng, 1, 3))
    else:
        wells, barriers = rng.uniform(-5, 0, n), rng.uniform(0, pick(rng, 3, 10, 20), n - 1)
        up, down = np.exp(wells[:-1] - barriers), np.exp(wells[1:] - barriers)
    if size != "parabolic" and rng.random() < 0.25:
        up[0], kind = 0.0, f"{kind} with extinction"
    A = _generator(sp.diags_array([unit * up, unit * down], offsets=[-1, 1]))
    b = pick(rng, np.eye(1, n, rng.integers(1, n))[0], _populations(rng, n))
    t = log_uniform(rng, 0.1, pick(rng, 1e3, 1e6, 1e8)) / abs(A).max()
    return Model(evolution(rng, size), pick(rng, A, A, A.T), b, t, layout=size, traits=[kind])


def kinetics(rng: Generator) -> Model:
    """A network of first-order reactions with Arrhenius rates, some or all of them reversible."""
    size = layout(rng, "copies")
    n, reversible = order(rng, size), pick(rng, 0, 0, 0.3, 1)
    energy, rates = np.sort(rng.uniform(0, 25, n))[::-1], np.zeros((n, n))
    highest = pick(rng, 15, 30, 45)
    steps = [(rng.integers(max(0, i - 3), i), i) for i in range(1, n)]
    for j, i in steps + [np.sort(rng.choice(n, 2, replace=False)) for _ in range(n // 3)]:
        rates[i, j] = 1e13 * np.exp(-rng.uniform(0, highest))
        rates[j, i] = rates[i, j] * np.exp(energy[i] - energy[j]) * (rng.random() < reversible)
    traits = [f"{reversible:.0%} reversible"]
    if rng.random() < 0.3:
        rates[0, -1] += rates[rates > 0].min() * log_uniform(rng, 1e-2, 1)
        traits.append("catalytic cycle")
    A = _generator(rates)
    if rng.random() < 0.25:
        A = A - diagonal(np.full(n, rates[rates > 0].min() * log_uniform(rng, 0.1, 10)))
        traits.append("outflow")
    t = log_uniform(rng, 0.1, 30) / rng.choice(rates[rates > 0])
    t = min(t, 1e13 / rates.max()) if reversible else t
    b = _populations(rng, n) * pick(rng, 1.0, 1e-6, 2.5e19)
    return Model(evolution(rng), A, b, t, layout=size, traits=traits)
