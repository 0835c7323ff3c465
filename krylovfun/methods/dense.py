"""f(tA) b through the whole of f(tA), for a matrix that is small or diagonal."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from krylovfun import calibration, costs
from krylovfun._enclosure import ZERO, Enclosure
from krylovfun._typing import Array
from krylovfun.bounds import dense as errors
from krylovfun.errors import (
    ConvergenceError,
    DomainError,
    InputError,
    format_bytes,
    format_seconds,
    raised_by_user,
)
from krylovfun.methods.base import Approximation, Method, Plan, Progress, Run
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.plain import MatrixOperator
from krylovfun.operators.spectrum import SHARP, Spectrum
from krylovfun.request import Request

if TYPE_CHECKING:  # krylovfun.dense is imported where it is used: most problems never need it
    from krylovfun.dense.schur import Schur

# For each time: the results, their errors, and whether those are bounds.
Results = Iterator[tuple[Array, Array, bool]]

# Jacobi's method and its check take about this many times as long as eigh, at order 400.
JACOBI_FACTOR = 10.0


class Dense(Method):
    name = "dense"
    needs_spectrum = projects = False

    def forecast(self, request: Request, spectrum: Spectrum) -> Plan:
        op = request.op
        if op.ranks.count > 1:
            raise InputError('method="dense" needs the whole matrix in one process. Use "auto".')
        if (plan := self.offer(request, spectrum)) is None:
            raise ConvergenceError(
                f'method="dense" on order {op.size} would need about '
                f"{format_bytes(_bytes(request))} and {format_seconds(self.least_seconds(request))}"
                f', and memory allows {format_bytes(op.memory)}. Use method="auto".'
            )
        return plan

    def offer(self, request: Request, spectrum: Spectrum) -> Plan | None:
        op = request.op
        if op.diagonal is not None:
            reason, seconds = "the matrix is diagonal, so f applies entry by entry", 0.0
        elif op.ranks.count == 1 and op.fits(_bytes(request)):
            how = "an eigendecomposition" if op.hermitian else "a Schur method"
            reason = f"order {op.size} is small enough for {how}"
            seconds = self.least_seconds(request)
            if _graded(op):
                seconds += JACOBI_FACTOR * costs.seconds(calibration.EIGH, op.size)
        else:
            return None
        return DensePlan(method=self, reason=reason, spectrum=spectrum, seconds=seconds)

    def least_seconds(self, request: Request) -> float:
        op, n, times = request.op, float(request.op.size), len(request.times)
        weight = calibration.DENSE_COMPLEX_FACTOR if op.is_complex else 1.0
        forming = 0.0 if op.enclosure is not None and op.euclidean else n * op.cost(n).product
        if not op.hermitian:
            each = costs.seconds(request.function.dense_cost, n)
            return request.repeats * (forming + weight * times * each)
        once = forming + weight * costs.seconds(calibration.EIGH, n)
        vectors = request.columns * costs.seconds(calibration.EIGH_VECTOR, n)
        uses = request.repeats * times * (calibration.EIGH_TIME + vectors)
        return uses if op.eigendecomposition else once + uses


def _bytes(request: Request) -> float:
    op = request.op
    return (4 if op.hermitian else 12) * float(op.size) ** 2 * (16 if op.is_complex else 8)


@dataclass(frozen=True, kw_only=True)
class DensePlan(Plan):
    #: The eigenpairs of a graded matrix, kept for the next run.
    kept: list[errors.GradedEigenpairs] = field(default_factory=list, repr=False, compare=False)

    def explained(self, clause: str) -> Self:
        """The size of the matrix is reason enough."""
        return self

    def run(self, request: Request, A: CountingOperator, B: Array) -> Run:
        op, spectrum = A.op, self.spectrum
        formed = op.explicit or op.eigendecomposition or self.kept
        A.matvecs += 0 if formed else op.size
        with np.errstate(all="ignore"):
            if op.diagonal is not None:
                results = _elementwise(request, B)
            elif _graded(op):
                self.kept[:] = self.kept or [_graded_eigenpairs(op)]
                results = _by_graded_eigenvectors(request, spectrum, self.kept[0], B)
            else:
                results = (_by_eigenvectors if op.hermitian else _by_schur)(request, spectrum, B)
            x, error, bounds = map(np.array, zip(*results, strict=True))
        certain = request.function.known and bool(bounds.all())
        done = Approximation.final(request, x, error, certain=certain)
        yield Progress(0, error, done.copy)
        return done


def _elementwise(request: Request, B: Array) -> Results:
    f, op = request.function, request.op
    assert op.diagonal is not None
    for time in request.times.tolist():
        values = _values(request, time, op.diagonal)
        yield values * B, errors.diagonal(op, f, time, values, B), True


def _by_eigenvectors(request: Request, spectrum: Spectrum, B: Array) -> Results:
    f, op, enclosure = request.function, request.op, spectrum.enclosure
    theta, Q = op.eigenpairs()
    backward = errors.EIGH_BACKWARD_ERROR * op.roundoff * np.abs(theta).max()
    if op.enclosure is None:
        spectrum = replace(spectrum, enclosure=Enclosure(theta[0], theta[-1], certain=False))
    _check_claim(spectrum, theta, backward)
    if enclosure.certain:
        theta = theta.clip(enclosure.low, enclosure.high)
    W = op.weigh(B) @ Q.conj()
    for time in request.times.tolist():
        forgiven = f.forgiven(request.rtol, spectrum.scale)
        snapped = f.snap(time, theta, spectrum.zero, backward, forgiven)
        if not (np.isfinite(f(0.0)) or spectrum.shows(np.abs(snapped).min(), backward)):
            yield _unknown(B)
            continue
        x = (W * _values(request, time, snapped)) @ Q.T
        error = errors.eigendecomposition(f, time, spectrum, snapped, W, backward, theta)
        yield x, error, bool(f.taylor_radius(snapped).all())


def _check_claim(spectrum: Spectrum, theta: Array, uncertainty: Array | float) -> None:
    if spectrum.claimed:
        excess = np.abs(theta - theta.clip(spectrum.enclosure.low, spectrum.enclosure.high))
        if (outside := excess > 100 * uncertainty).any():
            raise spectrum.false_claim(theta[np.argmax(excess * outside)])


def _graded(op: BaseOperator) -> bool:
    """Whether the entries of a Hermitian H say more about its eigenvalues than its norm does."""
    symmetrized = isinstance(op, MatrixOperator) and op.structure.defects is not None
    return op.hermitian and op.graded and not symmetrized


def _graded_eigenpairs(op: BaseOperator) -> errors.GradedEigenpairs:
    from krylovfun.dense.graded import graded_eigh

    H, M = op.dense(), op.weigh(np.eye(op.size)).T
    K, noise = M @ H, op.roundoff * np.abs(M) @ np.abs(H)
    # A matvec may have passed for Hermitian because its asymmetry is small beside its norm.
    asymmetry = (np.abs(K - K.conj().T) - noise - noise.T).clip(0)
    # A solve with M spreads the rounding of a large entry over its column, but not over its row.
    K, noise = np.where(noise <= noise.T, K, K.conj().T), np.minimum(noise, noise.T)
    theta, Q, _ = graded_eigh((K + K.conj().T) / 2, None if op.euclidean else M)
    return errors.GradedEigenpairs.checked(K, M, noise + asymmetry, theta, Q)


def _by_graded_eigenvectors(
    request: Request, spectrum: Spectrum, pairs: errors.GradedEigenpairs, B: Array
) -> Results:
    f, op, theta, uncertainty = request.function, request.op, pairs.theta, pairs.uncertainty
    _check_claim(spectrum, theta, uncertainty)
    W, scale = op.weigh(B) @ pairs.Q.conj(), _scale(spectrum, pairs.coupling)
    forgiven = f.forgiven(request.rtol, scale)
    for time in request.times.tolist():
        # A small eigenvalue that is not zero is taken for it only where f has no value.
        small = f.snap(time, theta, ZERO * scale, uncertainty, forgiven) == 0
        at_zero = (f.taylor_radius(theta) <= uncertainty) | (small & np.isnan(f(time * theta)))
        snapped = np.where(at_zero, 0.0, theta)
        if not np.isfinite(f(0.0)) and (uncertainty[at_zero] > SHARP * ZERO * scale).any():
            yield _unknown(B)
        else:
            x = (W * _values(request, time, snapped)) @ pairs.Q.T
            yield x, pairs.error(f, time, snapped, W), bool(f.taylor_radius(snapped).all())


def _by_schur(request: Request, spectrum: Spectrum, B: Array) -> Results:
    from krylovfun.dense.schur import backward_errors, decompose

    f, op, H = request.function, request.op, request.op.dense()
    # Products alone need no eigenvalues, and their errors are small entry by entry.
    by_products = np.isinf(f.taylor_radius(0.0)) or f.whole_power is not None
    schur = None if by_products else decompose(H)
    backward = 0.0 if schur is None else backward_errors(H, schur)
    rng, sharp = np.random.default_rng(op.size), SHARP * ZERO * _scale(spectrum, errors.coupling(H))
    for time in request.times.tolist():
        if schur is not None and not _in_domain(request, time, schur, sharp):
            yield _unknown(B)
            continue
        try:
            F = f.dense(time * H)
        except (ConvergenceError, DomainError, OverflowError) as failure:
            if raised_by_user(failure) or _proves(
                failure, request, time, schur or decompose(H), sharp
            ):
                raise
            yield _unknown(B)
        else:
            yield B @ F.T, errors.whole_function(op, f, time, H, F, B, backward, rng), False


def _in_domain(request: Request, time: complex, schur: "Schur", sharp: float) -> bool:
    """Whether f is known to have a value at each eigenvalue. Raises if it is known to lack one.

    An eigenvalue is known to be zero only if its uncertainty is within `sharp`.
    """
    f, theta, uncertainty = request.function, schur.eigenvalues, schur.uncertainty
    at_zero = schur.zeros() & (f.taylor_radius(0.0) == 0)
    vague = at_zero & (uncertainty > sharp)
    if (at_zero & ~vague).any() and not np.isfinite(f(0.0)):
        raise f.refusal(0.0, time, request.op.unit)
    # Each eigenvalue is judged at its own scale.
    suspects = (
        i for i in np.flatnonzero(~at_zero).tolist() if f.on_singularity(time, theta[[i]], 0.0)[0]
    )
    for i in suspects:
        if not schur.reaches(i, 0.0):
            raise f.refusal(theta[i], time, request.op.unit, theta)
        vague[i] = True
    return not vague.any()


def _proves(
    failure: Exception, request: Request, time: complex, schur: "Schur", sharp: float
) -> bool:
    """Whether a failure of f(time H) is due to H, rather than to rounding errors."""
    uncertainty = schur.uncertainty
    if isinstance(failure, DomainError):
        return bool(uncertainty.max() <= sharp)
    around = schur.eigenvalues + np.outer([1, 1j, -1, -1j], uncertainty)
    overflows = (~np.isfinite(request.function(time * around))).all(axis=0).any()
    return isinstance(failure, OverflowError) and bool(
        overflows or abs(time) * uncertainty.max() < 1
    )


def _scale(spectrum: Spectrum, coupling: float) -> float:
    """`spectrum.scale`, also for an operator whose entries have only now been found."""
    return coupling if spectrum.op.enclosure is None else spectrum.scale


def _unknown(B: Array) -> tuple[Array, Array, bool]:
    """No result, so that another method is tried."""
    return 0 * B, np.full(len(B), np.inf), False


def _values(request: Request, time: complex, eigenvalues: Array) -> Array:
    values = request.function(time * eigenvalues)
    if not (finite := np.isfinite(values)).all():
        bad = eigenvalues[~finite]
        raise request.function.refusal(
            bad[np.argmax(np.abs(bad))], time, request.op.unit, eigenvalues
        )
    return values
