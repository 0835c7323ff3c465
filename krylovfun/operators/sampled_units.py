"""The units in which a matvec is balanced, from a few products.

Rows of very different sizes show the fields of a system. One product for each field gives the
Frobenius norms of the blocks, and the small matrix of those is balanced. Units that change within a
field stay.
"""

import numpy as np
import scipy.sparse as sp

from krylovfun import kernels
from krylovfun._typing import Array
from krylovfun.operators.structure import Structure
from krylovfun.operators.units import equalising

# Among a million like rows, chance makes the largest sampled one about 8 times the lower quartile.
UNEVEN = 32.0

# With so many more samples, chance makes about one row in a million seem `GAP` times too small.
SAMPLES, GAP = 8, 6.0

# Each field costs a product. A system of at most this order has a field for each unknown.
MAX_FIELDS = 16


def sampled_units(structure: Structure) -> tuple[Array | None, int]:
    """As `units_of`, and the number of products that it took."""
    sizes, product = structure.row_sizes, structure.product
    if sizes is None:
        return None, 0
    seen, n = sizes[sizes > 0], len(sizes)
    if seen.max() < UNEVEN * np.partition(seen, len(seen) // 4)[len(seen) // 4]:
        return None, 0
    generator, fields, products = np.random.default_rng(1), np.arange(n), 0
    if n > MAX_FIELDS:
        sizes, products = np.zeros(n), SAMPLES
        for _ in range(SAMPLES):
            sizes = np.maximum(sizes, np.abs(product.matvec(generator.standard_normal(n))))
        fields = _fields(sizes)
    if (count := int(fields.max()) + 1) == 1:
        return None, products
    blocks, signs = np.zeros((count, count)), generator.choice([-1.0, 1.0], n)
    for field, column in enumerate(blocks):
        np.hypot.at(column, fields, np.abs(product.matvec(signs * (fields == field))))
    if (units := kernels.balancing_units(quotient := sp.csr_array(blocks.T))) is None:
        return None, products + count
    exact = equalising(quotient, units)
    return (units if exact is None else exact)[fields], products + count


def _fields(sizes: Array) -> Array:
    """A label for each row, which changes at the widest gaps between the sizes."""
    levels = np.log(np.maximum(sizes, np.finfo(float).tiny))
    ordered = np.sort(levels)
    gaps = np.diff(ordered)
    widest = np.argsort(gaps)[1 - MAX_FIELDS :]
    return np.searchsorted(np.sort(ordered[widest[gaps[widest] > np.log(GAP)]]), levels)
