"""Models in their natural units, and the groups of unknowns whose units a user might change."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp


@dataclass(frozen=True)
class Model:
    """u' = A u. Each unknown belongs to a field and has a position in [0, 1]."""

    A: sp.csr_array
    t: float
    field: np.ndarray
    position: np.ndarray

    @cached_property
    def b(self):
        return np.random.default_rng(0).uniform(0.5, 1.5, len(self.field))

    @cached_property
    def x(self):
        """exp(tA) b, by SciPy in the natural units."""
        return la.expm(self.t * self.A.toarray()) @ self.b

    def group(self, kind):
        scattered = np.random.default_rng(1).random(len(self.field)) < 0.4
        single = np.arange(len(self.field)) == len(self.field) // 3
        groups = {"field": self.field == 1, "region": self.position > 0.6}
        return (groups | {"scattered": scattered, "single": single})[kind]


def similar(A, units):
    """The matrix for the unknowns units * u."""
    return sp.csr_array(sp.diags_array(units) @ A @ sp.diags_array(1 / units))


def difference(n):
    return sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n))


def gradient(n):
    """From the nodes of a square grid to its edges."""
    D, eye = difference(n), sp.eye_array(n)
    return sp.csr_array(sp.vstack([sp.kron(D, eye), sp.kron(eye, D)]))


def _fields(blocks, t):
    A = sp.csr_array(sp.block_array(blocks))
    A.eliminate_zeros()
    sizes = [next(B for B in row if B is not None).shape[0] for row in blocks]
    position = np.concatenate([np.linspace(0, 1, size) for size in sizes])
    return Model(A, t, np.repeat(np.arange(len(sizes)), sizes), position)


def _two_species(transport, t):
    exchange = 0.1 * sp.eye_array(transport.shape[0])
    return _fields([[transport - exchange, exchange], [exchange, transport - exchange]], t)


def diffusion(n=18):
    return _two_species(-gradient(n).T @ gradient(n), 10.0)


def convection(n=18):
    back = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n, n))
    return _two_species(-0.05 * gradient(n).T @ gradient(n) - sp.kronsum(back, 0.5 * back), 5.0)


def wave(n=18):
    K = gradient(n).T @ gradient(n) / 4
    return _fields([[None, sp.eye_array(n * n)], [-K, None]], 20.0)


def maxwell(n=15, loss=0.0):
    G = gradient(n)
    return _fields([[sp.diags_array(-loss * np.linspace(0, 1, n * n)), -G.T], [G, None]], 15.0)


def ladder(n=300):
    """A line of resistors, inductors and capacitors, each within a factor of 3 of the others."""
    rng, D = np.random.default_rng(2), difference(n)
    C, L = (sp.diags_array(1 / rng.uniform(1, 3, size)) for size in (n, n + 1))
    return _fields([[-0.01 * C, -C @ D.T], [L @ D, -0.2 * L]], 30.0)


def generator(n=600):
    """A random Markov chain, whose jumps have no reverse."""
    rng, sources = np.random.default_rng(3), np.tile(np.arange(n), 3)
    targets = (sources + rng.integers(1, 20, 3 * n)) % n
    Q = sp.csr_array((10 ** rng.uniform(-2, 0, 3 * n), (targets, sources)), shape=(n, n))
    A = sp.csr_array(Q - sp.diags_array(Q.sum(axis=0)))
    return Model(A, 10.0, np.arange(n) % 2, np.linspace(0, 1, n))


def chain(n=600):
    """Decay into a stable nuclide."""
    rates = np.append(np.random.default_rng(4).uniform(0.1, 1, n - 1), 0.0)
    A = sp.diags_array([-rates, rates[:-1]], offsets=[0, -1], format="csr")
    return Model(A, 20.0, np.arange(n) % 2, np.linspace(0, 1, n))


MODELS = {
    "diffusion": diffusion,
    "convection": convection,
    "wave": wave,
    "maxwell": maxwell,
    "lossy maxwell": lambda: maxwell(loss=0.5),
    "ladder": ladder,
    "generator": generator,
    "chain": chain,
}
GROUPS = ["field", "region", "scattered", "single"]


@cache
def model(name):
    return MODELS[name]()
