"""The errors of the dense method, for the rows of B (docs/theory.md, "Rounding")."""

import numpy as np
from numpy.random import Generator

from krylovfun._typing import EPS, Array
from krylovfun.bounds.rounding import PERTURBATION_MARGIN, SUMMATION, column_norms, snapping
from krylovfun.bounds.sampling import divided_differences
from krylovfun.errors import ConvergenceError, DomainError
from krylovfun.functions.base import Function
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.spectrum import Spectrum

# The backward error of a dense eigendecomposition, in units of one product's.
EIGH_BACKWARD_ERROR = 4.0
# The condition number is a maximum over eigenvalues; this many are tried, and as many near zero.
MAX_SAMPLES = 64


def diagonal(op: BaseOperator, f: Function, z: Array, values: Array, B: Array) -> Array:
    """The error of values * B, where the values are f(z) and z has been rounded once."""
    with np.errstate(all="ignore"):
        change = np.nan_to_num(np.abs(f(z * (1 + 2**-26)) - values) * 2**26, posinf=0.0)
        return op.norms((EPS * change + SUMMATION * np.abs(values)) * B)


def eigendecomposition(
    f: Function, time: complex, spectrum: Spectrum, theta: Array, W: Array, backward: float
) -> Array:
    """The error of sum_i W[k, i] f(time theta_i) q_i, for eigenpairs with this backward error."""
    norm, movable = spectrum.enclosure.radius, f.taylor_radius(theta) != 0
    evenly = np.linspace(0, len(theta) - 1, min(len(theta), MAX_SAMPLES)).astype(int)
    sampled = np.append(evenly, np.argsort(np.abs(theta))[:MAX_SAMPLES])
    # A change of A towards one eigenvector moves the result by f[x, A] b, and a change of every
    # eigenvalue by f'(A) b.
    towards = divided_differences(f, time, theta, theta[sampled[movable[sampled]]], norm)
    moves = np.c_[towards, f.slopes(time, theta, norm)[0] * movable]
    condition = np.array([column_norms(w[:, None] * moves).max() for w in W])
    orthogonality = 2 * SUMMATION + np.sqrt(len(theta)) * EPS
    summed = orthogonality * np.abs(f(time * theta)).max() * np.linalg.norm(W, axis=1)
    return backward * condition + summed + [snapping(f, time, spectrum, theta, w) for w in W]


def schur(
    op: BaseOperator, f: Function, time: complex, H: Array, F: Array, B: Array, rng: Generator
) -> Array:
    """The error of F = f(time H) times the vectors, from two random changes of H."""
    x, moves = B @ F.T, []
    # Entries of this size move the eigenvalues as far as the backward error can.
    entry = op.roundoff * np.linalg.norm(H) / np.sqrt(len(H))
    for _ in range(2):
        E = rng.choice([-entry, entry], H.shape) + 2 * EPS * H * rng.random(H.shape)
        try:
            moves.append(op.norms(B @ f.dense(time * (H + E)).T - x))
        except (DomainError, OverflowError, ConvergenceError):
            moves.append(np.full(len(B), np.inf))
    summed = SUMMATION * op.norms(np.abs(B) @ np.abs(F).T)
    return PERTURBATION_MARGIN * np.max(moves, axis=0) + summed
