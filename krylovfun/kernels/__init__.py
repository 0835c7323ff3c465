"""Fused products and three-term recurrences with a sparse matrix.

`properties` checks a matrix and measures it, and `Storages` prices the forms that can hold it and
builds the best. Numba is imported, and threads are started, only for large problems.
"""

from krylovfun.kernels.balancing import balancing_units
from krylovfun.kernels.choice import Storages
from krylovfun.kernels.compiling import compiler_failure
from krylovfun.kernels.packed import Cost, Forcing, Packed, aligned
from krylovfun.kernels.properties import Properties, properties_of
from krylovfun.kernels.symmetrizing import symmetrizer
from krylovfun.kernels.threads import thread_count

__all__ = [
    "Cost",
    "Forcing",
    "Packed",
    "Properties",
    "Storages",
    "aligned",
    "balancing_units",
    "compiler_failure",
    "properties_of",
    "symmetrizer",
    "thread_count",
]
