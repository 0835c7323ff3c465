"""The exponential and the phi-functions, by scaling and squaring a Taylor polynomial.

SciPy's expm is not used because it falls short of the condition number in three ways: it cancels
in (e^a - e^b) / (a - b) on a triangular matrix, it loses three digits on matrices as plain as
-8 I plus a small perturbation, and it goes on squaring a non-normal matrix when the squares cancel.

Scaling puts a slow rate r into a diagonal entry 1 - r / 2^s, which rounds it away. So the diagonal
of exp - I is carried through the squarings as well. Each step then commits errors that are small
entry by entry, whatever the order and the units of the unknowns, and keeps every structural zero.
"""

import functools
import math

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.dense.blocks import balance, irreducible_blocks
from krylovfun.dense.checks import is_hermitian, is_upper_triangular, norm1
from krylovfun.dense.graded import is_graded
from krylovfun.dense.polynomial import evaluate_from_powers, stacked_powers
from krylovfun.dense.schur import decompose
from krylovfun.dense.triangular import triangular_product

#: 1 / 20! < eps / 100, so this many Taylor terms serve on the unit disc. Taken five at a time,
#: they cost seven products.
TAYLOR_TERMS, STRIDE = 20, 5

#: With random signs, norm(X^2) is about norm(|X|^2) / sqrt(n). A square this many times smaller has
#: suffered cancellation, after which squaring is unstable unless the matrix is triangular.
CANCELLATION = 3.0


def exponential(A: Array) -> Array:
    """exp(A) for a checked matrix. The result is not finite where it overflows."""
    return phi(A, 0)


def phi(A: Array, k: int) -> Array:
    """phi_k(A) for a checked matrix. The result is not finite where it overflows."""
    if not (is_upper_triangular(A) or is_upper_triangular(A.T)):
        hermitian = is_hermitian(A)
        X = _full_phi(A, k) if not hermitian or is_graded(A.diagonal()) else None
        if X is not None and np.isfinite(X).all():
            return X / 2 + X.conj().T / 2 if hermitian else X
    schur = decompose(A)
    F = scalar_phi(schur.eigenvalues, k) if schur.hermitian else triangular_phi(schur.T, k)
    return schur.restore(F)


def triangular_phi(T: Array, k: int) -> Array:
    """phi_k(T), with two diagonals of exp set from their closed forms before each squaring."""
    halvings, phis, _ = _scaled_phis(T, k)
    for level in range(halvings, 0, -1):
        _set_two_diagonals(phis[0], T, 0.5**level)
        phis = _doubled(phis, [triangular_product(phis[0], P) for P in phis])
    _set_two_diagonals(phis[0], T, 1.0)
    return phis[k]


def exponential_derivative(A: Array, E: Array) -> Array | None:
    """d/ds exp(A + s E) by the product rule on each step, or None if a square cancels."""
    halvings, powers = _scaled_powers(A)
    slopes = [np.zeros_like(E), E * 0.5**halvings]
    for P in powers[1:-1]:
        slopes.append(slopes[-1] @ powers[1] + P @ slopes[1])
    table = _taylor_coefficients(0).reshape(-1, STRIDE)[::-1]
    parts, part_slopes = (np.tensordot(table, M[:-1], 1) for M in (powers, slopes))
    X, L = parts[0], part_slopes[0]
    for part, slope in zip(parts[1:], part_slopes[1:], strict=True):
        X, L = X @ powers[-1] + part, L @ powers[-1] + X @ slopes[-1] + slope
    offsets: Array | None = X.diagonal()
    X = X + powers[0]
    for _ in range(halvings):
        square, offsets = _squared(X, offsets)
        if _cancels(X, square):
            return None
        X, L = square, X @ L + L @ X
    return L


def _full_phi(A: Array, k: int) -> Array | None:
    """phi_k(A), or None if a square cancels and the Schur form would do better."""
    halvings, phis, offsets = _scaled_phis(A, k)
    watching = True
    for _ in range(halvings):
        square, offsets = _squared(phis[0], offsets)
        if watching and _cancels(phis[0], square):
            if not _mixes_scales(A):
                return None
            watching = False
        phis = _doubled(phis, [square, *(phis[0] @ P for P in phis[1:])])
    return phis[k]


def _squared(X: Array, offsets: Array | None) -> tuple[Array, Array | None]:
    """X^2 and the diagonal of X^2 - I, from X and the diagonal of X - I.

    The offsets are None once no entry of the diagonal is near 1.
    """
    square, step = X @ X, len(X) + 1
    if offsets is None:
        return square, None
    returns = X * X.T
    returns.flat[::step] = offsets * (2 + offsets)
    offsets, diagonal = returns.sum(axis=1), square.diagonal()
    # Near 1, x - 1 holds more digits than x.
    near_one = np.abs(offsets) < 0.5
    if not near_one.any():
        return square, None
    offsets = np.where(near_one, offsets, diagonal - 1)
    square.flat[::step] = np.where(near_one, 1 + offsets, diagonal)
    return square, offsets


