"""The interface between the algorithms and every kind of operator."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from krylovfun._caching import cached_property
from krylovfun._enclosure import Enclosure
from krylovfun._machine import available_bytes
from krylovfun._typing import EPS, Array, Map
from krylovfun.errors import InputError
from krylovfun.kernels import Cost
from krylovfun.operators.adapter import Adapter
from krylovfun.operators.products import Kernel
from krylovfun.solvers import Factor, FactorCache

# Any machine can spare this much, so for small problems the free memory is not looked up.
NEGLIGIBLE_BYTES = 2**25

# Sums of squares between these have neither overflowed nor lost digits to underflow.
SAFE_SQUARES = (1e-280, 1e280)


class BaseOperator(ABC):
    """A linear map H with an inner product, and all that has been learnt about it.

    The user's matrix is A = unit * H, where `unit` is i for a skew-Hermitian A, so that H is
    Hermitian. Vectors are the rows of C-contiguous arrays, and hold this process's entries only:
    sums and maxima over a vector go through `total` and `largest`.

    Attributes
    ----------
    adapter, ranks
        The kind of the user's matrix, and the processes that share it.
    size, local_size, longest
        The order of H; how many entries of a vector this process holds; and the most that any does.
    is_complex
        Whether H has complex entries.
    real
        Whether the user's A and mass are real.
    hermitian
        Whether H is self-adjoint in the inner product.
    euclidean
        Whether the inner product is the plain one.
    rescaled
        Whether the inner product was chosen, to balance H or to make it self-adjoint, and so is not
        that of the tolerance.
    unbalanced, balanced, units
        If H is balanced: the operator in the user's norm, whose `unit` may differ; that of
        D^-1 H D; and the diagonal of D. Otherwise None.
    explicit, packed
        Whether the entries of H are at hand, and whether sweeps run on a `kernels.Packed`.
    enclosure
        A proven enclosure of the field of values, if there is one.
    spectrum
        The user's bounds on the eigenvalues.
    diagonal
        The entries of H, if it is diagonal.
    probed
        The Ritz values that the planner has computed, which it keeps here.
    products_to_build
        Products with H that went into finding its structure.
    """

    unit: complex = 1.0
    real: bool = True
    euclidean: bool = True
    rescaled: bool = False
    unbalanced: "BaseOperator | None" = None
    balanced: "BaseOperator | None" = None
    units: Array | None = None
    explicit: bool = False
    packed: bool = False
    enclosure: Enclosure | None = None
    spectrum: tuple[float, float] | None = None
    diagonal: Array | None = None
    probed: Any = None
    eigendecomposition: tuple[Array, Array] | None = None
    products_to_build: int = 0
    find_penalties: Callable[[], Any] | None = None

    def __init__(
        self, adapter: Adapter, *, is_complex: bool, hermitian: bool, memory: int | None
    ) -> None:
        self.adapter = adapter
        ranks = self.ranks = adapter.ranks
        self.size, self.local_size, self.longest = ranks.size, ranks.local_size, ranks.longest
        self.is_complex, self.hermitian, self.memory_limit = is_complex, hermitian, memory

    @abstractmethod
    def kernel(self, steps: float) -> Kernel:
        """Products with H, in the form that suits about `steps` of them."""

    @abstractmethod
    def cost(self, steps: float) -> Cost:
        """Forecast for `kernel(steps)`."""

    @property
    @abstractmethod
    def solvers(self) -> FactorCache:
        """The shifted solvers, with their cache."""

    def solver_floor(self) -> float:
        """A lower estimate of the seconds for any rational method; 0 once there are factors."""
        return 0.0 if self.solvers.shifts else self.solvers.floor()

    def adjoint(self) -> "tuple[BaseOperator, Map, Map]":
        """(G, P, Q) with H* = Q (G.unit G) P and Q = P^-1; G is `self` if H* is similar to H."""
        raise InputError("The adjoint of a MatrixFunction is not available for this kind of A.")

    @property
    def hermitian_pencil(self) -> bool:
        """Whether the matrices that `solvers` factorizes are Hermitian for a real shift."""
        return self.hermitian

    def factor(self, shift: complex, reserve: int) -> tuple[Factor, bool]:
        """A solver for H - shift, and whether it is new. `reserve` bytes are left free."""
        definite = self.hermitian_pencil and not shift.imag
        return self.solvers.factor(shift, definite=definite, reserve=reserve)

    def solve(self, factor: Factor, shift: complex, v: Array, rtol: float) -> Array:
        """(H - shift)^-1 v, by the solver that `factor` gave for that shift."""
        return factor.solve(self.weigh(v), rtol)

    def residual(self, kernel: Kernel, shift: complex, w: Array, v: Array) -> float:
        """The norm of (H - shift) w - v."""
        return float(self.norms(kernel.matvec(w) - shift * w - v))

    def weigh(self, x: Array) -> Array:
        """The matrix of the inner product, times each row of x."""
        return x

    def total(self, values: Array) -> Array:
        """Sum over the processes that share the vectors."""
        return self.ranks.check(self.ranks.total(values))

    def largest(self, values: Array) -> Array:
        """Maximum over the processes that share the vectors."""
        return self.ranks.check(self.ranks.largest(values))

    def inner(self, V: Array, w: Array) -> Array:
        """Inner products of the rows of V with w, in one reduction."""
        return self.total((V @ self.weigh(w).conj()).conj())

    def norms(self, X: Array) -> Array:
        """The norm of each row of X, in the inner product."""
        return self._norms(X, self.weigh)

    def measure(self, X: Array) -> Array:
        """The norm of each row in which the tolerance is stated. It never exceeds `norms`."""
        return self.norms(X)

    def _norms(self, X: Array, weigh: Map) -> Array:
        def squares(X: Array) -> Array:
            X = np.ascontiguousarray(X)
            weighted = np.ascontiguousarray(weigh(X))
            # einsum, since BLAS threads would go on spinning while the kernels' threads work.
            return self.total(np.einsum("...i,...i->...", X.view(float), weighted.view(float)))

        with np.errstate(all="ignore"):
            plain = squares(X)
            if all(SAFE_SQUARES[0] < square < SAFE_SQUARES[1] for square in plain.flat):
                return np.sqrt(plain)
            scale = self.magnitudes(X)
            return scale * np.sqrt(np.abs(squares(X / scale[..., None])))

    def magnitudes(self, X: Array) -> Array:
        """For each row, a power of two near its largest entry: 1 for zeros, NaN for NaN or inf."""
        parts = np.ascontiguousarray(X).view(float)
        peak = np.maximum(parts.max(axis=-1, initial=0.0), -parts.min(axis=-1, initial=0.0))
        peak = self.largest(np.where(np.isnan(peak), np.inf, peak))
        exponent = np.clip(np.frexp(peak)[1], -1020, 1020)
        return np.where(np.isfinite(peak), np.ldexp(1.0, exponent), np.nan)

    def random(self, seed: int) -> Array:
        """A fixed vector with entries uniform on [0, 1)."""
        return self.ranks.random(seed)

    def generic(self, seed: int) -> Array:
        """`random`, scaled so that every unknown has its share of the norm: a start for a probe."""
        return self.random(seed)

    def dense(self) -> Array:
        """H as an array."""
        return self.kernel(self.size).matvec(np.eye(self.size)).T

    def eigenpairs(self) -> tuple[Array, Array]:
        """The eigenvalues of a Hermitian H and its orthonormal eigenvectors, which are kept."""
        if self.eigendecomposition is None:
            H = self.dense()
            if self.euclidean:
                self.eigendecomposition = np.linalg.eigh(H)
            else:
                M = self.weigh(np.eye(self.size)).T
                self.eigendecomposition = scipy.linalg.eigh(M @ H, M, check_finite=False)
        return self.eigendecomposition

    def tighten(self) -> None:  # noqa: B027 (most kinds cannot)
        """Narrow the enclosure, if a product or two can."""

    def rows(self, b: Any, name: str) -> Array:
        """The user's vector or block as rows: shape (local_size,) or (k, local_size)."""
        return self.adapter.rows(b, name)

    def present(self, X: Array, *, times: bool, block: bool) -> Any:
        """Results of shape (J, k, local_size), in the form that the user's arguments call for."""
        return self.adapter.present(X, times=times, block=block)

    @cached_property
    def graded(self) -> bool:
        """Whether some rows of H are known to be far smaller than others."""
        return False

    @property
    def coupling(self) -> float | None:
        """The norm beside which an eigenvalue is zero to rounding, if that is known.

        A null vector y has |H||y| <= 2 |offdiag H||y|, so a penalty on the diagonal does not count.
        """
        return None

    @property
    def roundoff(self) -> float:
        """The error of one product, relative to the norms of H and of the vector.

        It includes the asymmetry of a matrix that was declared Hermitian.
        """
        return EPS

    @cached_property
    def penalties(self) -> Any:
        """The `Penalties` of the user's matrices, or None."""
        return self.find_penalties() if self.find_penalties and self.graded else None

    @cached_property
    def memory(self) -> int:
        """Bytes allowed for basis plus factors."""
        return available_bytes() // 2 if self.memory_limit is None else self.memory_limit

    def fits(self, nbytes: float) -> bool:
        """Whether so many bytes are within `memory`."""
        return (self.memory_limit is None and nbytes < NEGLIGIBLE_BYTES) or nbytes <= self.memory


def rough_norm(op: BaseOperator, matvec: Map) -> float:
    """About the norm of H: from its enclosure, or else from one product by `matvec`."""
    if op.enclosure is not None:
        return op.enclosure.radius
    x = op.random(0) - 0.5
    return 2 * float(op.norms(matvec(x)) / op.norms(x))


def gain(op: BaseOperator, metric: BaseOperator) -> float:
    """The factor by which `op` stretches a random vector, in the norm of `metric`."""
    x = metric.generic(0) - metric.generic(1)
    return float(metric.norms(op.kernel(1).matvec(x)) / metric.norms(x))


def identity(x: Array) -> Array:
    return x
