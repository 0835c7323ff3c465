"""Exceptions from shell products, against a stand-in for the petsc4py that wraps them."""

import sys
from types import SimpleNamespace

import pytest

from krylovfun._mpi import unwrapping


class Error(RuntimeError):
    pass


def wrapped(cause):
    error = Error(101)
    error.__cause__ = cause
    return error


@pytest.mark.parametrize("own", [KeyError("mine"), KeyboardInterrupt(), Error(73)], ids=repr)
@pytest.mark.parametrize("shells", [0, 1, 2])
def test_the_exception_comes_out_as_it_was_raised(monkeypatch, own, shells):
    monkeypatch.setitem(sys.modules, "petsc4py.PETSc", SimpleNamespace(Error=Error))
    error = own
    for _ in range(shells):
        error = wrapped(error)
    with pytest.raises(type(own)) as caught, unwrapping():
        raise error
    assert caught.value is own
