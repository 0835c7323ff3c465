"""The rational Arnoldi decomposition A V K = V H (Ruhe 1984; Guettel 2013)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from krylovfun._typing import EPS, Array
from krylovfun.errors import InputError
from krylovfun.krylov.basis import Basis
from krylovfun.krylov.decomposition import Decomposition
from krylovfun.krylov.ritz import GeneralRitzPairs, HermitianRitzPairs
from krylovfun.operators.counting import CountingOperator
from krylovfun.solvers import SingularShiftError

# A new vector that orthogonalisation shrinks to this share of its norm is rounding error.
BREAKDOWN = 4 * EPS

# A conjugate pair whose parts are this nearly dependent gives way to a polynomial step.
DEPENDENT_PAIR = 1e-10

# Relative residuals of a solve that has failed, and of one that is hardly better than x = 0.
FAILED, NO_SOLUTION = 1e-3, 0.5

# A solve that magnifies a vector by this much, relative to the pole, has hit an eigenvalue.
# If `displaced_zero` is given, a solve at zero counts as singular from this residual on.
ON_EIGENVALUE, SINGULAR_RESIDUAL = 1e7, 1e-9


@dataclass(frozen=True)
class Column:
    """A V k = V h + d, with |d| = perturbation. The last entries belong to the new vector."""

    k: Array
    h: Array
    perturbation: float
    pole: complex
    norm: float


class RationalArnoldi:
    """An orthonormal basis of a rational Krylov space, grown a pole at a time.

    A real basis stays real: a complex pole brings its conjugate, for the price of one solve.
    `scale` is about the norm of A. The basis is `expected` to reach so many vectors, and may hold
    `limit`. With a `window`, each is orthogonal only to so many before it; the decomposition holds
    all the same. A pole on an eigenvalue is moved: one at zero to `displaced_zero`, if given.
    """

    def __init__(
        self,
        A: CountingOperator,
        start: Array,
        scale: float,
        expected: int,
        limit: int,
        window: int | None = None,
        displaced_zero: float = 0.0,
    ) -> None:
        self.A, self.scale, self.window = A, scale, window
        self.displaced_zero = displaced_zero
        self.basis = Basis(start, expected, limit)
        self.columns: list[Column] = []
        self.invariant = False
        #: The relative residual at which an iterative solver may stop.
        self.solve_rtol = 0.0
        self.real = not np.iscomplexobj(start)
        self._definite_shifts: dict[float, bool] = {}
        self._decomposition: Decomposition | None = None

    @property
    def steps(self) -> int:
        return len(self.columns)

    @property
    def poles(self) -> tuple[complex, ...]:
        return tuple(column.pole for column in self.columns)

    @property
    def full(self) -> bool:
        """Whether memory allows no further step. A pair and its check need three vectors."""
        return self.basis.room < 3

    @property
    def solves_succeeded(self) -> bool:
        """Whether every solve has succeeded, without which Ritz values prove nothing about A."""
        solves = (column for column in self.columns if np.isfinite(column.pole))
        return not any(self._failed(c.pole, c.perturbation, np.linalg.norm(c.k)) for c in solves)

    def _failed(self, pole: complex, residual: float, norm: Any) -> bool:
        """Whether a residual is large, and no nearly singular matrix explains it."""
        return residual > max(FAILED, 1e-6 * (abs(pole) + self.scale) * norm)

    def expand(self, pole: complex = np.inf) -> None:
        """Add one pole, or a conjugate pair. An infinite one is a step of polynomial Arnoldi."""
        self._decomposition = None
        if np.isinf(pole):
            self._accept(self._multiply())
        elif (column := self._solve(pole)) is not None:
            self._accept(column)

    def _solve(self, wanted: complex) -> Column | None:
        """The column for a finite pole; None if it came as a pair, which has been added."""
        pole, factor = self.A.factor(wanted, self.scale, self.basis.nbytes, self.displaced_zero)
        t, v = self._continuation(pole)
        try:
            w, residual = self.A.solve(factor, pole, v, self.solve_rtol)
        except SingularShiftError:  # found by the direct solver that an iteration called on
            if pole != wanted:
                raise
            return self._move(wanted)
        suspect = factor.foreign and residual > NO_SOLUTION
        if suspect and self._failed(pole, residual, self.A.norms(w)):
            raise InputError(
                "solver(shift) must return a function that solves (A - shift M) x = y, but it left "
                f"a relative residual of {residual:.2g}. Check the sign of the shift."
            )
        tolerated = max(SINGULAR_RESIDUAL, 100 * self.solve_rtol) if self.displaced_zero else FAILED
        if wanted == 0 and abs(pole) < (self.scale or 1.0) and not residual <= tolerated:
            return self._move(wanted)
        if self.real and pole.imag:
            return self._accept_pair(pole, t, w, residual)
        k = self._orthogonalise(w.real if self.real else w)
        if pole == wanted and not np.linalg.norm(k) * (abs(pole) or self.scale) < ON_EIGENVALUE:
            return self._move(wanted)
        if not pole.imag and factor.definite != 0:  # None if the solver cannot tell
            self._definite_shifts[pole.real] = factor.definite is not None
        return Column(k, pole * k + np.append(t, 0), residual, pole, abs(k[-1]))

    def _move(self, pole: complex) -> Column | None:
        self.A.nudge(pole, self.scale, self.displaced_zero)
        return self._solve(pole)

    def _multiply(self) -> Column:
        t, v = self._continuation(np.inf)
        h = self._orthogonalise(self.A.matvec(v))
        perturbation = self.A.op.roundoff * self.scale
        return Column(np.append(t, 0), h, perturbation, np.inf, abs(h[-1]))

    def _accept(self, column: Column) -> None:
        self.columns.append(column)
        before = np.linalg.norm(column.h if np.isinf(column.pole) else column.k)
        if column.norm <= BREAKDOWN * before or self.steps == self.A.op.size:
            self.invariant = True
        else:
            self.basis.count += 1

    def _accept_pair(self, pole: complex, t: Array, w: Array, residual: float) -> Column | None:
        count = self.basis.count
        first = self._orthogonalise(w.real)
        self.basis.count += 1
        second = self._orthogonalise(w.imag)
        k = np.append(first, 0) + 1j * second
        norms = abs(first[-1]), abs(second[-1])
        if min(norms) <= DEPENDENT_PAIR * np.linalg.norm(k) or count + 2 > self.A.op.size:
            self.basis.count = count
            return self._multiply()
        h = pole * k + np.append(t, [0, 0])
        self.columns.append(Column(k.real, h.real, residual, pole, norms[0]))
        self.columns.append(Column(k.imag, h.imag, residual, pole.conjugate(), norms[1]))
        self.basis.count += 1
        return None

    def _orthogonalise(self, w: Array) -> Array:
        """Stage the unit vector that extends the basis to hold w, and give w's coordinates."""
        skipped = max(0, self.basis.count - self.window) if self.window else 0
        staged = self.basis.stage(w)[skipped:]
        V, w = staged[:-1], staged[-1]
        # Classical Gram-Schmidt twice. Each pass gets the norm of w in the same reduction.
        first = self.A.inner(V, w)
        w -= first @ V
        second = self.A.inner(staged, w)
        w -= second[:-1] @ V
        before = second[-1].real
        after = before - np.linalg.norm(second[:-1]) ** 2
        norm = np.sqrt(after) if after > before / 4 else 0.0
        if norm:
            w /= norm
        return np.concatenate([np.zeros(skipped), first + second[:-1], [norm]])

    def _continuation(self, pole: complex) -> tuple[Array, Array]:
        """Coordinates t and the vector V t from which this pole leads out of the space."""
        V = self.basis.vectors
        if not self.columns or (self.columns[-1].pole == pole and not self._ends_in_pair):
            return np.eye(1, len(V), len(V) - 1)[0], V[-1]
        K, H = _stack(self.columns, len(V))
        spanned = K if np.isinf(pole) else H - pole * K
        t = np.linalg.qr(spanned, mode="complete")[0][:, -1]
        return t, self.basis.combine(t)

    @property
    def _ends_in_pair(self) -> bool:
        return self.real and bool(self.columns[-1].pole.imag)

    def decomposition(self) -> Decomposition:
        """The decomposition as a square pencil and a remainder of rank one."""
        if self._decomposition is None:
            columns = self.columns
            if columns[-1].pole.imag and (self.real or self.A.op.hermitian):
                # Only a real or infinite last pole keeps the projection real and Hermitian.
                columns = columns if self.invariant else [*columns, self._multiply()]
            self._decomposition = self._square(columns)
        return self._decomposition

    def _square(self, columns: list[Column]) -> Decomposition:
        m, last = len(columns), columns[-1]
        K, H = _stack(columns, m + 1)
        poles = np.array([column.pole for column in columns])
        finite = poles[np.isfinite(poles)]
        # A shift whose solver could not test it is presumed definite, since solves alone would
        # never rule out eigenvalues beyond it. A space with polynomial steps needs no presumption.
        definite, rational = self._definite_shifts.items(), np.isfinite(self.poles).all()
        # A solve's residual leaves out the rounding of its coordinates k, which the pole magnifies.
        stored = EPS * np.where(np.isfinite(poles), np.abs(poles), 0.0) * np.linalg.norm(K, axis=0)
        with np.errstate(divide="ignore"):
            log_norms = np.log([column.norm for column in columns]).sum()
        return Decomposition(
            H[:m],
            K[:m] if len(finite) else None,
            remainder=H[m, -1] if np.isinf(last.pole) else -K[m, -1],
            pole=last.pole,
            perturbation=np.array([column.perturbation for column in columns]) + stored,
            poles=finite,
            log_norms=float(log_norms),
            definite_shifts=tuple(item for item in definite if item[1] or rational),
            invariant=self.invariant,
            orthonormal=self.window is None,
            stored=stored,
        )

    def ritz_values(self) -> tuple[Array, Array]:
        """Ritz values and their `radii`, as in `krylov.ritz`. Empty if a value is infinite.

        Before the first step there is the Rayleigh quotient of the starting vector.
        """
        hermitian = self.A.op.hermitian
        if not self.columns:
            quotient = self.A.inner(V := self.basis.vectors, self.A.matvec(V[0]))
            return quotient.real if hermitian else quotient, np.full(1, self.scale)
        try:
            pairs = (HermitianRitzPairs if hermitian else GeneralRitzPairs)(self.decomposition())
        except np.linalg.LinAlgError:
            return np.empty(0), np.empty(0)
        return pairs.values, pairs.radii

    def combine(self, Y: Array) -> Array:
        """The long vectors with coordinates Y, shape (J, m)."""
        return self.basis.combine(Y)


def as_pole(z: complex) -> complex:
    """A Python float if z is real to rounding, so that a real factorization serves."""
    z = complex(z)
    if np.isinf(z):
        return np.inf
    return z.real + 0.0 if abs(z.imag) <= 1e-14 * abs(z) else z


def _stack(columns: list[Column], rows: int) -> tuple[Array, Array]:
    dtype = np.result_type(*{part.dtype for column in columns for part in (column.k, column.h)})
    K, H = np.zeros((2, rows, len(columns)), dtype)
    for j, column in enumerate(columns):
        K[: len(column.k), j], H[: len(column.h), j] = column.k, column.h
    return K, H
