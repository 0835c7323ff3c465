"""Answers for a small model, and for large ones that are exact sums of its multiples."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from flint import acb, acb_mat

from bench.campaign.case import Generator, Model, log_uniform, pick, widen
from bench.campaign.references import balls
from bench.campaign.references.base import Reference, terms
from krylovfun._typing import Array, Sparse

AXES = {"small": 1, "copies": 1, "square": 2, "cube": 3}

# The speeds of copies are multiples of 1 / SPEEDS, up to 1.
SPEEDS = 512

# What the backward error of a decomposition may add to an answer, per norm of f(tA) and of b.
RESIDUE = 1e-28


def _shortened(X: Sparse, bits: int) -> Sparse:
    """X with so many bits an entry. A column that summed to zero still does."""
    Y = X.copy()
    parts = Y.data.view(float)
    fractions, exponents = np.frexp(parts)
    parts[:] = np.ldexp(np.round(fractions * 2.0**bits), exponents - bits)
    conserving = np.abs(X.sum(axis=0)) < 1e-14 * np.abs(X.diagonal())
    return sp.csr_array(Y - sp.diags_array(Y.sum(axis=0) * conserving))


def _along_each_axis(X: acb_mat, tensor: Array, axes: int) -> Array:
    """X applied along each of the last so many axes."""
    for _ in range(axes):
        rows = acb_mat(tensor.reshape(-1, X.ncols()).tolist()) * X.transpose()
        tensor = np.moveaxis(balls.entries(rows).reshape(tensor.shape), -1, -axes)
    return tensor


class Spectral(Reference):
    """The direct sum, over `speeds`, of the Kronecker sum of A times each of `weights`."""

    rounding = 0.0

    def __init__(self, model: Model, rng: Generator) -> None:
        axes, self.speeds = AXES[model.layout], np.ones(1)
        self.weights = np.append(1.0, rng.choice([0.25, 0.5, 1.0], axes - 1))
        A, mass, b = model.A, model.mass, model.b
        if model.layout == "copies":
            count = min(pick(rng, 450, 600, 1000) // A.shape[0], SPEEDS - 32)
            self.speeds = rng.choice(np.arange(32, SPEEDS + 1), count, replace=False) / SPEEDS
            A, b = _shortened(A, 42), np.kron(log_uniform(rng, 0.1, 1, count), b)
        elif axes > 1:
            bits = 36 if mass is None else 44 // axes
            A, mass = _shortened(A, bits), None if mass is None else _shortened(mass, bits)
            profile = np.atleast_2d(b)[0]
            b = reduce(np.kron, [profile / np.abs(profile).max()] * (axes - 1) + [b])
        super().__init__(replace(model, A=A, mass=mass, b=b))

    def _sum(self, A: Sparse, M: Sparse) -> Sparse:
        axes, total = range(len(self.weights)), 0
        for i in axes:
            total = total + self.weights[i] * _kron([A if j == i else M for j in axes])
        return _kron([sp.diags_array(self.speeds), total])

    def matrices(self) -> tuple[Sparse, Sparse | None, bool]:
        A, mass = self.model.A, self.model.mass
        if self.model.layout == "small":
            return A, mass, True
        M = sp.eye_array(A.shape[0], format="csr") if mass is None else mass
        whole, wide = self._sum(A, M), self._sum(A.astype(widen(A.data).dtype), M)
        if mass is not None:
            mass = _kron([sp.eye_array(len(self.speeds)), *[M] * len(self.weights)])
        return whole, mass, not (whole != wide).nnz

    def _residue(self) -> float:
        return RESIDUE * (self.gain if self.model.f == "exp" else min(self.gain, 1.0))

    def _decomposed(self, A: Sparse, M: Sparse | None, use: Callable) -> Array:
        f, mass = self.model.f, None if M is None else M.toarray()
        power = max(1, int(f[5:])) if f.startswith("power") else 1
        return balls.decomposed(A.toarray(), mass, self.model.t, use, power)

    def _apply(self, parts: balls.Decomposition, b: Array, *, clip: bool) -> Array:
        axes, rows = len(self.weights), np.atleast_2d(b)
        values = parts.values.copy()
        if self.model.singular:
            values[np.argmin([abs(complex(value)) for value in values])] = acb(0)
        z = reduce(np.add.outer, [values * float(weight) for weight in self.weights])
        z = np.multiply.outer(self.speeds.astype(object), z)
        w = balls.entries(balls.matrix(rows)).reshape(len(rows), *z.shape)
        w = _along_each_axis(parts.W, w, axes)
        if self.model.f == "phimv":
            t = acb(complex(self.model.t))
            w = sum(balls.scalar(f, z) * w[k] * t**k for k, f in terms(self.model))
        else:
            w = balls.scalar(self.model.f, z, clip=clip) * w
        x = _along_each_axis(parts.V, w, axes).reshape(-1, rows.shape[1])
        x = balls.rounded(acb_mat(x.tolist()), self._residue() * float(np.abs(b).max()))
        return x[0] if self.model.f == "phimv" else x.reshape(b.shape)

    def _norm(self, parts: balls.Decomposition, factor: float) -> float:
        """The norm of f(factor t M^-1 A) for the small pencil."""
        model = self.model
        values = balls.scalar(model.f, parts.values * float(factor), clip=model.semidefinite)
        F = acb_mat((balls.entries(parts.V) * values).tolist()) * parts.W
        F = balls.rounded(F, 1e-280).astype(complex)
        if model.mass is not None:
            R = scipy.linalg.cholesky(model.mass.toarray())
            F = scipy.linalg.solve_triangular(R, (R @ F).T, trans="T")
        return float(np.linalg.norm(F, 2))

    def answer(self) -> Array:
        model = self.model

        def use(parts: balls.Decomposition) -> Array:
            ends = {self.speeds.min(), self.speeds.max()}
            self.gain = max(self._norm(parts, speed * self.weights.sum()) for speed in ends)
            if model.f == "exp" and len(self.weights) > 1:
                self.gain = float(np.prod([self._norm(parts, weight) for weight in self.weights]))
            self.eigenvalues = np.array([complex(z) for z in parts.values]) * self.weights.sum()
            x = self._apply(parts, model.b, clip=model.semidefinite)
            if model.semidefinite and self.eigenvalues.real.min() < 0:
                self.ambiguity = self._apply(parts, model.b, clip=False) - x
            return x

        x = self._decomposed(model.A, model.mass, use)
        self.doubt = self._residue() * np.atleast_2d(model.b)[0]
        return x

    def moved(self, A: Sparse, M: Sparse | None, b: Array) -> Array:
        clip = self.model.semidefinite
        return self._decomposed(A, M, lambda parts: self._apply(parts, b, clip=clip))


def _kron(factors: list[Sparse]) -> Sparse:
    return reduce(lambda X, Y: sp.csr_array(sp.kron(X, Y, format="csr")), factors)
