"""Functions of a small pencil, from an eigendecomposition that ball arithmetic has checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb, ctx

from bench.campaign.case import phi_order, widen
from krylovfun._typing import Array

# A decomposition is exact for a matrix that is this many bits of its smallest entry away.
BACKWARD_BITS = 130

# An answer is accepted once its radius is this share of its size.
NEGLIGIBLE = 1e-22

MAX_BITS = 20000

SCALAR: dict[str, Callable[[acb], acb]] = {
    "sqrt": acb.sqrt,
    "invsqrt": acb.rsqrt,
    "log": acb.log,
    "cos-sqrt": lambda z: z.sqrt().cos(),
}


class TooFewBitsError(ArithmeticError):
    """The working precision does not suffice."""


@dataclass
class Decomposition:
    """M^-1 A = V diag(values) W, with W the inverse of V."""

    values: Array
    V: acb_mat
    W: acb_mat


def _phi(k: int, z: acb) -> acb:
    if k == 0:
        return z.exp()
    if abs(z) < 1:
        return z.hypgeom_1f1(1, k + 1) / math.factorial(k)
    value = z.exp()
    for j in range(k):
        value = (value - arb(1) / math.factorial(j)) / z
    return value


def scalar(f: str, z: Array, *, clip: bool = False) -> Array:
    """f at the midpoints of an array of balls; with `clip`, at 0 for those left of it."""
    k = phi_order(f)

    def value(z: acb) -> acb:
        z = acb(0) if clip and z.real < 0 else z.mid()
        if k is not None:
            return _phi(k, z)
        return z ** int(f[5:]) if f.startswith("power") else SCALAR[f](z)

    return np.frompyfunc(value, 1, 1)(z)


def matrix(X: Array) -> acb_mat:
    """A matrix of doubles or long doubles, exactly."""
    high = X.astype(complex if np.iscomplexobj(X) else float)
    low = (X - high).astype(high.dtype)
    return acb_mat(high.tolist()) + acb_mat(low.tolist()) if low.any() else acb_mat(high.tolist())


def entries(X: acb_mat) -> Array:
    return np.array(X.entries(), object).reshape(X.nrows(), X.ncols())


def rounded(X: acb_mat, floor: float = 0.0) -> Array:
    """X in long double, if its radius is negligible beside its size or beside `floor`."""
    balls, shape = X.entries(), (X.nrows(), X.ncols())
    high = np.array([complex(z) for z in balls]).reshape(shape)
    if not np.isfinite(high).all():
        raise OverflowError
    if max(float(z.rad()) for z in balls) > NEGLIGIBLE * max(np.abs(high).max(), floor):
        raise TooFewBitsError
    low = [complex(z) for z in (X - acb_mat(high.tolist())).entries()]
    return widen(high) + np.reshape(low, shape)


def _decompose(B: acb_mat, allowed: float, *, split: bool) -> Decomposition:
    """With `split`, a change within what is `allowed` makes a defective B diagonalizable."""
    n = B.nrows()
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (n, n)) * allowed * split
    try:
        values, V = (B + matrix(noise)).mid().eig(right=True, algorithm="approx")
        V = V.mid()
        W = V.solve(matrix(np.eye(n)), algorithm="precond")
    except (ZeroDivisionError, ValueError) as error:
        raise TooFewBitsError from error
    values = np.array([z.mid() for z in values], object)
    residual = acb_mat((entries(V) * values).tolist()) * W - B
    if not all(abs(z) < allowed for z in residual.entries()):
        raise TooFewBitsError
    return Decomposition(values, V, W)


def decomposed(
    A: Array, M: Array | None, t: complex, use: Callable[[Decomposition], Array], power: int = 1
) -> Array:
    """What `use` makes of the decomposition of t M^-1 A, in as many bits as that takes."""
    sizes = np.abs(t * A) if M is None else np.abs(t * A) / np.abs(M.diagonal())[:, None]
    least = float(sizes[sizes > 0].min(initial=1))
    spread = math.log2(float(sizes.max(initial=1)) / least)
    # A power p multiplies the error along the largest eigenvalue by p - 1 more such factors.
    backward = BACKWARD_BITS + (power - 1) * spread
    bits, split = 64 * math.ceil((spread + backward + 40) / 64), False
    while bits < MAX_BITS:
        with ctx.workprec(bits):
            B = (matrix(A) if M is None else matrix(M).solve(matrix(A))) * acb(complex(t))
            try:
                return use(_decompose(B, least * 2.0**-backward, split=split))
            except TooFewBitsError:
                bits, split = 2 * bits, True
    raise TooFewBitsError(f"{MAX_BITS} bits do not suffice.")
