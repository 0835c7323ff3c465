"""The units that balance a matrix."""

import numpy as np
import pytest
import scipy.sparse as sp

from krylovfun.kernels import balancing_units
from tests.operators.models import GROUPS, MODELS, model, similar


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("kind", GROUPS)
@pytest.mark.parametrize("factor", [7e-12, 3e11])
def test_a_change_of_units_is_undone_and_no_more(factor, kind, name):
    m = model(name)
    A = similar(m.A, np.where(m.group(kind), factor, 1.0))
    A.sort_indices()
    entries = A.data.copy()
    units = balancing_units(A)
    units = np.ones(len(m.b)) if units is None else units
    assert (A.data == entries).all()
    assert (np.frexp(units)[0] == 0.5).all()
    assert min(factor, 1 / factor) / 8 <= units.min() <= units.max() == 1
    assert abs(similar(A, 1 / units)).max() <= 4 * abs(m.A).max()


def test_tied_unknowns_share_a_unit():
    K = np.diag([1e8, 1e10, 1e12])
    A = sp.csr_array(np.block([[0 * K, np.eye(3)], [-K, 0 * K]]))
    units = balancing_units(A, tied=sp.csr_array(sp.block_diag([np.eye(3), np.ones((3, 3))])))
    assert (units[3:] == 1).all()
    assert (units[:3] < 1e-3).all()


def test_separate_systems_each_keep_a_unit_of_one():
    A = sp.csr_array(sp.block_diag([[[0, 1], [-(4.0**k), 0]] for k in (10, 30)] + [[[-1.0]]]))
    assert np.log2(balancing_units(A)).tolist() == [-10, 0, -30, 0, 0]


@pytest.mark.parametrize("entries", [[[0.0]], [[0, 1e12], [0, 0]], [[0, 1e300], [1e-300, 0]]])
def test_extreme_matrices_get_usable_units(entries):
    units = balancing_units(sp.csr_array(np.array(entries)))
    assert units is None or np.isfinite(units**-2).all()
