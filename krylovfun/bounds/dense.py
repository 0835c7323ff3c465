"""The errors of the dense method, for the rows of B (docs/theory.md, "Rounding")."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from krylovfun._typing import EPS, Array
from krylovfun.bounds.rounding import SUMMATION, column_norms, measured, snapping
from krylovfun.bounds.sampling import divided_differences
from krylovfun.errors import ConvergenceError, DomainError
from krylovfun.functions.base import Function
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.spectrum import Spectrum

# The backward error of a dense eigendecomposition, in units of one product's.
EIGH_BACKWARD_ERROR = 4.0
# The condition number is a maximum over eigenvalues; this many are tried, and as many near zero.
MAX_SAMPLES = 64

# Each perturbation costs a whole f(H).
PERTURBATIONS = 2
# A run on perturbed data repeats the algorithm's own errors at their size, not above it. Without
# this factor, about one result in 600 on matrices far from normal was beyond its error.
UNAMPLIFIED = 2.0


def diagonal(op: BaseOperator, f: Function, time: complex, values: Array, B: Array) -> Array:
    """The error of values * B, where the values are f at `time` times the diagonal."""
    assert op.diagonal is not None
    # A product with a power of two is exact, but a quotient by a mass has been rounded already.
    exact = op.euclidean and not (time.real and time.imag) and np.frexp(abs(time))[0] == 0.5
    with np.errstate(all="ignore"):
        moved = values if exact else f(time * op.diagonal * (1 + 2**-26))
        change = np.nan_to_num(np.abs(moved - values) * 2**26, posinf=0.0)
        return op.norms((EPS * change + SUMMATION * np.abs(values)) * B)


def eigendecomposition(
    f: Function,
    time: complex,
    spectrum: Spectrum,
    theta: Array,
    W: Array,
    backward: float,
    computed: Array | float = 0.0,
) -> Array:
    """The error of sum_i W[k, i] f(time theta_i) q_i, for eigenpairs with this backward error.

    `computed` are the eigenvalues before any was taken for zero.
    """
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
    return (
        backward * condition
        + summed
        + [snapping(f, time, spectrum, theta, w, computed, backward) for w in W]
    )


def coupling(H: Array) -> float:
    """`BaseOperator.coupling`, for a matrix at hand."""
    return 2 * float(np.abs(H - np.diag(H.diagonal())).sum(axis=1).max())


@dataclass(frozen=True)
class GradedEigenpairs:
    """Eigenpairs of a pencil (K, M), whose errors are bounded entry by entry.

    Attributes
    ----------
    residuals, overlaps
        Bounds on the entries of Q* (K Q - M Q diag(theta)) and of Q* M Q - I.
    coupling
        As for an operator, with M taken for its diagonal.
    """

    theta: Array
    Q: Array
    residuals: Array
    overlaps: Array
    coupling: float

    @staticmethod
    def checked(K: Array, M: Array, noise: Array, theta: Array, Q: Array) -> "GradedEigenpairs":
        """Measure the errors of computed eigenpairs. `noise` bounds those of the entries of K."""
        MQ, size = M @ Q, np.abs(Q)
        # The second terms are what rounding can hide of the first.
        overlaps = EPS * size.T @ (np.abs(M) @ size)
        residuals = np.abs(Q.conj().T @ (K @ Q - MQ * theta))
        residuals += size.T @ (noise @ size) + overlaps * np.abs(theta)
        overlaps += np.abs(Q.conj().T @ MQ - np.eye(len(Q)))
        return GradedEigenpairs(theta, Q, residuals, overlaps, coupling(K / M.diagonal()[:, None]))

    @property
    def uncertainty(self) -> Array:
        """How far each eigenvalue may be from the true one."""
        return EIGH_BACKWARD_ERROR * self.residuals.diagonal()

    def error(self, f: Function, time: complex, theta: Array, W: Array) -> Array:
        """The error of sum_i W[k, i] f(time theta_i) q_i, where some theta may now be zero.

        To first order w_j leaks into q_i by f[theta_i, theta_j] residual_ij - f_i overlap_ij.
        """
        values, uncertainty = f(time * theta), self.uncertainty
        # Steps of its own uncertainty give the slope at an eigenvalue, even on a singularity.
        step = uncertainty + np.abs(theta - self.theta)
        changes = [np.abs(f(time * (theta + sign * step)) - values) for sign in (1, -1)]
        change = np.nan_to_num(np.fmax(*changes), nan=np.inf)
        slopes = np.divide(change, step, out=np.zeros_like(step), where=step > 0)
        apart = np.abs(theta - theta[:, None])
        quotients = np.where(
            apart > step + step[:, None],
            np.abs(values - values[:, None]) / apart,
            np.maximum(slopes, slopes[:, None]),
        )
        leaks = quotients * self.residuals + np.abs(values)[:, None] * self.overlaps
        moves = EIGH_BACKWARD_ERROR * column_norms(leaks) + change + SUMMATION * np.abs(values)
        return column_norms((moves * np.abs(W)).T)


def whole_function(
    op: BaseOperator,
    f: Function,
    time: complex,
    H: Array,
    F: Array,
    B: Array,
    backward: Array | float,
    rng: Generator,
) -> Array:
    """The error of F = f(time H) times the vectors, from runs on perturbed matrices.

    Each entry of H changes by a few times its own rounding error, and by about `backward`.
    """
    x, moves = B @ F.T, []
    sizes = (EPS if op.explicit else op.roundoff) * np.abs(H)
    for _ in range(PERTURBATIONS):
        E = rng.choice([-1.0, 1.0], H.shape) * (sizes + backward / 4) * rng.uniform(2, 4, H.shape)
        try:
            moves.append(op.measure(B @ f.dense(time * (H + E)).T - x))
        except (DomainError, OverflowError, ConvergenceError):
            return np.full(len(B), np.inf)
    error = UNAMPLIFIED * measured(moves) + SUMMATION * op.measure(np.abs(B) @ np.abs(F).T)
    return np.nan_to_num(error, nan=np.inf, posinf=np.inf)
