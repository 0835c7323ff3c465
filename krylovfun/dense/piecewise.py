"""Functions that are constant on each of n sectors of the plane, from the Schur form.

Sector k holds the numbers whose argument is within pi / n of 2 pi k / n. For n = 2 the sectors
are the right and left half-planes.
"""

import numpy as np

from krylovfun._typing import Array
from krylovfun.dense.checks import commutator_residual, norm1, show
from krylovfun.dense.clusters import block_edges
from krylovfun.dense.schur import Schur
from krylovfun.dense.triangular import fill_above_blocks, triangular_solve
from krylovfun.errors import DomainError


def root_of_unity(k: Array, n: int) -> Array:
    """exp(2 pi i k / n), exact on the axes and real if it can be."""
    roots = np.where(
        4 * k % n, np.exp(2j * np.pi * k / n), np.array([1, 1j, -1, -1j])[4 * k // n % 4]
    )
    return roots if roots.imag.any() else roots.real


def sector_labels(schur: Schur, n: int) -> Array:
    """The sector of each eigenvalue. One on a boundary is a DomainError."""
    z = schur.eigenvalues
    turns = np.angle(z) * n / (2 * np.pi)
    ray = root_of_unity(2 * np.floor(turns).astype(int) + 1, 2 * n)
    # Unless the ray is an axis, the nearest point on it is itself rounded.
    nearest = (z * ray.conj()).real * ray
    on_boundary = schur.indistinguishable(nearest)
    if n > 2:
        on_boundary |= np.abs(z - nearest) <= 4 * np.spacing(np.abs(z))
    if on_boundary.any():
        name = "sign" if n == 2 else f"The {n}-sector function"
        where = "the imaginary axis" if n == 2 else "the boundary of a sector"
        raise DomainError(
            f"{name} is undefined for A: its eigenvalue {show(z[on_boundary][0])} is on {where} "
            "to working precision. Shift A."
        )
    return (z.real < 0).astype(int) if n == 2 else np.rint(turns).astype(int) % n


def piecewise(schur: Schur, labels: Array, values: Array, *, real: bool = True) -> Array:
    """f(A) where f is constant near each group of eigenvalues; `values` is f at each eigenvalue."""
    if (values == values[0]).all():
        return np.eye(len(values), dtype=float if schur.real and real else complex) * values[0]
    if schur.hermitian:
        return schur.restore(values, real=real)
    # Groups in the order of their mean position need the fewest swaps.
    group = np.unique(labels, return_inverse=True)[1]
    position = np.bincount(group, np.arange(len(group))) / np.bincount(group)
    labels = np.argsort(np.argsort(position))[group]
    schur = schur.normalised()[0].sorted_by(labels)
    F = np.diag(values[np.argsort(labels, kind="stable")]).astype(np.result_type(values, schur.T))
    fill_above_blocks(schur.T, F, block_edges(labels))
    return schur.restore(F, real=real)


def schur_sector(schur: Schur, n: int = 2) -> Array:
    """The n-sector function, which for n = 2 is the sign function."""
    labels = sector_labels(schur, n)
    values = root_of_unity(labels, n)
    reducible = schur.shares is not None or not schur.rounding
    if n == 2 and reducible and not schur.hermitian and labels.min() < labels.max():
        return schur.restore(_sign_in_order(schur.normalised()[0].T, values))
    return piecewise(schur, labels, values)


def _sign_in_order(T: Array, signs: Array) -> Array:
    """sign(T) without reordering, which would mix blocks that have units of their own.

    An entry follows from S^2 = I if its two signs agree, and otherwise from T S = S T: Higham,
    Functions of Matrices (2008), chapter 5.
    """
    S = np.diag(signs).astype(T.dtype)
    for j in range(1, len(T)):
        agree, above = signs[:j] == signs[j], T[:j, j]
        system = np.where(agree[:, None], S[:j, :j], T[:j, :j])
        system.flat[:: j + 1] += np.where(agree, signs[j], -T[j, j])
        known = np.where(agree, 0, S[:j, :j] @ above - signs[j] * above)
        S[:j, j] = triangular_solve(system, known[:, None])[:, 0]
    return S


def sector_residual(A: Array, S: Array, n: int) -> float:
    """The larger relative residual of S^n = I and A S = S A."""
    before = np.linalg.matrix_power(S, n - 1)
    defect = norm1(before @ S - np.eye(len(S))) / norm1(before) / norm1(S)
    return max(defect, commutator_residual(A, S))
