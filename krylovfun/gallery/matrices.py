"""The gallery's matrices, as canonical CSR arrays."""

from collections.abc import Callable

import numpy as np

from krylovfun._floating import double
from krylovfun._typing import Array, Sparse
from krylovfun.errors import InputError
from krylovfun.gallery import factors
from krylovfun.gallery.grid import along, assemble, grid_sizes, kronecker_sum


def laplacian1d(m: int) -> Sparse:
    """L = (m + 1)^2 tridiag(-1, 2, -1), the positive definite discretization of -u''.

    Examples
    --------
    >>> laplacian1d(2).toarray().tolist()
    [[18.0, -9.0], [-9.0, 18.0]]
    """
    return kronecker_sum(factors.laplacian(grid_sizes(m)))


def laplacian2d(m: int, my: int | None = None) -> Sparse:
    """L = -u_xx - u_yy by the five-point stencil on m by my points; my defaults to m.

    Examples
    --------
    >>> laplacian2d(30, 20).shape
    (600, 600)
    """
    return kronecker_sum(factors.laplacian(grid_sizes(m, my)))


def laplacian3d(m: int, my: int | None = None, mz: int | None = None) -> Sparse:
    """L = -u_xx - u_yy - u_zz by the seven-point stencil on m by my by mz points.

    Examples
    --------
    >>> laplacian3d(10).nnz
    6400
    """
    return kronecker_sum(factors.laplacian(grid_sizes(m, my, mz)))


def diffusion2d(
    m: int, my: int | None = None, *, coefficient: Callable[..., Array] | None = None
) -> Sparse:
    """-div(a grad u) on m by my points: symmetric and positive definite.

    Parameters
    ----------
    m, my
        Points along x and y; my defaults to m.
    coefficient
        A positive function ``a(x, y)`` of arrays that broadcast, sampled halfway between grid
        points. The default is the tensor diag(c(x), c(y)) with c(s) = 0.55 + 0.45 sin(2 pi s),
        for which :func:`problem` has an exact reference.

    Examples
    --------
    >>> diffusion2d(1, coefficient=lambda x, y: 1 + x * y).toarray().tolist()
    [[20.0]]
    """
    return _diffusion(grid_sizes(m, my), coefficient)


def diffusion3d(
    m: int,
    my: int | None = None,
    mz: int | None = None,
    *,
    coefficient: Callable[..., Array] | None = None,
) -> Sparse:
    """-div(a grad u) on m by my by mz points, as :func:`diffusion2d` with ``a(x, y, z)``.

    Examples
    --------
    >>> diffusion3d(4, 3, 2).shape
    (24, 24)
    """
    return _diffusion(grid_sizes(m, my, mz), coefficient)


def convection_diffusion2d(
    m: int, velocity: tuple[float, float] = factors.DEFAULT_VELOCITY, *, my: int | None = None
) -> Sparse:
    """A = -L - vx d/dx - vy d/dy by central differences, with L the Laplacian.

    A is not normal, and its field of values lies in the left half-plane: exp(tA) carries a
    concentration along the velocity (vx, vy) while it diffuses.

    Examples
    --------
    >>> convection_diffusion2d(2, velocity=(2, 0), my=1).toarray().tolist()
    [[-26.0, 6.0], [12.0, -26.0]]
    """
    return kronecker_sum(factors.convection_diffusion(grid_sizes(m, my), velocity))


def schroedinger2d(m: int, my: int | None = None) -> Sparse:
    """H = L / 2 + 2e4 (x^2 + y^2), with x and y running from -1 to 1 over the grid points.

    H is real and symmetric; exp(-itH) moves a wave function in the harmonic trap.

    Examples
    --------
    >>> schroedinger2d(3).diagonal()[:3].tolist()
    [40032.0, 20032.0, 40032.0]
    """
    return kronecker_sum(factors.schroedinger(grid_sizes(m, my)))


def _diffusion(sizes: tuple[int, ...], coefficient: Callable[..., Array] | None) -> Sparse:
    if coefficient is None:
        return kronecker_sum(factors.diffusion(sizes))
    if not callable(coefficient):
        raise InputError(f"coefficient must be a function of the coordinates, not {coefficient!r}.")
    axes = [factors.flux_form(_sample(coefficient, sizes, k), k) for k in range(len(sizes))]
    return assemble(sizes, axes)


def _sample(coefficient: Callable[..., Array], sizes: tuple[int, ...], axis: int) -> Array:
    """The coefficient halfway between the points that are neighbours along one axis."""
    points = [
        along(k, factors.midpoints(m) if k == axis else factors.nodes(m))
        for k, m in enumerate(sizes)
    ]
    shape = np.broadcast_shapes(*(x.shape for x in points))
    a = np.asarray(coefficient(*points))
    try:
        a = np.broadcast_to(a, shape)
    except ValueError:
        raise InputError(
            f"coefficient returned shape {a.shape} for points of shape {shape}. "
            "It must work elementwise."
        ) from None
    if a.dtype.kind not in "iuf":
        raise InputError(f"coefficient must return real numbers, not {a.dtype}.")
    wrong = ~(np.isfinite(a) & (a > 0))
    if wrong.any():
        raise InputError(f"coefficient must be positive and finite, but it takes {a[wrong][0]}.")
    return double(a)
