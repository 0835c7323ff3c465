"""The units in which an operator is balanced, from its entries and its mass."""

import numpy as np
import scipy.sparse as sp

from krylovfun import kernels
from krylovfun._typing import Array, Sparse
from krylovfun.operators.plain import MatrixOperator
from krylovfun.operators.products import Product, StoredProduct
from krylovfun.solvers.pencil import rescaled

# Weights that make A self-adjoint are used up to this spread, which costs its square root in
# accuracy. Convection makes the spread grow exponentially, and stays on the general path.
MAX_WEIGHT_SPREAD = 1e4

# An entry without a match adds as much to the Hermitian part as to the skew-Hermitian one. If one
# part is this many times the other, such entries do not make half of the norm.
ONE_SIDED = 4.0


def units_of(op: MatrixOperator, K: StoredProduct, M: Product | None) -> Array | None:
    """d with max(d) = 1 such that D^-1 M^-1 K D is balanced, if the entries of K call for it."""
    if M is None:
        parts = K.properties.hermitian_defect, K.properties.skew_defect
        if max(parts) >= ONE_SIDED * min(parts):
            return None
        A, tied = K.properties.matrix, None
    elif isinstance(M, StoredProduct) and (diagonal := np.abs(M.diagonal())).all():
        # The diagonal stands for M, in an orthonormal basis of the inner product.
        right = np.ones(op.size) if op.euclidean else diagonal**-0.5
        A = rescaled(K.properties.matrix, 1 / (diagonal * right), right)
        tied = M.properties.matrix if M.properties.bandwidth else None
    else:
        return None
    units = kernels.balancing_units(A, tied)
    if units is None or tied is not None or (exact := equalising(A, units)) is None:
        return units
    if M is None and K.properties.paired and not K.is_complex:  # the symmetrizer does the rest
        return np.exp2(np.rint(np.log2(exact)))
    return exact


def equalising(A: Sparse, units: Array) -> Array | None:
    """Units that give each entry the size of its mirror, unless they spread far more than these.

    They recover a Hermitian or skew-Hermitian part, which powers of two would miss by up to a half.
    """
    sizes = sp.csr_array(abs(rescaled(A, 1 / units, units)))
    limit = MAX_WEIGHT_SPREAD / units.min() ** 2
    if (weights := kernels.symmetrizer(kernels.properties_of(sizes, 1), limit)) is None:
        return None
    exact = units / np.sqrt(weights)
    exact /= exact.max()
    return exact if (units.min() / exact.min()) ** 2 <= MAX_WEIGHT_SPREAD else None
