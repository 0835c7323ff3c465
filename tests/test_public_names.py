"""The public names and signatures are those of public_names.txt.

Nothing in that file may be renamed or removed. After adding to the interface, record it with

    python -m tests.test_public_names
"""

import dataclasses
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import krylovfun as kf
from krylovfun.actions.options import Keywords

RECORD = Path(__file__).with_name("public_names.txt")
ON_FIRST_USE = ["compat", "dense", "equations", "functions", "gallery", "integrate", "study"]
MODULES = ["krylovfun", *(f"krylovfun.{name}" for name in [*ON_FIRST_USE, "io"])]


def signature(function):
    """The signature without its annotations, whose spelling varies with the NumPy version."""
    empty = inspect.Parameter.empty
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([parameter.replace(annotation=empty) for parameter in parameters])


def describe(name, value):
    if not inspect.isclass(value):
        yield f"{name}{signature(value)}" if inspect.isfunction(value) else name
        return
    yield f"{name}: class({', '.join(base.__name__ for base in value.__bases__)})"
    members = {key: item for key, item in vars(value).items() if not key.startswith("_")}
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value)]
        members |= {field: None for field in fields if not field.startswith("_")}
    elif "__init__" in vars(value):
        members["__init__"] = value.__init__
    for key in sorted(members):
        yield from describe(f"{name}.{key}", members[key])


def interface():
    return [
        line
        for module in map(importlib.import_module, MODULES)
        for name in sorted(module.__all__)
        for line in describe(f"{module.__name__}.{name}", getattr(module, name))
    ]


def test_the_interface_is_the_recorded_one():
    assert interface() == RECORD.read_text("utf-8").splitlines()


def test_the_shorthands_take_every_keyword_of_evaluate():
    assert {"f", "A", "b", "t", *Keywords.__annotations__} == set(signature(kf.evaluate).parameters)


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_has_a_docstring(module):
    module = importlib.import_module(module)
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_subpackages_load_on_first_use():
    script = "import sys, krylovfun; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    unneeded = ["numba", "pyamg", "matplotlib", "click", "tqdm", "petsc4py"]
    unneeded += [f"krylovfun.{name}" for name in ON_FIRST_USE if name != "functions"]
    assert not set(unneeded) & set(loaded)
    for name in ON_FIRST_USE:
        assert name in dir(kf)
        assert getattr(kf, name).__name__ == f"krylovfun.{name}"
    assert not hasattr(kf, "expm")


if __name__ == "__main__":
    RECORD.write_text("\n".join(interface()) + "\n", "utf-8")
