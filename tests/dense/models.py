"""Physical models in their own units, and functions of them in high precision."""

import flint
import mpmath
import numpy as np
import scipy.linalg


def exact_exp(A, t=1.0):
    """exp(t A) in ball arithmetic, with bits to spare for 200 squarings."""
    with flint.ctx.workprec(600):
        kind = flint.acb_mat if np.iscomplexobj(A) else flint.arb_mat
        return np.array((kind(A.tolist()) * t).exp().mid().tolist(), dtype=A.dtype)


def exact_function(f, A, M=None):
    """f(M^-1 A) for a matrix with distinct eigenvalues."""
    with mpmath.workdps(120):
        H = mpmath.matrix(A.tolist())
        z, V = mpmath.eig(H if M is None else mpmath.matrix(M.tolist()) ** -1 * H)
        return np.array((V * mpmath.diag(list(map(f, z))) * V**-1).tolist(), dtype=complex)


def shuffled(A, rng):
    order = rng.permutation(len(A))
    return A[np.ix_(order, order)]


def in_units(A, units):
    return A * units[:, None] / units


def decay_chain(rng, n=12, reversible=0):
    """Half-lives from attoseconds to the age of the universe, with branching."""
    rates = 10.0 ** rng.uniform(-18, 17, n)
    A = np.diag(-rates)
    for j in range(n - 1):
        share = rng.uniform(0.5, 1)
        A[j + 1, j] += share * rates[j]
        A[rng.integers(j + 1, n), j] += (1 - share) * rates[j]
    for j in rng.choice(n - 1, reversible, replace=False):
        back = rates[j + 1] * rng.uniform(0.1, 3)
        A[j, j + 1], A[j + 1, j + 1] = back, A[j + 1, j + 1] - back
    return shuffled(A, rng)


def compartments(rng, count=4):
    """Leaky cycles of three states that drain into each other, each on its own time scale."""
    A = np.zeros((3 * count, 3 * count))
    for k, scale in enumerate(10.0 ** rng.uniform(-12, 12, count)):
        own, rates = slice(3 * k, 3 * k + 3), scale * rng.uniform(0.5, 2, 3)
        A[own, own] = (np.roll(np.eye(3), 1, axis=0) - np.diag([1, 1, 2])) * rates
        A[3 * k + 3 : 3 * k + 4, 3 * k + 2] = rates[2]
    return shuffled(A, rng)


def ladder(rng, sections=4):
    """A lossy line of picofarads and microhenries, in volts and amperes."""
    C, L = 1e-12 * rng.uniform(1, 9, sections), 1e-6 * rng.uniform(1, 9, sections)
    D = np.eye(sections) - np.eye(sections, k=1)
    A = np.block([[-1e-5 * np.eye(sections), D], [-D.T, -20 * np.eye(sections)]])
    return A / np.append(C, L)[:, None]


def beam(rng, n=5):
    """Displacements and velocities of a damped micromechanical resonator."""
    K = 1e14 * bar(rng, n, penalty=0)[0]
    return np.block([[np.zeros((n, n)), np.eye(n)], [-K, -1e6 * np.eye(n)]])


def bar(rng, n=10, penalty=1e30):
    """Stiffness and mass of linear elements on an uneven mesh, with both ends held by a penalty."""
    h = rng.uniform(0.5, 2, n + 1)
    K = np.diag(1 / h[1:] + 1 / h[:-1]) - np.diag(1 / h[1:-1], 1) - np.diag(1 / h[1:-1], -1)
    M = (2 * np.diag(h[1:] + h[:-1]) + np.diag(h[1:-1], 1) + np.diag(h[1:-1], -1)) / 6
    K[[0, -1], [0, -1]] += penalty * np.array([1, 1.5])
    return K, M


def covariance(rng, n=10, complex_=False):
    """Correlated quantities whose variances run from 1e-24 to 1."""
    lags = (0.6 * np.exp(1j) if complex_ else 0.6) ** np.arange(n)
    deviations = 10.0 ** rng.uniform(-12, 0, n)
    return scipy.linalg.toeplitz(lags) * np.outer(deviations, deviations)


def collocation(n):
    """Chebyshev collocation of u'' with Dirichlet conditions, and its slowest mode."""
    x = np.cos(np.pi * np.arange(n + 1) / n)
    c = np.r_[2, np.ones(n - 1), 2] * (-1.0) ** np.arange(n + 1)
    D = np.outer(c, 1 / c) / (x[:, None] - x + np.eye(n + 1))
    D -= np.diag(D.sum(axis=1))
    return (D @ D)[1:-1, 1:-1], np.cos(np.pi * x[1:-1] / 2)
