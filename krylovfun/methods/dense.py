"""f(tA) b through the whole of f(tA), for a matrix that is small or diagonal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from krylovfun import calibration, costs
from krylovfun._enclosure import Enclosure
from krylovfun._typing import Array
from krylovfun.bounds import dense as errors
from krylovfun.errors import ConvergenceError, InputError, format_bytes, format_seconds
from krylovfun.methods.base import Approximation, Method, Plan, Progress, Run
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.spectrum import Spectrum
from krylovfun.request import Request

# For each time: the results, their errors, and whether those are bounds.
Results = Iterator[tuple[Array, Array, bool]]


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
    def explained(self, clause: str) -> Self:
        """The size of the matrix is reason enough."""
        return self

    def run(self, request: Request, A: CountingOperator, B: Array) -> Run:
        op, method = A.op, _elementwise
        if op.diagonal is None:
            method = _by_eigenvectors if op.hermitian else _by_schur
            A.matvecs += 0 if op.explicit or op.eigendecomposition else op.size
        with np.errstate(all="ignore"):
            x, error, bounds = map(np.array, zip(*method(request, self.spectrum, B), strict=True))
        certain = request.function.known and bool(bounds.all())
        done = Approximation.final(request, x, error, certain=certain)
        yield Progress(0, error, done.copy)
        return done


def _elementwise(request: Request, spectrum: Spectrum, B: Array) -> Results:
    f, op = request.function, request.op
    assert op.diagonal is not None
    for time in request.times.tolist():
        values = _values(request, time, op.diagonal)
        yield values * B, errors.diagonal(op, f, time * op.diagonal, values, B), True


def _by_eigenvectors(request: Request, spectrum: Spectrum, B: Array) -> Results:
    f, op, enclosure = request.function, request.op, spectrum.enclosure
    theta, Q = op.eigenpairs()
    backward = errors.EIGH_BACKWARD_ERROR * op.roundoff * np.abs(theta).max()
    if op.enclosure is None:
        spectrum = replace(spectrum, enclosure=Enclosure(theta[0], theta[-1], certain=False))
    for end in theta[[0, -1]] if spectrum.claimed else ():
        if abs(end - enclosure.nearest(end)) > 100 * backward:
            raise spectrum.false_claim(end)
    if enclosure.certain:
        theta = theta.clip(enclosure.low, enclosure.high)
    W = op.weigh(B) @ Q.conj()
    for time in request.times.tolist():
        snapped = f.snap(time, theta, spectrum.zero, backward)
        x = (W * _values(request, time, snapped)) @ Q.T
        error = errors.eigendecomposition(f, time, spectrum, snapped, W, backward)
        yield x, error, bool(f.taylor_radius(snapped).all())


def _by_schur(request: Request, spectrum: Spectrum, B: Array) -> Results:
    f, op, H, zero = request.function, request.op, request.op.dense(), spectrum.zero
    # Eigenvalues would cost more than the exponential, which is defined at all of them.
    theta = np.empty(0) if np.isinf(f.taylor_radius(0.0)) else np.linalg.eigvals(H)
    rng = np.random.default_rng(op.size)
    for time in request.times.tolist():
        for eigenvalue in theta[f.on_singularity(time, theta, zero)]:
            if abs(eigenvalue) > zero or not np.isfinite(f(0.0)):
                raise f.refusal(eigenvalue * (abs(eigenvalue) > zero), time, op.unit)
        try:
            F = f.dense(time * H)
        except ConvergenceError:  # f(H) cannot be had to any accuracy
            yield 0 * B, np.full(len(B), np.inf), False
        else:
            yield B @ F.T, errors.schur(op, f, time, H, F, B, rng), False


def _values(request: Request, time: complex, eigenvalues: Array) -> Array:
    values = request.function(time * eigenvalues)
    if not (finite := np.isfinite(values)).all():
        bad = eigenvalues[~finite]
        raise request.function.refusal(bad[np.argmax(np.abs(bad))], time, request.op.unit)
    return values
