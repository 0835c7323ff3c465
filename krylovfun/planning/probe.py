"""Where the spectrum lies, as far as this function needs to know."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from krylovfun._enclosure import Enclosure
from krylovfun._typing import EPS, Array
from krylovfun.functions.base import SHARE_OF_SPREAD, WRONG_SIDE
from krylovfun.krylov.arnoldi import RationalArnoldi
from krylovfun.krylov.lanczos import Lanczos
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.spectrum import Spectrum
from krylovfun.request import Request

# Lanczos first takes so many steps, then goes on by this factor, which overshoots by 40% at most.
FIRST_STEPS, GROWTH, MAX_STEPS = 12, 1.4, 20_000
# Arnoldi's steps, for an outline of the field of values.
ARNOLDI_STEPS = 24

# Ritz values lie inside the spectrum, so an enclosure by them reaches this share further.
PADDING = 0.25


def probe(
    request: Request, A: CountingOperator, worthwhile: Callable[[Enclosure, int], bool]
) -> Spectrum:
    """Run a Krylov process from a fixed random vector.

    It goes on until the ends have settled, or `worthwhile(hull of Ritz values, steps)` is false.
    """
    if (enclosure := request.op.enclosure) is not None:
        known = Spectrum(request.op, enclosure, enclosure, settled=False)
        if not known.shows(0.0, EPS * enclosure.radius):  # the small Ritz values would be noise
            return known
    if not request.op.hermitian:
        return _field_of_values(request, A)
    f, lanczos, steps = request.function, _ExtremeRitzValues(A), FIRST_STEPS
    before = lanczos.after(int(steps / GROWTH))
    while True:
        ends = lanczos.after(steps)
        change = np.abs(ends - before) * (not lanczos.exact)
        doubt = request.op.roundoff * np.abs(ends).max()
        if len(request.exponents):  # an end that is all rounding must not look like growth
            ends = np.where(np.abs(ends) < WRONG_SIDE * doubt, 0.0, ends)
        spectrum = _interval(request, ends, change)
        # Ritz values lie within the spectrum's hull, so where f is undefined they are proof.
        refusals, undefined = [], np.zeros(2, bool)
        for time in request.times if f.known else ():
            theta = f.snap(
                time, ends, spectrum.zero, doubt, f.forgiven(request.rtol, spectrum.scale)
            )
            shown = [spectrum.shows(value, doubt) for value in theta]
            undefined |= (here := ~np.isfinite(f(time * theta)) & shown)
            refusals += [(value, time) for value in theta[here]]
        if refusals:  # a few more steps name the eigenvalue accurately
            if steps > 200 or (change <= 1e-4 * np.abs(ends))[undefined].all():
                raise f.refusal(*refusals[0], request.op.unit, ends)
        elif spectrum.settled or steps >= MAX_STEPS or not worthwhile(Enclosure(*ends), steps):
            return spectrum
        before, steps = ends, int(GROWTH * steps)


class _ExtremeRitzValues:
    """Those of a Lanczos run, whose scalars the operator keeps."""

    def __init__(self, A: CountingOperator) -> None:
        self.A, self.exact = A, False
        self._lanczos: Lanczos | None = None

    def after(self, steps: int) -> Array:
        op = self.A.op
        alphas, betas, complete = op.probed or ([], [], False)
        if len(alphas) < steps and not complete:
            self.A.prepare(8 * steps)
            lanczos = self._lanczos = self._lanczos or Lanczos(self.A, _start(self.A))
            while lanczos.steps < steps and not lanczos.invariant:
                lanczos.expand()
            alphas, betas, complete = lanczos.alphas[:], lanczos.norms[1:], lanczos.invariant
            op.probed = alphas, betas, complete
        self.exact = complete and len(alphas) <= steps
        m, known = min(steps, len(alphas)), op.enclosure
        if m == 1:
            return np.array([alphas[0], alphas[0]])
        T = np.array(alphas[:m]), np.array(betas[: m - 1])
        one = partial(scipy.linalg.eigvalsh_tridiagonal, *T, select="i", check_finite=False)
        ends = np.append(one(select_range=(0, 0)), one(select_range=(m - 1, m - 1)))
        proven = known is not None and known.certain and op.spectrum is None
        return ends.clip(known.low, known.high) if known and proven else ends


def _start(A: CountingOperator) -> Array:
    # The entries are positive, since so is the lowest mode of most discretized operators.
    start = A.op.generic(0).astype(complex if A.op.is_complex else float)
    return start / A.norms(start)


def _interval(request: Request, ritz: Array, change: Array) -> Spectrum:
    f, op, outward = request.function, request.op, np.array([-1.0, 1.0])
    width, enclosure = ritz[1] - ritz[0], op.enclosure
    if enclosure is None:
        padded = ritz + outward * (PADDING * width + 2 * change)
        if f.taylor_radius(Enclosure(*ritz).nearest(0)) < width:
            padded = np.array([min(padded[0], 0), max(padded[1], 0)])
        low, high = np.clip(padded, *(op.spectrum or (-np.inf, np.inf)))
        enclosure = Enclosure(low, high, certain=False)
    tolerated, margin = f.margins(request.times, ritz, change)
    corners = enclosure.corners
    gap = outward * (corners - ritz)
    ends = np.where(gap <= margin + tolerated, corners, ritz + outward * margin)
    if enclosure.certain:  # a proof is worth a few more terms at an end where f is flat
        flat = tolerated >= SHARE_OF_SPREAD * width
        ends = np.where(flat & (gap <= 0.2 * width), corners, ends)
    settled = bool(((change <= tolerated) | (ends == corners)).all())
    return Spectrum(op, enclosure, replace(enclosure, low=ends[0], high=ends[1]), ritz, settled)


def _field_of_values(request: Request, A: CountingOperator) -> Spectrum:
    op = request.op
    if op.probed is None:
        steps = min(ARNOLDI_STEPS, op.size)
        if not op.fits((steps + 4) * request.vector_bytes):
            steps = max(2, op.memory // request.vector_bytes - 4)
        arnoldi = RationalArnoldi(A, _start(A), scale=0.0, expected=steps, limit=steps + 1)
        while arnoldi.steps < steps and not arnoldi.invariant:
            arnoldi.expand()
        op.probed = arnoldi.decomposition().H
    H = op.probed
    across, up = (
        np.linalg.eigvalsh(S)[[0, -1]] for S in ((H + H.conj().T) / 2, (H - H.conj().T) / 2j)
    )
    if not op.is_complex:
        up = np.array([-1, 1]) * np.abs(up).max()
    spread = np.ptp(across) + np.ptp(up)
    (left, right), (down, above) = np.array([across, up]) + PADDING * spread * np.array([-1, 1])
    enclosure = op.enclosure or Enclosure(left, right, down, above, certain=False)
    low, high = across + 0.03 * np.ptp(across) * np.array([-1, 1])
    bottom, top = up + 0.1 * np.ptp(up) * np.array([-1, 1])
    # The padding does not carry an end across the imaginary axis, where exp begins to grow.
    low, high = (max(low, 0) if across[0] >= 0 else low), (min(high, 0) if across[1] <= 0 else high)
    region = replace(
        enclosure,
        low=max(low, enclosure.low),
        high=min(high, enclosure.high),
        bottom=max(bottom, enclosure.bottom),
        top=min(top, enclosure.top),
    )
    return Spectrum(op, enclosure, region, np.linalg.eigvals(H), settled=False)
