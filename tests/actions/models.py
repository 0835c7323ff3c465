"""Small models in their own units, and references for them."""

import mpmath as mp
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import skfem as fem
from skfem.models.poisson import laplace, mass


def line(n):
    return sp.csr_array(sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)))


def chain(rates):
    """Each nuclide decays into the next."""
    return np.diag(-np.array(rates)) + np.diag(rates[:-1], -1)


def triangles(n):
    """Linear elements on the unit square with jittered nodes: the basis, K and M."""
    mesh = fem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    points, inner = mesh.p.copy(), mesh.interior_nodes()
    points[:, inner] += np.random.default_rng(1).uniform(-0.15, 0.15, (2, len(inner))) / n
    basis = fem.Basis(fem.MeshTri(points, mesh.t), fem.ElementTriP1())
    return basis, sp.csr_array(laplace.assemble(basis)), sp.csr_array(mass.assemble(basis))


def collocation(n):
    """Chebyshev collocation of u'' on [-1, 1], and its inner points."""
    x = np.cos(np.pi * np.arange(n + 1) / n)
    c = np.r_[2, np.ones(n - 1), 2] * (-1.0) ** np.arange(n + 1)
    D = np.outer(c, 1 / c) / (x[:, None] - x + np.eye(n + 1))
    D -= np.diag(D.sum(axis=1))
    return (D @ D)[1:-1, 1:-1], x[1:-1]


def posterior(n, noise=1e-4):
    """The covariance of a Gaussian process on n points, after 15 observations."""

    def kernel(a, b):
        return np.exp(-((a[:, None] - b) ** 2) / 2)

    x, s = np.linspace(0, 8, n), np.linspace(0, 8, 15)
    P = kernel(x, x) - kernel(x, s) @ la.solve(kernel(s, s) + noise * np.eye(15), kernel(s, x))
    return (P + P.T) / 2


def exact_exp(A, t=1):
    with mp.workdps(80):
        return np.array(mp.expm(mp.matrix(np.asarray(A).tolist()) * t).tolist(), dtype=float)


def exact_function(f, A, b, M=None):
    """f(M^-1 A) b for a small real pencil with real eigenvalues, in 120 digits."""
    with mp.workdps(120):
        H = mp.matrix(sp.csr_array(A).toarray().tolist())
        if M is not None:
            H = mp.matrix(M.toarray().tolist()) ** -1 * H
        z, V = mp.eig(H)
        x = V * mp.diag([f(value.real) for value in z]) * mp.lu_solve(V, mp.matrix(list(b)))
        return np.array(x.tolist(), complex).ravel().real


def by_eigenvectors(f, A, b, M=None):
    z, V = la.eigh(sp.csr_array(A).toarray(), None if M is None else M.toarray())
    return V @ (f(z) * (V.T @ (b if M is None else M @ b)))
