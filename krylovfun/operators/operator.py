"""The public `Operator`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from krylovfun import kernels
from krylovfun._mpi import is_petsc
from krylovfun.errors import InputError
from krylovfun.operators.adapter import Resources
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.build import build
from krylovfun.operators.checks import as_count, as_interval, as_matrix
from krylovfun.solvers.registry import check_option


class Operator:
    """A matrix A, or M^-1 A for a mass matrix M, with all that can be reused between calls.

    It keeps the structure, the spectral enclosure, the packed matrix, the symbolic analysis and
    the factors. It works on its own copy of a matrix, and threads may share it.

    Parameters
    ----------
    A : sparse matrix, ndarray, LinearOperator or PETSc Mat
        A square matrix. A matvec is enough.
    mass : same kinds as A, optional
        A nonsingular M. If M is Hermitian positive definite, errors are in the M-norm.
    hermitian : bool, optional
        None detects it, to rounding level. True accepts an asymmetry of up to 1e-8, and counts it
        in the error. A false claim is an `InputError`.
    spectrum : (float, float), optional
        Known bounds on the eigenvalues of a Hermitian A.
    solver : str or callable
        "auto", "cholmod", "superlu", "amg", or ``solver(shift) -> solve``, where ``solve(y)``
        gives (A - shift M)^-1 y. For a PETSc Mat: "auto", "mumps" or "amg".
    memory : int, optional
        Bytes allowed for basis plus factors; by default half of what the process may still use.
        Under MPI it is for each rank.
    threads : int, optional
        Threads for the kernels; by default as CPU affinity and OMP_NUM_THREADS allow.

    Examples
    --------
    >>> import numpy as np, krylovfun as kf
    >>> heat = kf.Operator(-kf.gallery.laplacian2d(40))
    >>> [kf.evaluate("exp", heat, np.ones(1600), method="shift-invert", t=0.1).factorizations
    ...  for _ in range(2)]
    [1, 0]
    """

    def __init__(
        self,
        A: Any,
        *,
        mass: Any = None,
        hermitian: bool | None = None,
        spectrum: tuple[float, float] | None = None,
        solver: str | Callable[[Any], Callable[[Any], Any]] = "auto",
        memory: int | None = None,
        threads: int | None = None,
    ) -> None:
        if isinstance(A, Operator):
            raise InputError("A is an Operator already. Pass it as it is, or pass its matrix.")
        if isinstance(mass, Operator):
            raise InputError("mass must be a matrix or a LinearOperator, not an Operator.")
        if hermitian not in (None, True, False):
            raise InputError(f"hermitian must be True, False or None, not {hermitian!r}.")
        distributed = is_petsc(A, "Mat") or is_petsc(mass, "Mat")
        check_option(solver, distributed=distributed)
        self._settings = (
            solver,
            as_count(memory, "memory"),
            as_count(threads, "threads"),
            None if hermitian is None else bool(hermitian),
            as_interval(spectrum),
        )
        if distributed:
            self._A, self._mass = A, mass
            self._op = _petsc_operator(A, mass, *self._settings)
            return
        self._A = as_matrix(A, "A", copy=True)
        self._mass = None if mass is None else as_matrix(mass, "mass", copy=True)
        self._build()

    def _build(self) -> None:
        solver, memory, threads, hermitian, spectrum = self._settings
        resources = Resources(solver, memory, kernels.thread_count(threads))
        self._op = build(self._A, self._mass, resources, hermitian, spectrum)

    @property
    def shape(self) -> tuple[int, int]:
        """(n, n)."""
        return self._op.size, self._op.size

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64, or complex128 if A or the mass is complex."""
        return np.dtype(np.float64 if self._op.real else np.complex128)

    @property
    def hermitian(self) -> bool:
        """Whether A is Hermitian, and the mass, if there is one, positive definite."""
        return structure_of(self._op) == "Hermitian"

    def __repr__(self) -> str:
        mass = "" if self._mass is None else ", with a mass matrix"
        return f"<Operator of order {self.shape[0]}, {structure_of(self._op)}{mass}>"

    def __getstate__(self) -> dict[str, Any]:
        if self._op.ranks.distributed:
            raise TypeError("An Operator on a PETSc Mat cannot be pickled or copied.")
        return {name: value for name, value in vars(self).items() if name != "_op"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._build()


def operator_of(A: Any, name: str = "A", *, compiled: bool = False) -> BaseOperator:
    """The operator behind the argument A. A plain matrix is neither copied nor remembered."""
    if isinstance(A, Operator):
        return A._op
    if is_petsc(A, "Mat"):
        return _petsc_operator(A, name=name)
    resources = Resources("auto", None, kernels.thread_count(None), compiled)
    return build(as_matrix(A, name, copy=False), None, resources, name=name)


def _petsc_operator(*arguments: Any, **keywords: Any) -> BaseOperator:
    from krylovfun.operators.petsc import adapter  # imported only if there is a Mat

    return adapter.build(*arguments, **keywords)


def structure_of(op: BaseOperator) -> str:
    """The structure of the user's matrix, in a word or a few."""
    if not op.hermitian:
        return "non-Hermitian"
    if op.unit.imag:
        return "skew-Hermitian after a diagonal scaling" if op.rescaled else "skew-Hermitian"
    return "symmetric after a diagonal scaling" if op.rescaled else "Hermitian"
