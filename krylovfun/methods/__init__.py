"""The methods, one to a file, and their registry."""

from krylovfun.methods import (
    arnoldi,
    chebyshev,
    contour,
    dense,
    extended,
    lanczos,
    products,
    rational,
    shift_invert,
)
from krylovfun.methods.base import Method

#: Of two methods with the same forecast, the planner takes the earlier.
METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        products.Products(),
        dense.Dense(),
        chebyshev.Chebyshev(),
        lanczos.Lanczos(),
        arnoldi.Arnoldi(),
        shift_invert.ShiftInvert(),
        extended.Extended(),
        rational.Rational(),
        contour.Contour(),
    )
}


def names() -> tuple[str, ...]:
    """The strings that `method` takes."""
    return "auto", *METHODS


def asked(name: str, poles: object) -> Method | None:
    """The method that these keywords of `evaluate` call for; None if the planner may choose."""
    if name == "auto" and poles != "auto":
        return next(m for m in METHODS.values() if m.automatic and m.takes_poles)
    return METHODS.get(name)
