"""f(tA) as a SciPy LinearOperator."""

from collections import defaultdict
from types import ModuleType
from typing import Any, Unpack

import numpy as np
from scipy.sparse.linalg import LinearOperator

from krylovfun._typing import Array
from krylovfun.actions.apply import Plans, apply
from krylovfun.actions.options import Keywords, as_keywords, as_times
from krylovfun.actions.result import Result, as_result, checked
from krylovfun.errors import InputError
from krylovfun.functions.base import Function
from krylovfun.functions.custom import FunctionLike, as_function
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.operator import Operator, operator_of
from krylovfun.request import Request

# The planner spreads factorizations and packing over this many products.
EXPECTED_PRODUCTS = 100


class MatrixFunction(LinearOperator):
    """f(tA) as a `scipy.sparse.linalg.LinearOperator`, planned once for repeated use.

    It may pay for factors or packing that one call would not. Each product keeps the promise of
    `evaluate`, whose keywords it takes; t is one number. It has an adjoint, and can be pickled.

    Attributes
    ----------
    last_result : Result or None
        The evidence of the latest product.

    Examples
    --------
    >>> import numpy as np, krylovfun as kf
    >>> step = kf.MatrixFunction("exp", -kf.gallery.laplacian2d(30), t=1e-3)
    >>> u = np.ones(900)
    >>> for _ in range(10):
    ...     u = step @ u
    >>> step.last_result.converged
    True
    """

    def __init__(
        self, f: FunctionLike, A: Any, *, t: complex = 1.0, **keywords: Unpack[Keywords]
    ) -> None:
        self._function, self._t = as_function(f), as_times(t)
        self._keywords = as_keywords(**keywords)
        if self._t.ndim:
            raise InputError(f"t must be one number for a MatrixFunction, not {t!r}.")
        self._operator = A if isinstance(A, Operator) else Operator(A)
        self._start()
        super().__init__(np.dtype(float if self._is_real() else complex), self._operator.shape)

    def _start(self) -> None:
        op = operator_of(self._operator)
        self._forward = self._request(self._function, op, self._t)
        self._backward: tuple[Request, Any, Any] | None = None
        self._plans: dict[Request, Plans] = defaultdict(dict)
        self.last_result: Result | None = None

    def _request(self, function: Function, op: BaseOperator, t: Array) -> Request:
        return Request.of(function, op, t, repeats=EXPECTED_PRODUCTS, **self._keywords)

    def _is_real(self) -> bool:
        op = self._forward.op
        if not op.real or np.iscomplexobj(self._t):
            return False
        if self._function.real is None:  # a callable shows it on the real axis
            x = op.random(0)
            quotient = op.inner(x[None], op.kernel(1).matvec(x))[0] / op.norms(x) ** 2
            points = self._t * (op.unit * quotient).real + np.array([0.0, 0.5])
            return not self._function(points).imag.any()
        return True

    def dot(self, x: Any) -> Any:
        """f(tA) x, or the product with another operator or a scalar."""
        return self._matmat(x) if self._forward.op.ranks.distributed else super().dot(x)

    def matvec(self, x: Any) -> Any:
        """f(tA) x for one vector."""
        # SciPy would turn a PETSc Vec into an array of this process's entries.
        return self._matmat(x) if self._forward.op.ranks.distributed else super().matvec(x)

    def _apply(self, request: Request, rows: Array) -> Array:
        found = apply(request, rows, "x", self._plans[request])
        self.last_result = result = as_result(request, found)
        return checked(request, found, result).x

    def _matmat(self, X: Array) -> Array:
        return self._apply(self._forward, self._forward.op.rows(X, "x"))

    def _matvec(self, x: Array) -> Array:
        return self._matmat(np.asarray(x).ravel())

    def _rmatmat(self, X: Array) -> Array:
        op = self._forward.op
        if self._backward is None:
            other, before, after = op.adjoint()
            t: Array = np.conj(self._t * op.unit) / (op.unit if other is op else 1)
            t = t if np.iscomplexobj(self._t) or t.imag else t.real
            request = self._forward
            if not (other is op and t == self._t and self._function.real):
                request = self._request(self._function.conjugate(), other, t)
            self._backward = request, before, after
        request, before, after = self._backward
        x = after(np.ascontiguousarray(self._apply(request, before(op.rows(X, "x"))).T)).T
        real = self.dtype == float and self._function.real and not np.iscomplexobj(X)
        return x.real if real else x

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(np.asarray(x).ravel())

    def __getstate__(self) -> dict[str, Any]:
        planned = ("_forward", "_backward", "_plans", "last_result")
        # From 1.18 on, SciPy keeps the module of the array library, which `__init__` sets again.
        return {
            name: value
            for name, value in vars(self).items()
            if name not in planned and not isinstance(value, ModuleType)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_options" in state:  # from release 0.1.0
            state["_function"] = as_function(state["_function"])
            state["_keywords"] = vars(state.pop("_options"))
        self.__dict__.update(state)
        super().__init__(state["dtype"], state["shape"])
        self._start()
