"""The AAA algorithm for rational approximation (Nakatsukasa, Sete and Trefethen, 2018).

SciPy has one, which warns whenever it stops at its last term. Poles serve well all the same, and
only a change to the warning filters of the whole process could keep that from the user.
"""

import numpy as np
import scipy.linalg

from krylovfun._typing import Array


def poles_and_residues(z: Array, f: Array, rtol: float, terms: int) -> tuple[Array, Array]:
    """Those of a rational fit, with at most so many terms, to values f at distinct points z.

    Examples
    --------
    >>> z = np.linspace(0, 1, 50)
    >>> [x.real.round(9).tolist() for x in poles_and_residues(z, 1 + 3 / (z + 2), 1e-12, 10)]
    [[-2.0], [3.0]]
    """
    support, weights = _fit(z, f, rtol, terms)
    nodes, m = z[support], len(support)
    arrowhead = np.diag(np.append(0, nodes)).astype(weights.dtype)
    arrowhead[0, 1:], arrowhead[1:, 0] = weights, 1
    poles = scipy.linalg.eigvals(arrowhead, np.diag(np.append(0.0, np.ones(m))))
    poles = poles[np.isfinite(poles)]
    cauchy = 1 / (poles[:, None] - nodes)
    return poles, -(cauchy @ (weights * f[support])) / (cauchy**2 @ weights)


def _fit(z: Array, f: Array, rtol: float, terms: int) -> tuple[list[int], Array]:
    """The indices of the support points, and the barycentric weights."""
    support: list[int] = []
    rest, misfit = np.arange(len(z)), np.abs(f - f.mean())
    # With more terms than half the points, the least-squares problem would be underdetermined.
    for _ in range(min(terms, (len(z) + 1) // 2)):
        worst = np.argmax(misfit)
        support.append(rest[worst])
        rest = np.delete(rest, worst)
        cauchy = 1 / (z[rest, None] - z[support])
        loewner = (f[rest, None] - f[support]) * cauchy
        # Points that cluster at a singularity make columns of very different sizes.
        sizes = np.linalg.norm(loewner, axis=0)
        sizes[sizes == 0] = 1
        triangle = np.linalg.qr(loewner / sizes, mode="r")
        weights = np.linalg.svd(triangle)[2][-1].conj() / sizes
        weights /= np.linalg.norm(weights)
        misfit = np.abs(f[rest] - cauchy @ (weights * f[support]) / (cauchy @ weights))
        if misfit.max() <= rtol * np.abs(f).max():
            break
    return support, weights
