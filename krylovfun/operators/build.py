"""From the user's matrices to the kind of operator that serves them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from krylovfun import kernels
from krylovfun._enclosure import Enclosure
from krylovfun._mpi import Processes
from krylovfun._typing import EPS, Array
from krylovfun.errors import InputError
from krylovfun.operators.adapter import Adapter, Resources
from krylovfun.operators.asymmetry import as_hermitian
from krylovfun.operators.balanced import BalancedOperator
from krylovfun.operators.base import BaseOperator, gain
from krylovfun.operators.gershgorin import self_adjoint_discs, weighted_discs
from krylovfun.operators.mass import MassOperator
from krylovfun.operators.penalties import penalties_of
from krylovfun.operators.plain import MatrixOperator, PlainOperator, WeightedOperator
from krylovfun.operators.products import StoredProduct
from krylovfun.operators.sampled_units import sampled_units
from krylovfun.operators.structure import Structure, examine
from krylovfun.operators.units import MAX_WEIGHT_SPREAD, units_of

# Balancing moves the inner product away from the user's norm, so it must shrink the enclosure by
# more than rounding the units to powers of two could widen it.
LEAST_GAIN = 2.0


def build(
    A: Any,
    mass: Any,
    resources: Resources,
    hermitian: bool | None = None,
    spectrum: tuple[float, float] | None = None,
    name: str = "A",
) -> BaseOperator:
    """The operator for matrices that came through `as_matrix`."""
    if mass is not None and mass.shape != A.shape:
        raise InputError(f"mass must have the shape of A, {A.shape}, not {mass.shape}.")
    op = build_with(Adapter(Processes(A.shape[0])), A, mass, resources, hermitian, spectrum, name)
    given = op.unbalanced or op
    assert isinstance(given, MatrixOperator)
    given.builder = build
    rebuild = partial(build_with, hermitian=hermitian, spectrum=spectrum, name=name)
    op.find_penalties = partial(penalties_of, A, mass, resources, rebuild)
    return op


def build_with(
    adapter: Adapter,
    A: Any,
    mass: Any,
    resources: Resources,
    hermitian: bool | None,
    spectrum: tuple[float, float] | None,
    name: str,
) -> BaseOperator:
    """The operator for square matrices of one shape, and of the adapter's kind."""
    structure = examine(adapter.product(A, name, resources), normalise=hermitian is not False)
    if hermitian:
        structure = as_hermitian(structure)
    if hermitian and not (structure.hermitian and structure.unit.imag == 0):
        raise InputError(
            "hermitian=True was given, but A differs from its conjugate transpose by more than "
            f"rounding. {adapter.asymmetry_advice}"
        )
    if hermitian is False:
        structure = replace(structure, hermitian=False)
    weighting = None
    if mass is None:
        op = _without_mass(adapter, structure, resources, detect=hermitian is None)
    else:
        weighting = examine(adapter.product(mass, "mass", resources), normalise=False)
        if hermitian:
            weighting = as_hermitian(weighting)
        op = _with_mass(adapter, structure, weighting, resources)
    if op.explicit and op.whole and op.whole.bandwidth == 0:
        op.diagonal = op.whole.matrix.diagonal()
    found = _balanced(op, structure, weighting, detect=hermitian is None)
    if spectrum is not None:
        _apply_spectrum(op if found is None else found[0], spectrum)
    return op if found is None else BalancedOperator(op, *found)


