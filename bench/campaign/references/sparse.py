"""Answers for large models without structure, by textbook rules in long double."""

import math

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from bench.campaign.case import Model, phi_order, widen
from bench.campaign.references.base import Reference
from krylovfun._typing import Array, Sparse

# The Taylor series of exp(3) is within 1e-20 after 33 terms.
STEP, TERMS = 3.0, 33

# Talbot's rule gains a factor of 3.89 a node. The coarser rule gives the error of the finer.
NODES, FEWER_NODES = 32, 28

REFINEMENTS = 2


def _radius(A: Sparse) -> float:
    """An upper bound on the spectral radius of |A| that hardly depends on the units."""
    B, v = abs(A).astype(float), np.ones(A.shape[0])
    for _ in range(40):
        v = np.sqrt(v * (B @ v)) + 1e-100
        v /= v.max()
    return float((B @ v / v).max())


def _over_diagonal(A: Sparse, M: Sparse | None) -> Sparse:
    return A if M is None else sp.diags_array(1 / widen(M.diagonal())) @ A


class Taylor(Reference):
    """exp by short steps of its Taylor series."""

    def answer(self) -> Array:
        model = self.model
        radius = abs(model.t) * _radius(_over_diagonal(model.A, model.mass))
        self.eigenvalues, self.steps = np.array([1j * radius]), math.ceil(radius / STEP)
        x = self.moved(model.A, model.mass, model.b)
        self.doubt = 1e-18 * (self.steps + 10) * x
        return x

    def moved(self, A: Sparse, M: Sparse | None, b: Array) -> Array:
        B, x = sp.csr_array(_over_diagonal(A, M) * (widen(self.model.t) / self.steps)), widen(b)
        for _ in range(self.steps):
            term = x
            for j in range(1, TERMS):
                term = B @ term / j
                x = x + term
        return x


class Talbot(Reference):
    """exp and phi by the trapezoidal rule on a contour round the negative axis.

    The contour is that of Trefethen, Weideman and Schmelzer, BIT 46 (2006). Each solve is refined
    with residuals in long double.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.identity = sp.eye_array(model.A.shape[0], format="csr")
        self.factors: dict[complex, spla.SuperLU] = {}

    def _solve(self, z: Array, A: Sparse, M: Sparse, y: Array) -> Array:
        """(z M - t A)^-1 y, from the factors of the model's own matrices."""
        model, shift = self.model, complex(z)
        if shift not in self.factors:
            mass = self.identity if model.mass is None else model.mass
            shifted = sp.csc_array(shift * mass - model.t * model.A)
            self.factors[shift] = spla.splu(shifted, diag_pivot_thresh=0.0)
        solve = self.factors[shift].solve
        x = widen(solve(y.astype(complex)))
        for _ in range(REFINEMENTS):
            x += solve((y - z * (M @ x) + model.t * (A @ x)).astype(complex))
        return x

    def _rule(self, nodes: int, A: Sparse, M: Sparse | None, b: Array) -> Array:
        M = self.identity if M is None else M
        angle = 4 * np.arctan(widen(1.0)) * np.arange(1, nodes, 2) / nodes
        turn = 0.6407 * angle
        z = nodes * (0.5017 * angle / np.tan(turn) - 0.6122 + 0.2645j * angle)
        slope = 0.5017 * (1 / np.tan(turn) - turn / np.sin(turn) ** 2) + 0.2645j
        weights, y = 2 * np.exp(z) * slope / z ** phi_order(self.model.f), M @ widen(b)
        return sum(w * self._solve(node, A, M, y) for w, node in zip(weights, z, strict=True)).imag

    def answer(self) -> Array:
        model = self.model
        self.eigenvalues = model.t * _over_diagonal(model.A, model.mass).diagonal().astype(float)
        x = self.moved(model.A, model.mass, model.b)
        coarse = self._rule(FEWER_NODES, model.A, model.mass, model.b)
        self.doubt = 2 * (x - coarse)
        return x

    def moved(self, A: Sparse, M: Sparse | None, b: Array) -> Array:
        return self._rule(NODES, A, M, b)
