"""A matrix that is declared Hermitian, and that assembly left a little off."""

from dataclasses import replace

import numpy as np

from krylovfun._typing import EPS
from krylovfun.operators.products import StoredProduct, offdiagonal_sums
from krylovfun.operators.structure import Structure

# Cancellation in assembly may cost half of the digits. A larger asymmetry is part of the model.
MAX_ASYMMETRY = EPS**0.5

# Their six pairs put the asymmetry under a third of its size about once in 200 times.
SAMPLES = 4


def as_hermitian(structure: Structure) -> Structure:
    """A Hermitian structure that records its distance from this one, if that distance is small."""
    product = structure.product
    if structure.hermitian or product.ranks.distributed:
        return structure
    if not isinstance(product, StoredProduct):
        return _sampled(structure)
    A = product.properties.matrix
    ones = np.ones(A.shape[0])
    defects = abs(A / 2 - A.conj().T / 2) @ ones
    # A penalty on the diagonal excuses nothing in the other rows.
    if (defects > MAX_ASYMMETRY * np.maximum(abs(A) @ ones, offdiagonal_sums(A).max())).any():
        return structure
    return replace(structure, product=product.hermitian_part(), hermitian=True, defects=defects)


def _sampled(structure: Structure) -> Structure:
    """For random signs x and y, the mean square of x^T S y is that of the Frobenius norm of S."""
    ranks = structure.product.ranks
    X = np.sign([ranks.random(seed) - 0.5 for seed in range(SAMPLES)])
    images = structure.product.matvec(X)
    images /= np.abs(images).max() or 1.0
    G = X @ images.T
    defect = np.linalg.norm(G - G.conj().T) / (2 * np.sqrt(SAMPLES * (SAMPLES - 1)))
    norm = np.linalg.norm(images) / np.sqrt(SAMPLES)
    if defect >= MAX_ASYMMETRY * norm:
        return structure
    # The defect may lie in a few entries, and the 2-norm of A may be that of an average row.
    roundoff = structure.roundoff + float(defect / norm * np.sqrt(ranks.size))
    products = structure.products + SAMPLES
    return replace(structure, hermitian=True, roundoff=roundoff, products=products)
