"""Reference values in long double, by textbook iterations that share nothing with krylovfun."""

from collections.abc import Callable

import numpy as np

from bench.campaign.case import widen
from krylovfun._typing import Array

BRANCHES = ("sqrt", "invsqrt", "log", "power0.3", "power-0.8")


def _phi(k: int, z: Array) -> Array:
    near = np.abs(z) < 1
    small, large = np.where(near, z, 0), np.where(near, 1, z)
    series = np.ones_like(z)
    for j in range(30, 0, -1):
        series = 1 + series * small / (k + j)
    closed = (np.exp(large) - 1) / large
    return np.where(near, series / k, closed if k == 1 else (closed - 1) / large)


SCALAR: dict[str, Callable[[Array], Array]] = {
    "exp": np.exp,
    "phi1": lambda z: _phi(1, z),
    "phi2": lambda z: _phi(2, z),
    "cos": np.cos,
    "sin": np.sin,
    "cosh": np.cosh,
    "sinh": np.sinh,
    "sqrt": np.sqrt,
    "invsqrt": lambda z: 1 / np.sqrt(z),
    "log": np.log,
    "power0.3": lambda z: z**0.3,
    "power-0.8": lambda z: z**-0.8,
    "sign": lambda z: np.sign(z.real),
    "resolvent": lambda z: 1 / (1 + z),
    "fractional": lambda z: np.exp(-(z**0.75)),
    "tanh": np.tanh,
}


def _inverse(A: Array) -> Array:
    X = widen(np.linalg.inv(A.astype(complex if np.iscomplexobj(A) else float)))
    for _ in range(2):
        X = X + X @ (np.eye(len(A)) - A @ X)
    return X


def _exp(A: Array) -> Array:
    halvings = max(0, int(np.log2(float(np.abs(A).sum(axis=0).max()) + 1e-300)) + 3)
    X, less_identity = A / 2**halvings, np.zeros_like(A)
    for j in range(15, 0, -1):
        less_identity = (X + X @ less_identity) / j
    F = less_identity + np.eye(len(A))
    for _ in range(halvings):
        F = F @ F
    return F


def _roots(A: Array) -> tuple[Array, Array]:
    """Denman and Beavers' iteration for the square root and its inverse."""
    scale = np.abs(A).max()
    Y, Z = A / scale, widen(np.eye(len(A)))
    for _ in range(100):
        before, Y, Z = Y, (Y + _inverse(Z)) / 2, (Z + _inverse(Y)) / 2
        if np.abs(Y - before).max() < 1e-13 * np.abs(Y).max():
            break
    return Y * np.sqrt(scale), Z / np.sqrt(scale)


def _log(A: Array) -> Array:
    scale, roots, I = np.abs(A).max(), 0, np.eye(len(A))
    A = A / scale
    while np.abs(A - I).sum(axis=0).max() > 0.25:
        A, roots = _roots(A)[0], roots + 1
    X = (A - I) @ _inverse(A + I)
    series = np.zeros_like(A)
    for j in range(23, 0, -2):
        series = widen(I) / j + X @ X @ series
    return 2 ** (roots + 1) * X @ series + np.log(scale) * I


def _sign(A: Array) -> Array:
    S = A / np.abs(A).max()
    for _ in range(100):
        before, S = S, (S + _inverse(S)) / 2
        if np.abs(S - before).max() < 1e-13 * np.abs(S).max():
            break
    return S


def _phi1(A: Array) -> Array:
    n = len(A)
    return _exp(np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]


MATRIX: dict[str, Callable[[Array], Array]] = {
    "exp": _exp,
    "phi1": _phi1,
    "cos": lambda A: (_exp(1j * A) + _exp(-1j * A)) / 2,
    "sinh": lambda A: (_exp(A) - _exp(-A)) / 2,
    "sqrt": lambda A: _roots(A)[0],
    "invsqrt": lambda A: _roots(A)[1],
    "log": _log,
    "power0.3": lambda A: _exp(0.3 * _log(A)),
    "sign": _sign,
    "resolvent": lambda A: _inverse(np.eye(len(A)) + A),
}
