"""The user's own shifted solver, with checks on what it returns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from krylovfun._typing import Array, Map
from krylovfun.calibration import USER_FACTOR_PRODUCTS, USER_SOLVE_PRODUCTS
from krylovfun.errors import InputError, call_user
from krylovfun.solvers.base import Factor, Forecast, ProcessLock, SingularShiftError
from krylovfun.solvers.pencil import Pencil
from krylovfun.solvers.solver import Solver


class UserSolver(Solver):
    """Calls `solver(shift)` once for each shift."""

    name = "the user's solver"
    # The memory of its factors is unknown, so their number is limited instead.
    last_resort, most_factors = True, 64

    def __init__(self, pencil: Pencil, solver: Callable[[complex], Any]) -> None:
        self._pencil, self._solver = pencil, solver

    def forecast(self, real: bool, definite: bool, stiffness: float) -> Forecast:
        product = self._pencil.product_seconds * self._pencil.itemsize(real) / 8
        factor, solve = USER_FACTOR_PRODUCTS * product, USER_SOLVE_PRODUCTS * product
        return Forecast(self.name, 0.0, factor, solve, 0, True)

    def factor(self, shift: complex, definite: bool) -> Factor:
        try:
            solve = call_user(self._solver, shift)
        except MemoryError as error:  # as with our own factors, another method may do without
            raise MemoryError(*error.args) from error
        except (RuntimeError, np.linalg.LinAlgError) as error:
            if "singular" not in str(error).lower():  # SciPy's splu has no exception of its own
                raise
            raise SingularShiftError(shift) from error
        if not callable(solve):
            raise InputError(
                f"solver({shift:.6g}) returned a {type(solve).__name__}. It must return a function "
                "solve(y) that gives (A - shift M)^-1 y, such as splu(...).solve."
            )
        return _UserFactor(solve, shift, self._pencil.is_real(shift))


class _UserFactor(Factor):
    name, foreign = UserSolver.name, True

    def __init__(self, solve: Callable[[Array], Any], shift: complex, real: bool) -> None:
        super().__init__(real)
        self._callback, self._shift = solve, shift
        self._lock = ProcessLock()  # the callback need not be thread-safe

    def _solve(self, Y: Array, rtol: float) -> Array:
        X = np.empty_like(Y)
        with self._lock:
            for x, y in zip(X, Y, strict=True):
                x[:] = self._checked(call_user(self._callback, y.copy()), y.size)
        return X

    def _checked(self, result: Any, n: int) -> Array:
        source = f"The function from solver({self._shift:.6g})"
        if isinstance(result, tuple):
            raise InputError(f"{source} returned a tuple. It must return the solution alone.")
        x = np.asarray(result)
        if x.dtype.kind not in "iufc" or x.shape not in ((n,), (n, 1)):
            raise InputError(
                f"{source} returned a {type(result).__name__} of shape {x.shape}. "
                f"It must return a vector of {n} numbers."
            )
        if not np.isfinite(x).all():
            raise InputError(
                f"{source} returned NaN or infinity. Check that solver handles this shift."
            )
        # The exact solution of a real system is real; a solver by FFT leaves rounding errors.
        return x.real.ravel() if self.real else x.ravel()


def scaled_solver(solver: Callable[[Any], Map], unit: complex, shift: complex) -> Map:
    """Solves with H - shift, from the user's solver for A = unit * H."""
    pole = complex(unit * shift)
    solve = solver(pole if pole.imag else pole.real)
    if isinstance(unit, complex):
        return partial(_rotated_solve, solve, unit, real=not pole.imag)
    return lambda y: unit * np.asarray(solve(y))


def _rotated_solve(solve: Map, unit: complex, y: Array, *, real: bool) -> Array:
    if real and np.iscomplexobj(y):  # a real factorization refuses complex right-hand sides
        return unit * (np.asarray(solve(y.real.copy())) + 1j * np.asarray(solve(y.imag.copy())))
    x = unit * np.asarray(solve(y if real else y.astype(complex)))
    return np.real_if_close(x / (np.abs(x).max() or 1)) * (np.abs(x).max() or 1)
