"""Gallery matrices together with f(tA)b, computed without any Krylov method.

Each matrix is a Kronecker sum of tridiagonal factors, one for each axis. Its eigenvectors are
products of theirs, and its exponential is the Kronecker product of theirs (Higham, Functions of
Matrices, SIAM 2008, Theorem 10.9).
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import ArrayLike

from krylovfun._caching import cached_property
from krylovfun._floating import double
from krylovfun._typing import Array, Sparse
from krylovfun.errors import DomainError, InputError
from krylovfun.gallery import factors
from krylovfun.gallery.grid import Bands, along, grid_sizes, kronecker_sum

PREFIX = "gallery:"

#: The longest axis whose factor is treated as a dense matrix, which then takes 200 MB.
MAX_DENSE_FACTOR = 5000


class Family(NamedTuple):
    """How many axes a kind of matrix has, and how to make its factors."""

    dimensions: int
    factors: Callable[..., list[Bands]]
    options: tuple[str, ...] = ()


FAMILIES = {
    "laplacian1d": Family(1, factors.laplacian),
    "laplacian2d": Family(2, factors.laplacian),
    "laplacian3d": Family(3, factors.laplacian),
    "diffusion2d": Family(2, factors.diffusion),
    "diffusion3d": Family(3, factors.diffusion),
    "convection_diffusion2d": Family(2, factors.convection_diffusion, ("velocity",)),
    "schroedinger2d": Family(2, factors.schroedinger),
}


class Problem:
    """A gallery matrix and its exact reference. Make one with :func:`problem`.

    Attributes
    ----------
    name
        The name and grid, such as ``"laplacian2d:500x500"``.
    grid
        The shape that puts a vector back on the grid: (mz, my, m), (my, m) or (m,).
    """

    def __init__(self, family: str, axes: Sequence[Bands]) -> None:
        self.grid = tuple(factor.diagonal.size for factor in reversed(axes))
        self.name = f"{family}:{'x'.join(map(str, reversed(self.grid)))}"
        self._factors = axes
        self._symmetric = all(np.array_equal(factor.lower, factor.upper) for factor in axes)
        self._sines = FAMILIES[family].factors is factors.laplacian

    def __repr__(self) -> str:
        return f"<Problem {self.name}>"

    @cached_property
    def A(self) -> Sparse:
        """The matrix, assembled on first use."""
        return kronecker_sum(self._factors)

    def has_exact(self, f: Callable[[Array], Array] | str) -> bool:
        """Whether :meth:`exact` can give f(tA)b."""
        if not self._sines and max(self.grid) > MAX_DENSE_FACTOR:
            return False
        return _is_exp(f) or (self._symmetric and callable(f))

    def eigenvalues(self) -> Array:
        """All eigenvalues of a symmetric problem, in ascending order."""
        if not self.has_exact(np.positive):
            raise InputError(f"{self.name} has no exact eigenvalues. {_LIMITS}")
        return np.sort(self._spectrum(), axis=None)

    def exact(self, f: Callable[[Array], Array] | str, b: ArrayLike, t: ArrayLike = 1.0) -> Array:
        """f(tA) b, by the sine transform or from the small dense factors of A.

        Parameters
        ----------
        f
            An elementwise function such as ``numpy.sqrt``, or ``"exp"``. The eigenvectors of
            convection-diffusion are too ill-conditioned to use, so it takes only ``"exp"`` or
            ``numpy.exp``.
        b
            Shape (n,) or (n, k).
        t
            A real or complex scalar, or a sequence of them, which adds a leading axis.
        """
        if not self.has_exact(f):
            raise InputError(f"{self.name} has no exact reference for f = {f!r}. {_LIMITS}")
        b, times, n = _numbers("b", b), _numbers("t", t), math.prod(self.grid)
        if b.ndim not in (1, 2) or len(b) != n:
            raise InputError(f"b must have shape ({n},) or ({n}, k), not {b.shape}.")
        U = b.T.reshape(-1, *self.grid)
        if self._symmetric:
            U, spectrum = self._transform(U), self._spectrum()
            function = f if callable(f) else np.exp
            X = [self._transform(_values(function, s * spectrum) * U, True) for s in times.flat]
        else:
            X = [_apply([_expm(s, factor) for factor in self._factors], U) for s in times.flat]
        return np.array([x.reshape(-1, n).T for x in X]).reshape(times.shape + b.shape)

    @cached_property
    def _eigenpairs(self) -> list[tuple[Array, Array]]:
        return [scipy.linalg.eigh_tridiagonal(T.diagonal, T.lower) for T in self._factors]

    def _spectrum(self) -> Array:
        """The eigenvalues, laid out as `_transform` lays out the coefficients."""
        if self._sines:
            axes = [
                (2 * (m + 1) * np.sin(np.pi / 2 * factors.nodes(m))) ** 2 for m in self.grid[::-1]
            ]
        else:
            axes = [values for values, _ in self._eigenpairs]
        return sum((along(k, values) for k, values in enumerate(axes)), np.zeros(1))

    def _transform(self, U: Array, inverse: bool = False) -> Array:
        """Change to the basis of eigenvectors, or back."""
        if self._sines:
            return scipy.fft.dstn(U, type=1, axes=range(1, U.ndim), norm="ortho")
        return _apply([Q if inverse else Q.T for _, Q in self._eigenpairs], U)


_LIMITS = (
    'A symmetric problem takes an elementwise callable or "exp", the others only "exp"; except '
    f"for Laplacians, an axis may have at most {MAX_DENSE_FACTOR} points."
)


def problem(name: str, *sizes: int, **options: Any) -> Problem:
    """A gallery matrix by name, with its exact reference.

    Parameters
    ----------
    name
        A function of this module, such as ``"laplacian2d"``. It may carry the sizes, as on the
        command line: ``"gallery:laplacian2d:500"`` or ``"laplacian2d:500x200"``.
    *sizes
        Points along x, y and z. One size serves all axes.
    **options
        ``velocity``, for convection-diffusion.

    Examples
    --------
    >>> heat = problem("laplacian2d", 20)
    >>> b = np.ones(400)
    >>> x = heat.exact(lambda z: 1 / z, b)
    >>> bool(np.allclose(heat.A @ x, b))
    True
    """
    kind, colon, written = str(name).removeprefix(PREFIX).partition(":")
    kind = kind.strip().lower().replace("-", "_")
    if kind not in FAMILIES:
        raise InputError(
            f"The gallery has no matrix {kind!r}. Choose from {', '.join(FAMILIES)}, "
            f"as in {PREFIX}laplacian2d:500."
        )
    family = FAMILIES[kind]
    if colon and not sizes:
        words = [word.strip() for word in re.split("[xX:,]", written)]
        if not all(re.fullmatch("[0-9]{1,30}", word) for word in words):
            raise InputError(
                f"The size in {name!r} must count the grid points along an axis, as in "
                f"{PREFIX}{kind}:100, not {written!r}."
            )
        sizes = tuple(map(int, words))
    elif colon:
        raise InputError(f"{name!r} already holds the size: leave out {sizes}.")
    if len(sizes) not in (1, family.dimensions):
        oblong = "x".join(["100", "80", "60"][: family.dimensions])
        raise InputError(
            f"{kind} takes one size for each axis, as in {PREFIX}{kind}:{oblong}, "
            f"or one for all; {len(sizes)} were given."
        )
    for option in sorted(options.keys() - family.options):
        raise InputError(f"{kind} has no exact reference with the option {option!r}. Leave it out.")
    sizes = grid_sizes(*(sizes * family.dimensions)[: family.dimensions])
    return Problem(kind, family.factors(sizes, **options))


def _is_exp(f: object) -> bool:
    return f is np.exp or (isinstance(f, str) and f == "exp")


def _numbers(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite real or complex numbers.")
    return double(array)


def _values(f: Callable[[Array], Array], points: Array) -> Array:
    with np.errstate(all="ignore"):
        values = np.asarray(f(points.ravel())).reshape(points.shape)
    wrong = ~np.isfinite(values)
    if wrong.any():
        raise DomainError(f"f is not finite at the eigenvalue {points[wrong][0]:.6g} of tA.")
    return values


def _expm(t: complex, T: Bands) -> Array:
    return scipy.linalg.expm(t * (np.diag(T.lower, -1) + np.diag(T.diagonal) + np.diag(T.upper, 1)))


def _apply(matrices: Sequence[Array], U: Array) -> Array:
    """Multiply by the Kronecker product of one matrix for each axis, x first."""
    for k, matrix in enumerate(matrices):
        U = np.moveaxis(np.tensordot(matrix, U, axes=(1, -1 - k)), 0, -1 - k)
    return U