def _mixes_scales(A: Array) -> bool:
    """Whether the Schur form would round the small rows of a block away beside the large ones."""
    blocks = (balance(A[np.ix_(block, block)])[0] for block in irreducible_blocks(A))
    return any(is_graded(np.abs(B).max(axis=0)) or is_graded(np.abs(B).max(axis=1)) for B in blocks)


def _cancels(X: Array, square: Array) -> bool:
    size = np.abs(X)
    return (size.sum(axis=0) @ size).max() > CANCELLATION * math.sqrt(len(X)) * norm1(square)


def _scaled_powers(A: Array) -> tuple[int, Array]:
    """A number s, and the first powers of B = A / 2^s.

    The powers of B must not grow, but its norm may be large: halving a non-normal matrix until it
    is small would round its eigenvalues away. Al-Mohy and Higham, SIAM J. Matrix Anal. Appl. 31
    (2009), theorem 4.2.
    """
    # The first halvings only keep the fifth power from overflowing.
    early = max(0, math.frexp(np.abs(A).max())[1] - 180)
    powers = stacked_powers(A * 0.5**early if early else A, STRIDE)
    late = max(0, math.frexp(max(norm1(powers[j]) ** (1 / j) for j in (4, 5)))[1])
    if late:
        powers[1:] *= 0.5 ** (late * np.arange(1, STRIDE + 1))[:, None, None]
    return early + late, powers


def _scaled_phis(A: Array, k: int) -> tuple[int, list[Array], Array | None]:
    """A number s, phi_0 to phi_k of B = A / 2^s, and the diagonal of exp(B) - I."""
    halvings, powers = _scaled_powers(A)
    rest = evaluate_from_powers(_taylor_coefficients(k), powers)
    phis: list[Array] = []
    for j in range(k, -1, -1):
        offsets = rest.diagonal().copy()
        rest.flat[:: len(A) + 1] += _inverse_factorial(j)
        phis.insert(0, rest)
        if j:
            rest = powers[1] @ rest
    return halvings, phis, offsets


def _doubled(phis: list[Array], products: list[Array]) -> list[Array]:
    """Each phi_j(2B), from the phi_j(B) and exp(B) phi_j(B).

    Skaflestad and Wright, Appl. Numer. Math. 59 (2009).
    """
    return products[:1] + [
        sum((phis[i] * _inverse_factorial(j - i) for i in range(1, j + 1)), products[j]) * 0.5**j
        for j in range(1, len(phis))
    ]


def _set_two_diagonals(X: Array, T: Array, factor: float) -> None:
    """Give X the diagonal and superdiagonal of exp(factor T)."""
    z, i = T.diagonal() * factor, np.arange(len(T) - 1)
    rising = z[:-1].real < z[1:].real
    high, low = np.where(rising, z[1:], z[:-1]), np.where(rising, z[:-1], z[1:])
    gap = low - high
    slope = np.divide(np.expm1(gap), gap, out=np.ones_like(gap), where=np.abs(gap) > EPS)
    np.fill_diagonal(X, np.exp(z))
    X[i, i + 1] = T.diagonal(1) * factor * slope * np.exp(high)


def hyperbolic(A: Array, *, odd: bool, turn: complex = 1) -> Array:
    """cosh(turn A), or sinh(turn A) / turn if `odd`. A turn of 1j gives cos and sin."""
    B = turn * A
    if turn == 1j and not np.iscomplexobj(A):
        X = exponential(B) if not odd or norm1(A) > 1 else B @ phi(B, 1)
        return np.ascontiguousarray(X.imag if odd else X.real)
    if not odd:
        return exponential(B) / 2 + exponential(-B) / 2
    if norm1(A) <= 1:
        # The difference of two exponentials would cancel.
        return A @ (phi(B, 1) + phi(-B, 1)) / 2
    return (exponential(B) / 2 - exponential(-B) / 2) / turn


def scalar_phi(z: Array, k: int) -> Array:
    """phi_k at each entry of z: by its series where |z| <= k, where the recurrence cancels."""
    if k == 0:
        return np.exp(z)
    small = np.abs(z) <= k
    near, far = z[small], z[~small]
    series = np.ones_like(near)
    for j in range(TAYLOR_TERMS + 2 * k, 0, -1):
        series = 1 + series * near / (k + j)
    recurrence = np.exp(far)
    for j in range(k):
        recurrence = (recurrence - _inverse_factorial(j)) / far
    values = np.empty_like(z)
    values[small], values[~small] = series * _inverse_factorial(k), recurrence
    return values


def _inverse_factorial(k: int) -> float:
    return 1 / math.factorial(k)


@functools.cache
def _taylor_coefficients(k: int) -> Array:
    """Those of phi_k - 1 / k!."""
    return np.array([0.0, *(_inverse_factorial(k + j) for j in range(1, TAYLOR_TERMS))])
