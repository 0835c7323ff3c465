"""Symmetry of the user's matrix: read off its entries, or sampled through its matvec."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from krylovfun._mpi import Processes
from krylovfun._typing import EPS, Array
from krylovfun.operators.products import Product, StoredProduct, stored_product

# Outside this range of norms, squares of entries and of their inverses leave double precision.
SAFE_NORMS = (1e-60, 1e60)

# A matrix is graded if an entry of its diagonal is under this share of its norm.
GRADED = 1e-7

# A sampled asymmetry of at most this many times the error of a product is put down to rounding.
SAMPLING_SLACK = 100.0


@dataclass(frozen=True)
class Structure:
    """A matrix written as unit * H, with H Hermitian if that can be, and of moderate norm.

    `product` multiplies by H, with the relative error `roundoff`. `products` were spent on this.
    `row_sizes` are the magnitudes in the sampled images of a matvec. If H is the Hermitian part of
    a stored matrix, `defects` are the absolute row sums of the rest.
    """

    product: Product
    hermitian: bool
    real: bool
    unit: complex = 1.0
    roundoff: float = EPS
    products: int = 0
    row_sizes: Array | None = None
    defects: Array | None = None


def examine(product: Product, *, normalise: bool) -> Structure:
    """The structure of a matrix, the same on every process. Without `normalise`, unit is 1."""
    if not isinstance(product, StoredProduct):
        return _sample(product, normalise)
    properties, real = product.properties, not product.is_complex
    skew = properties.skew and not properties.hermitian
    unit = _unit(properties.norm, skew=skew) if normalise else 1.0
    if unit != 1 or not (real or product.ranks.any(properties.matrix.data.imag.any())):
        product = product.times(1 / unit)
    return Structure(product, product.properties.hermitian, real, unit, product.roundoff)


def _unit(norm: float, *, skew: bool) -> complex:
    """The number to take out of a matrix, so that the rest is Hermitian and of moderate norm."""
    safe = norm == 0 or SAFE_NORMS[0] < norm < SAFE_NORMS[1]
    scale = 1.0 if safe else 2.0 ** int(np.clip(np.log2(norm), -1020, 1020))
    return 1j * scale if skew else scale


def sampled_roundoff(images: Array, ranks: Processes) -> float:
    """The precision of a product, from the departure from linearity of its images of x, y, x + y.

    A matvec may work in single precision, or be a difference quotient.
    """
    peak = _peak(images, ranks) or 1.0
    defect = ranks.norm((images[2] - images[0] - images[1]) / peak)
    return max(EPS, defect / (ranks.norm(images[2] / peak) or 1.0))


def _peak(X: Array, ranks: Processes) -> float:
    return float(ranks.largest(np.abs(X).max(initial=0.0)))


def _sample(product: Product, normalise: bool) -> Structure:
    ranks, real = product.ranks, not product.is_complex
    x, y = ranks.samples()
    images = product.matvec(np.array([x, y, x + y]))
    ranks.check()
    roundoff, peak = sampled_roundoff(images, ranks), _peak(images[:2], ranks)
    # Only zero and the identity do this to random vectors. Their f(A) b may have to be exactly 0.
    for c in () if ranks.distributed else (0.0, 1.0):
        if (images[:2] == c * np.array([x, y])).all():
            exact = stored_product(c * sp.eye_array(ranks.size, format="csr"), ranks, 1)
            return replace(examine(exact, normalise=True), real=real, products=3)
    images, products = images[:2] / (peak or 1.0), 3
    hermitian, skew = _symmetry(x, y, images, roundoff, ranks)
    sizes = None if ranks.distributed else np.abs(images).max(axis=0)
    if (hermitian or skew) and sizes is not None and (sizes[sizes > 0] < GRADED).any():
        # Large rows hide the asymmetry of small ones, until all are scaled alike.
        s = np.where(sizes > 0, sizes, sizes[sizes > 0].min()) ** -0.5
        scaled, products = s * product.matvec(s * np.array([x, y])) / peak, 5
        hermitian, skew = np.logical_and(
            (hermitian, skew), _symmetry(x, y, scaled, roundoff, ranks)
        )
    skew = bool(normalise and skew and not hermitian)
    unit = _unit(peak, skew=skew) if normalise else 1.0
    sizes = None if sizes is None else sizes * (peak / abs(unit))
    symmetric = bool(hermitian or skew)
    return Structure(product.times(1 / unit), symmetric, real, unit, roundoff, products, sizes)


def _symmetry(
    x: Array, y: Array, images: Array, roundoff: float, ranks: Processes
) -> tuple[bool, bool]:
    """Whether the images of x and y are those of a Hermitian, and of a skew-Hermitian matrix."""
    # Real vectors suffice: x^T A y gives the whole of A, and x^T A x the diagonal when n = 1.
    xAy, yAx, xAx = ranks.total([x @ images[1], y @ images[0], x @ images[0]])
    forward, backward = np.array([xAy, xAx]), np.conj([yAx, xAx])
    slack = SAMPLING_SLACK * roundoff * ranks.norm(images) * np.array([1, np.sqrt(ranks.size)])
    hermitian, skew = ((np.abs(forward - sign * backward) <= slack).all() for sign in (1, -1))
    return bool(hermitian), bool(skew)
