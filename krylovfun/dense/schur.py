"""The Schur form, and what it can tell about eigenvalues in spite of rounding."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.linalg import get_lapack_funcs

from krylovfun._typing import EPS, Array
from krylovfun.dense.blocks import balance, irreducible_blocks
from krylovfun.dense.checks import exponent, is_hermitian, is_upper_triangular, norm1, scaled
from krylovfun.dense.graded import dominant_subspace, graded_eigh, is_graded
from krylovfun.dense.triangular import triangular_product

#: Rounding moves the eigenvalue of a Jordan block of order 12 by eps^(1/12) of the norm.
FARTHEST_DRIFT = 0.05

#: `Schur.indistinguishable` tests eigenvalues from the nearest on, until so many have failed.
MISSES = 3

#: A matrix whose size is within this power of two of 1 is not rescaled.
SAFE_EXPONENT = 32


@dataclass(frozen=True)
class Schur:
    """A = D Q T Q* D^-1, with T upper triangular, Q unitary and D = diag(scale).

    Attributes
    ----------
    hermitian
        Whether A is Hermitian. T is then real and diagonal.
    real
        Whether A is real. T and Q are complex all the same if an eigenvalue is.
    rounding
        The size of the perturbation of T that stands for the errors made; 0 for triangular A.
    shares
        How much of `rounding` falls on each row of A, if not all of it. An irreducible block, or
        a row of a graded Hermitian matrix, is spared the errors of larger ones.
    """

    T: Array
    Q: Array
    scale: Array | None
    hermitian: bool
    real: bool
    rounding: float
    shares: Array | None = None

    @property
    def eigenvalues(self) -> Array:
        """The diagonal of T."""
        return self.T.diagonal()

    @property
    def row_errors(self) -> Array:
        """The part of `rounding` that falls on each row of A."""
        return self.rounding * (np.ones(len(self.T)) if self.shares is None else self.shares)

    @property
    def uncertainty(self) -> Array:
        """The part of `rounding` that acts on each eigenvalue."""
        return self.row_errors if self.shares is None else self.row_errors @ np.abs(self.Q) ** 2

    def mixed(self) -> Array:
        """Which pairs of eigenvalues have one uncertainty, as those of one block do."""
        uncertainty = self.uncertainty
        return np.isclose(uncertainty[:, None], uncertainty, rtol=0.01, atol=0)

    def restore(self, F: Array, *, real: bool = True) -> Array:
        """Take f(T), or its diagonal, to f(A). `real` says that f keeps a real A real."""
        Q = self.Q
        left = Q * F if F.ndim == 1 else triangular_product(F, Q.T, transposed=True).T
        if real and self.real and np.iscomplexobj(Q):
            # With real and imaginary parts side by side, one real product gives the real part.
            X = np.ascontiguousarray(left).view(float) @ np.ascontiguousarray(Q).view(float).T
        else:
            X = left @ Q.conj().T
            X = np.ascontiguousarray(X.real) if real and self.real else X
        if self.hermitian and not np.iscomplexobj(F):
            X = X / 2 + X.conj().T / 2
        return X if self.scale is None else X * self.scale[:, None] / self.scale

    def normalised(self) -> tuple["Schur", float]:
        """The form of A / unit, and the unit: a power of two that keeps products in range."""
        k = exponent(float(np.abs(self.T).max()))
        if abs(k) < SAFE_EXPONENT:
            return self, 1.0
        T = scaled(self.T, -k)
        if not np.array_equal(scaled(T, k), self.T):
            return self, 1.0
        return replace(self, T=T, rounding=math.ldexp(self.rounding, -k)), math.ldexp(1.0, k)

    def sorted_by(self, labels: Array) -> "Schur":
        """The Schur form whose eigenvalues are in the stable order of their labels."""
        if (labels[:-1] <= labels[1:]).all():
            return self
        if self.hermitian:
            order = np.argsort(labels, kind="stable")
            return replace(self, T=np.diag(self.eigenvalues[order]), Q=self.Q[:, order])
        T, Q = np.array(self.T, order="F"), np.array(self.Q, dtype=self.T.dtype, order="F")
        trsen = get_lapack_funcs("trsen", (T,))
        for label in np.unique(labels)[:-1]:
            first = labels <= label
            T, Q = trsen(first, T, Q, job="N", overwrite_t=True, overwrite_q=True)[:2]
            labels = np.concatenate([labels[first], labels[~first]])
        return replace(self, T=T, Q=Q)

    def indistinguishable(self, points: Array, among: Array | None = None) -> Array:
        """Which eigenvalues rounding errors could have moved from their entry of `points`.

        A defective eigenvalue moves by a root of eps, so distance alone cannot tell. The test is
        whether the way from the eigenvalue to its point lies in the pseudospectrum.
        """
        distance = np.abs(self.eigenvalues - points)
        if among is not None:
            distance[~among] = np.inf
        uncertainty = self.uncertainty
        found = distance <= uncertainty
        if self.hermitian or self.rounding == 0:
            return found
        drift = FARTHEST_DRIFT * norm1(self.T) * (uncertainty / self.rounding)
        near = np.flatnonzero(~found & (distance <= drift))
        misses = 0
        for i in near[np.argsort(distance[near])]:
            found[i] = self.reaches(i, points[i])
            misses += not found[i]
            if misses == MISSES:
                break
        return found

    def reaches(self, i: int, point: complex) -> bool:
        """Whether the way from eigenvalue i to the point is in the pseudospectrum of its block."""
        T, uncertainty = self.T, self.uncertainty
        if self.shares is not None:
            block = self.mixed()[i]
            T = T[np.ix_(block, block)]
        # The point may itself be an eigenvalue, so a point on the way to it is tested too.
        between = point + (self.eigenvalues[i] - point) / math.e
        return all(_least_singular_value(T, z) <= uncertainty[i] for z in (point, between))

    def zeros(self) -> Array:
        """Which eigenvalues are zero to working precision."""
        if self.hermitian or not self.rounding or _least_singular_value(self.T, 0) <= self.rounding:
            return self.indistinguishable(np.zeros(len(self.T)))
        return np.abs(self.eigenvalues) <= self.uncertainty


def _least_singular_value(T: Array, shift: complex) -> float:
    """An estimate of 1 / norm((T - shift I)^-1) for a triangular T."""
    shifted = np.array(T, dtype=np.result_type(T, shift), order="F")
    np.fill_diagonal(shifted, T.diagonal() - shift)
    # A triangular matrix is its own LU factorization; with norm 1, gecon gives 1 / |inverse|.
    return float(get_lapack_funcs("gecon", (shifted,))(shifted, 1.0)[0])


def backward_error(n: int) -> float:
    """A measured bound on the backward error of the QR algorithm, relative to the norm."""
    return (2 + math.sqrt(n)) * EPS


def backward_errors(A: Array, schur: Schur) -> Array:
    """Entries of this size, with random signs, move the eigenvalues as far as rounding can.

    They lie within the irreducible blocks, and are even in the units that balance those.
    """
    errors = schur.row_errors
    sizes, scale = np.zeros(A.shape), np.ones(len(A)) if schur.scale is None else schur.scale
    for block in irreducible_blocks(A):
        units = scale[block, None] / scale[block] / math.sqrt(len(block))
        sizes[np.ix_(block, block)] = np.minimum(errors[block, None], errors[block]) * units
    return sizes


def decompose(A: Array) -> Schur:
    """The Schur form of a checked square matrix, by the cheapest route its structure allows."""
    n, real = len(A), not np.iscomplexobj(A)
    if is_upper_triangular(A):
        hermitian = is_upper_triangular(A.T) and not A.diagonal().imag.any()
        return Schur(A.real if hermitian else A, np.eye(n), None, hermitian, real, 0.0)
    if is_upper_triangular(A.T):
        return Schur(A[::-1, ::-1], np.eye(n)[::-1].copy(), None, False, real, 0.0)
    if is_hermitian(A):
        return _hermitian(A)
    blocks = irreducible_blocks(A)
    return _irreducible(A) if len(blocks) == 1 else _by_blocks(A, blocks, _irreducible)


def _hermitian(A: Array) -> Schur:
    unit, real = backward_error(len(A)), not np.iscomplexobj(A)
    if not is_graded(A.diagonal()):
        values, Q = np.linalg.eigh(A)
        return Schur(np.diag(values), Q, None, True, real, unit * np.abs(values).max())
    values, Q, sizes = graded_eigh(A)
    # Entries that are in error by the same share add up to the norm of the scaled matrix.
    roots = np.sqrt(sizes)
    rounding = unit * norm1(A / roots / roots[:, None]) * sizes.max()
    return Schur(np.diag(values), Q, None, True, real, rounding, sizes / sizes.max())


def _irreducible(A: Array) -> Schur:
    B, scale = balance(A)
    if is_graded(A.diagonal()):
        # A large diagonal hides from balancing the units in which it would stand out.
        diagonal = np.diag(A.diagonal())
        rest, units = balance(A - diagonal)
        if units is not None and dominant_subspace(rest + diagonal) is not None:
            B, scale = rest + diagonal, units
    return replace(_unbalanced(B), scale=scale)


def _unbalanced(B: Array) -> Schur:
    real = not np.iscomplexobj(B)
    if len(B) == 1:
        return Schur(B, np.eye(1), None, False, real, 0.0)
    if (split := dominant_subspace(B)) is not None:
        Z, blocks = split
        # The rotation has rounded even a block of order 1.
        schur = _by_blocks(Z.conj().T @ B @ Z, blocks, _unbalanced, 2 * EPS * np.abs(B.diagonal()))
        return replace(schur, Q=Z @ schur.Q)
    T, Q = scipy.linalg.schur(B, check_finite=False)
    if real and T.diagonal(-1).any():
        T, Q = _split_conjugate_pairs(T, Q)
    size = get_lapack_funcs("lange", (B,))("F", B)
    return Schur(T, Q, None, False, real, backward_error(len(B)) * min(size, norm1(B)))


def _by_blocks(
    A: Array, blocks: list[Array], form: Callable[[Array], Schur], least: Array | float = 0.0
) -> Schur:
    """The Schur form from those of the diagonal blocks, which it does not mix.

    What lies below them is dropped. `least` is the error that each row has already.
    """
    parts = [form(A[np.ix_(block, block)]) for block in blocks]
    Q = np.zeros(A.shape, dtype=np.result_type(A, *{part.Q.dtype for part in parts}))
    diagonal, scale, errors = np.zeros_like(Q), np.ones(len(A)), np.empty(len(A))
    position = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    for k, (block, part) in enumerate(zip(blocks, parts, strict=True)):
        own = np.flatnonzero(position == k)
        Q[np.ix_(block, own)], diagonal[np.ix_(own, own)] = part.Q, part.T
        scale[block], errors[block] = 1 if part.scale is None else part.scale, part.row_errors
    errors = np.maximum(errors, least)
    T = Q.conj().T @ (A * (scale / scale[:, None])) @ Q
    T, rounding = np.where(position[:, None] < position, T, diagonal), float(errors.max())
    shares = errors / rounding if rounding else None
    real = not np.iscomplexobj(A)
    return Schur(T, Q, None if (scale == 1).all() else scale, False, real, rounding, shares)


def _split_conjugate_pairs(T: Array, Q: Array) -> tuple[Array, Array]:
    """SciPy's rsf2csf with all rotations at once; its loop costs more than a small Schur form."""
    i = np.flatnonzero(T.diagonal(-1))
    j = i + 1
    # LAPACK leaves each block as [[a, b], [c, a]] with b c < 0.
    b, c = np.sqrt(np.abs(T[i, j])), np.sqrt(np.abs(T[j, i]))
    upper = T[i, i] + 1j * b * c
    cos, sin = np.copysign(b, T[i, j]) / np.hypot(b, c), 1j * c / np.hypot(b, c)
    T, Q = T.astype(complex), Q.astype(complex)
    for M, s in ((T, sin), (Q, sin), (T.T, -sin)):
        left, right = M[:, i], M[:, j]
        M[:, i], M[:, j] = cos * left + s * right, s * left + cos * right
    T[i, i], T[j, j], T[j, i] = upper, upper.conj(), 0
    return T, Q
