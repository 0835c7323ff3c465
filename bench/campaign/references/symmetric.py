"""Answers for a large, full, semidefinite matrix, from a corrected eigendecomposition."""

import numpy as np

from bench.campaign.case import widen
from bench.campaign.references.base import Reference
from bench.campaign.references.extended import SCALAR
from krylovfun._typing import Array, Sparse

# Eigenvalues under this share of the largest are too close to rounding for a first-order term.
SMALL = 1e-8


class Corrected(Reference):
    """Q^-1 A Q = diag(values) + E, with Q from LAPACK and the residual behind E in long double.

    The block of the small eigenvalues is diagonalized again, and the rest of E enters to first
    order, by the formula of Daleckii and Krein.
    """

    def answer(self) -> Array:
        model = self.model
        A = model.A.toarray()
        self.eigenvalues, self.Q = np.linalg.eigh(A)
        Q = widen(self.Q)
        self.E = self.Q.T @ (widen(A) @ Q - Q * self.eigenvalues).astype(float)
        x = self._apply(self.E, model.b, clip=model.semidefinite)
        if model.semidefinite:
            self.ambiguity = self._apply(self.E, model.b, clip=False) - x
        self.doubt = 1e-17 * x
        return x

    def moved(self, A: Sparse, M: Sparse | None, b: Array) -> Array:
        change = (A - self.model.A).toarray().astype(float)
        return self._apply(self.E + self.Q.T @ change @ self.Q, b, clip=self.model.semidefinite)

    def _apply(self, E: Array, b: Array, *, clip: bool) -> Array:
        def f(z: Array) -> Array:
            return SCALAR[self.model.f](z.clip(0) if clip else z + 0j)

        values, Q, U = self.eigenvalues.copy(), widen(self.Q), np.eye(len(E))
        k = np.searchsorted(values, SMALL * values[-1])
        values[:k], U[:k, :k] = np.linalg.eigh(np.diag(values[:k]) + E[:k, :k])
        E = U.T @ E @ U
        E[:k, :k] = 0
        z, w, U = widen(values), Q.T @ widen(b), widen(U)
        w = U.T @ w
        w += U.T @ (Q.T @ (b - Q @ (U @ w)))
        near = z * (1 + 1e-9) + 1e-30 * z[-1]  # so that equal eigenvalues give the derivative
        slopes = (f(near)[:, None] - f(z)) / (near[:, None] - z)
        return Q @ (U @ (f(z) * w + (slopes * E) @ w))
