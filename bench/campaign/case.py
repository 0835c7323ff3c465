"""A model as a family builds it, and the case that it becomes once its answer is known."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from krylovfun._typing import Array, Sparse

Generator = np.random.Generator

Layout = Literal["small", "copies", "square", "cube", "mild", "parabolic", "full"]


@dataclass
class Model:
    """f(t M^-1 A) b in physical units. `layout` says how large it is and where its answer is from.

    "small"           as it stands, of an order up to about 60
    "copies"          a small A, to be repeated along a diagonal at many speeds
    "square", "cube"  a small A, to be each term of a Kronecker sum
    "mild"            exp of a large A with a diagonal mass and eigenvalues up to about 100 / t
    "parabolic"       exp or phi of a large real A whose spectrum is near the negative axis
    "full"            sqrt, invsqrt or log of a real semidefinite A of order a few hundred

    `group` marks the unknowns that share a unit. A `semidefinite` A is so up to rounding, and its
    negative eigenvalues count as zero. A `singular` A has a null space by construction, whose
    eigenvalues count as zero on whichever side rounding has left them. For f = "phimv" and for a
    whole f(A), b has several rows.
    """

    f: str
    A: Any
    b: Array
    t: complex = 1.0
    mass: Any = None
    layout: Layout = "small"
    group: Array | None = None
    semidefinite: bool = False
    singular: bool = False
    traits: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.A = sp.csr_array(self.A)
        self.A.eliminate_zeros()
        self.mass = None if self.mass is None else sp.csr_array(self.mass)


@dataclass
class Case:
    """f(tA) b with its answer, which is None where f is undefined on the spectrum or overflows.

    `sensitivity` is how far relative changes of eps in the entries of A, the mass and b move the
    answer, and `uncertainty` how far the answer itself may be off. `gain` estimates the norm of
    f(tA), and `degree` what a polynomial approximation would need, by the textbook rates.
    """

    f: str
    A: Sparse
    b: Array
    t: complex
    answer: Array | None
    sensitivity: float
    degree: float
    hermitian: bool
    mass: Sparse | None = None
    gain: float = 1.0
    uncertainty: float = 0.0
    traits: list[str] = field(default_factory=list)

    def norm(self, x: Array) -> float:
        return norm(x, self.mass)

    def error(self, x: Array) -> float:
        """The distance of x from the answer that the reference can vouch for."""
        if not np.isfinite(x).all():
            return np.inf
        return max(self.norm(x - self.answer) - self.uncertainty, 0.0)

    def shuffle(self, rng: Generator) -> None:
        order = rng.permutation(self.A.shape[0])
        self.A, self.b = self.A[order][:, order], self.b[..., order]
        self.mass = None if self.mass is None else self.mass[order][:, order]
        self.answer = None if self.answer is None else self.answer[..., order]
        self.traits.append("shuffled")


def widen(x: Array | complex) -> Array:
    return np.asarray(x, np.clongdouble if np.iscomplexobj(x) else np.longdouble)


def norm(x: Array, mass: Sparse | None = None) -> float:
    """The 2-norm or the M-norm, over all rows of x."""
    x = widen(x).T
    return float(np.sqrt(np.abs(np.vdot(x, x if mass is None else mass @ x))))


def is_hermitian(A: Sparse) -> bool:
    return not (A != A.conj().T).nnz


def phi_order(f: str) -> int | None:
    """k for phi_k, of which exp is the first, and None for any other function."""
    return 0 if f in ("exp", "phimv") else int(f[3:]) if f.startswith("phi") else None


def pick(rng: Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def log_uniform(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    values = np.exp(rng.uniform(np.log(low), np.log(high), size))
    return float(values) if size is None else values