def _balanced(
    op: MatrixOperator, stiffness: Structure, mass: Structure | None, *, detect: bool
) -> tuple[MatrixOperator, Array] | None:
    """The operator of D^-1 H D and the diagonal of D, if that shrinks the field of values."""
    K = stiffness.product
    if op.hermitian or op.ranks.distributed:
        return None
    if isinstance(K, StoredProduct):
        units = units_of(op, K, None if mass is None else mass.product)
    else:
        units, products = sampled_units(stiffness) if mass is None else (None, 0)
        op.products_to_build += products
    if units is None:
        return None
    found = examine(K.in_units(units), normalise=detect)
    unit, hermitian = found.unit * stiffness.unit, found.hermitian and detect
    found = replace(found, real=stiffness.real, unit=unit, hermitian=hermitian)
    if mass is None:
        balanced = _without_mass(op.adapter, found, op.resources, detect=detect)
    elif isinstance(op, MassOperator):
        balanced = op.with_stiffness(found)
    else:
        balanced = _with_mass(op.adapter, found, mass, op.resources)
    before, after = _radius(op), _radius(balanced)
    op.products_to_build += found.products + 2 * (op.enclosure is None)
    balanced.products_to_build = op.products_to_build
    # A difference quotient can lose more digits in the small unknowns than the norm gains.
    precise = after * found.roundoff <= before * stiffness.roundoff
    return (balanced, units) if LEAST_GAIN * after <= before and precise else None


def _radius(op: MatrixOperator) -> float:
    """That of the enclosure of the user's matrix; failing that, what a random vector shows."""
    return abs(op.unit) * (gain(op, op) if op.enclosure is None else op.enclosure.radius)


def _without_mass(
    adapter: Adapter, structure: Structure, resources: Resources, *, detect: bool
) -> MatrixOperator:
    op = PlainOperator(adapter, structure, resources, hermitian=structure.hermitian)
    if not isinstance(structure.product, StoredProduct):
        return op
    properties = structure.product.properties
    if structure.hermitian:
        op.enclosure = Enclosure(*properties.real_range)
        return op
    weights = kernels.symmetrizer(op.whole, MAX_WEIGHT_SPREAD) if detect and op.whole else None
    if weights is None:
        op.enclosure = Enclosure(*properties.real_range, *properties.imag_range)
    else:
        op = WeightedOperator(adapter, structure, resources, weights, hermitian=True)
        op.enclosure = self_adjoint_discs(structure.product, weights)
    return op


def _with_mass(
    adapter: Adapter, stiffness: Structure, mass: Structure, resources: Resources
) -> MatrixOperator:
    K, M, hermitian = stiffness.product, mass.product, stiffness.hermitian
    if not (
        isinstance(K, StoredProduct)
        and isinstance(M, StoredProduct)
        and M.properties.bandwidth == 0
        and mass.hermitian
        and mass.defects is None
        and not adapter.ranks.any(((weights := M.diagonal().real) <= 0).any())
    ):
        return MassOperator(adapter, stiffness, mass, resources)
    H = K.divided(weights)
    real = stiffness.real and mass.real
    defects = None if stiffness.defects is None else stiffness.defects / weights
    scaled = Structure(H, H.properties.hermitian, real, stiffness.unit, H.roundoff, defects=defects)
    op = WeightedOperator(adapter, scaled, resources, weights, hermitian=hermitian, given=(K, M))
    op.enclosure = self_adjoint_discs(H, weights) if hermitian else weighted_discs(K, weights)
    return op


def _apply_spectrum(op: BaseOperator, spectrum: tuple[float, float]) -> None:
    """Narrow the enclosure to the user's bounds."""
    if not op.hermitian or op.unit.imag:
        raise InputError(
            "spectrum bounds the eigenvalues of a Hermitian A, and this A is not Hermitian. "
            "Leave `spectrum` out."
        )
    low, high = op.spectrum = (spectrum[0] / op.unit.real, spectrum[1] / op.unit.real)
    known = op.enclosure or Enclosure(-np.inf, np.inf, certain=False)
    slack = 16 * EPS * known.radius
    outside = low > known.high + slack or high < known.low - slack
    if op.diagonal is not None:
        outside = low > known.low + slack or high < known.high - slack
    if outside:
        raise InputError(
            f"spectrum={spectrum} cannot hold the eigenvalues of A: Gershgorin's discs put them "
            f"between {known.low * op.unit.real:.6g} and {known.high * op.unit.real:.6g}."
        )
    certain = known.certain or bool(np.isfinite(spectrum).all())
    if certain or op.enclosure is not None:
        if known.certain or not certain:
            low, high = sorted((max(low, known.low), min(high, known.high)))
        op.enclosure = Enclosure(low, high, certain=certain)
