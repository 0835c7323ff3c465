"""The answer to a model, and how far rounding its entries moves it, without using krylovfun."""

import numpy as np
import scipy.sparse as sp

from bench.campaign.case import Case, Generator, Model, is_hermitian, phi_order, widen
from bench.campaign.references.base import Reference
from bench.campaign.references.sparse import Talbot, Taylor
from bench.campaign.references.spectral import Spectral
from bench.campaign.references.symmetric import Corrected
from krylovfun._typing import EPS, Array, Sparse

# The sensitivity is the largest effect of so many random changes.
CHANGES = 2


def _factors(rng: Generator, shape: tuple[int, ...]) -> Array:
    return 1 + widen(EPS * rng.choice([-1, 1], shape) * rng.uniform(0.5, 1, shape))


def _changed(rng: Generator, X: Sparse | None) -> Sparse | None:
    """X with each entry changed by about eps of itself. A Hermitian X stays so."""
    if X is None:
        return None
    Y = sp.csr_array((X.data * _factors(rng, X.data.shape), X.indices, X.indptr), X.shape)
    return sp.csr_array(sp.triu(Y) + sp.triu(Y, 1).conj().T) if is_hermitian(X) else Y


def _degree(case: Case, eigenvalues: Array) -> float:
    size = np.abs(eigenvalues)
    if case.f.startswith("power"):
        return float(case.f[5:])
    if phi_order(case.f) is None and case.f != "cos-sqrt":
        return 15 * np.sqrt(size.max() / max(size.min(), 1e-100 * size.max()))
    return 20 + (6 * np.sqrt(size.max()) if case.hermitian and not np.imag(case.t) else size.max())


def _reference(rng: Generator, model: Model) -> Reference:
    large = {"mild": Taylor, "parabolic": Talbot, "full": Corrected}
    return large[model.layout](model) if model.layout in large else Spectral(model, rng)


def solved(rng: Generator, model: Model) -> Case:
    """The case of this model, at its full size."""
    reference = _reference(rng, model)
    model, (A, mass, exact) = reference.model, reference.matrices()
    case = Case(model.f, A, model.b, model.t, None, np.inf, np.inf, is_hermitian(A), mass)
    case.traits = [model.layout, *model.traits]
    try:
        x = reference.answer()
    except OverflowError:
        return case
    case.answer, case.gain = x, reference.gain
    case.degree = _degree(case, reference.eigenvalues)
    try:
        changes = [
            reference.moved(
                _changed(rng, model.A),
                _changed(rng, model.mass),
                model.b * _factors(rng, model.b.shape),
            )
            - x
            for _ in range(CHANGES)
        ]
        case.sensitivity = max(EPS * case.norm(x), *map(case.norm, changes))
    except OverflowError:
        pass
    if reference.ambiguity is not None:
        case.sensitivity += case.norm(reference.ambiguity)
    case.uncertainty = 1e-18 * case.norm(x) + case.norm(reference.doubt)
    case.uncertainty += reference.rounding * case.sensitivity if reference.rounding else 0.0
    if not exact:
        case.uncertainty += 2 * case.sensitivity
    if not any(map(np.iscomplexobj, (A, model.b, model.t))):
        case.answer = x.real
    return case
