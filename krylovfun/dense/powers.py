"""The logarithm and real powers, which share a branch cut and a singularity at zero.

An eigenvalue on the negative real axis takes the upper side of the cut: its argument is +pi.
SciPy's logm and fractional_matrix_power are not used because they draw on NumPy's global random
state, and put the two halves of a defective eigenvalue on opposite sides.
"""

import math
from dataclasses import replace

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.dense.checks import as_square, check_overflow, norm1, show
from krylovfun.dense.exponential import triangular_phi
from krylovfun.dense.schur import Schur, backward_error, decompose
from krylovfun.dense.triangular import (
    growth_rate,
    solve_triangular_sylvester,
    triangular_product,
    triangular_solve,
    triangular_sqrt,
)
from krylovfun.errors import DomainError

#: The [7/7] Pade approximant of log(1 + x) is exact to rounding this far from 0 (Higham,
#: Functions of Matrices, table 11.1). It is the 7-point Gauss rule for x / (1 + t x) on [0, 1].
PADE_DEGREE, PADE_RADIUS = 7, 0.264

#: A negative eigenvalue under this share of the norm may be a zero that the caller's errors moved.
MOVED_ZERO = 1e-6


def off_the_cut(p: float | None, A: Array) -> Array:
    """A^p, or log(A) for None, where an eigenvalue on the cut is an error and takes no side."""
    with np.errstate(all="ignore"):
        schur = decompose(as_square(A))
        z = schur.eigenvalues
        negative = z[on_cut(schur) & (np.abs(z) > MOVED_ZERO * norm1(schur.T)) & ~schur.zeros()]
        if negative.size:
            raise DomainError(
                f"The function is undefined for tA, which has an eigenvalue near "
                f"{show(negative[0].real)}. Shift A away from the negative axis."
            )
        return check_overflow(schur_log(schur) if p is None else schur_power(schur, p), "f(tA)")


def schur_log(schur: Schur) -> Array:
    """log(A) from the Schur form of A."""
    require_nonsingular(schur, "log")
    cut = on_cut(schur)
    logs = scalar_log(schur.eigenvalues, cut)
    F = logs if schur.hermitian else triangular_log(schur.T, logs)
    return schur.restore(F, real=not cut.any())


def schur_power(schur: Schur, p: float) -> Array:
    """A^p from the Schur form of A, for p other than 0, 1, 2, ..."""
    name = {0.5: "sqrt", -0.5: "invsqrt"}.get(p, f"The power {p:g}")
    if p < 0:
        require_nonsingular(schur, name)
    zeros = schur.zeros() if p > 0 else np.zeros(len(schur.T), dtype=bool)
    cut = on_cut(schur)[~zeros]
    rank, given, schur = len(cut), schur, schur.sorted_by(zeros)
    if schur is not given and not schur.hermitian:  # Reordering mixes the blocks, and rounds them.
        mixed = backward_error(len(zeros)) * norm1(schur.T)
        schur = replace(schur, rounding=max(schur.rounding, mixed), shares=None)
    values = _scalar_power(schur.eigenvalues[:rank], p, cut)
    if schur.hermitian:
        F = np.concatenate([values, np.zeros(len(zeros) - rank)])
    else:
        F = _triangular_power(schur.T[:rank, :rank], p, cut) if rank else np.zeros((0, 0))
        if zeros.any():
            F = _extend_over_zeros(schur, F, p, name)
    return schur.restore(F, real=p.is_integer() or not cut.any())


def require_nonsingular(schur: Schur, name: str) -> None:
    """Raise DomainError if an eigenvalue is zero to working precision."""
    zeros = schur.zeros()
    if zeros.any():
        raise DomainError(
            f"{name} is undefined for A: its eigenvalue {show(schur.eigenvalues[zeros][0])} is "
            "zero to working precision. Shift A, or deflate its null space."
        )


def on_cut(schur: Schur) -> Array:
    """Which eigenvalues lie on the negative real axis to working precision."""
    z = schur.eigenvalues
    # The eigenvalues of a triangular A are free of error, but they are rounded numbers too.
    rounded = np.abs(z.imag) < -4 * EPS * z.real
    return rounded | schur.indistinguishable(z.real, among=np.abs(z.imag) < -z.real)


def scalar_log(z: Array, cut: Array) -> Array:
    """log z, continued from above across the negative axis for the entries marked in `cut`."""
    return np.log(np.where(cut, -z, z)) + 1j * np.pi * cut if cut.any() else np.log(z)


def _scalar_power(z: Array, p: float, cut: Array) -> Array:
    if p.is_integer():
        return z**p
    base = np.where(cut, -z, z)
    values = np.sqrt(base) if p == 0.5 else base**p
    if not cut.any():
        return values
    turn = 1j ** int(2 * p % 4) if (2 * p).is_integer() else np.exp(1j * np.pi * p)
    return np.where(cut, turn * values, values)


def triangular_log(T: Array, logs: Array) -> Array:
    """The logarithm of T whose diagonal is `logs`, by inverse scaling and squaring."""
    I, roots = np.eye(len(T)), 0
    while True:
        # Subtracting 1 from a repeated root would cancel.
        diagonal = np.expm1(logs * 0.5**roots)
        if np.abs(diagonal).max() <= PADE_RADIUS:
            X = check_overflow(T, "log(A)").astype(np.result_type(T, logs))
            np.fill_diagonal(X, diagonal)
            if growth_rate(X) <= PADE_RADIUS:
                break
        roots += 1
        T = triangular_sqrt(T, np.exp(logs * 0.5**roots))
    nodes, weights = np.polynomial.legendre.leggauss(PADE_DEGREE)
    L = np.zeros_like(X)
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        L += weight * triangular_solve(I + node * X, X)
    L *= np.ldexp(1.0, roots)
    np.fill_diagonal(L, logs)
    return L


def _triangular_power(T: Array, p: float, cut: Array) -> Array:
    z, whole = T.diagonal(), math.trunc(p)
    fraction, I = p - whole, np.eye(len(T))
    if fraction == 0:
        F = I
    elif abs(fraction) == 0.5:
        F = triangular_sqrt(T, _scalar_power(z, 0.5, cut))
        F = F if p > 0 else triangular_solve(F, I)
    else:
        F = triangular_phi(fraction * triangular_log(T, scalar_log(z, cut)), 0)
    if whole:
        base = T if p > 0 else triangular_solve(T, I)
        F = triangular_product(F, np.linalg.matrix_power(base, abs(whole)))
    np.fill_diagonal(F, _scalar_power(z, p, cut))
    return F


def _extend_over_zeros(schur: Schur, leading: Array, p: float, name: str) -> Array:
    """T^p from the power of its nonsingular leading block.

    z^p has ceil(p) - 1 derivatives at 0, all zero. So the power of the nilpotent trailing block N
    is zero if N^ceil(p) is, and undefined otherwise.
    """
    T, rank = schur.T, len(leading)
    N = T[rank:, rank:]
    coupling = solve_triangular_sylvester(T[:rank, :rank], N, T[:rank, rank:], -1)
    noise, size = len(N) * schur.rounding * (1 + norm1(coupling)), norm1(N)
    order = min(math.ceil(p), len(N))
    if size > noise and norm1(np.linalg.matrix_power(N / size, order)) > order * noise / size:
        raise DomainError(
            f"{name} is undefined for A: to working precision its eigenvalue 0 is defective, "
            f"with a Jordan block of order above {order}. Shift A, or deflate that block."
        )
    F = np.zeros(T.shape, dtype=np.result_type(T, leading))
    F[:rank, :rank], F[:rank, rank:] = leading, leading @ coupling
    return F
