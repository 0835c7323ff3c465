"""Finite elements in SI units, with the boundary conditions imposed as codes impose them."""

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace
from skfem.models.poisson import mass as overlap

from bench.campaign.case import Generator, Layout, Model, log_uniform, pick
from bench.campaign.families.parts import constrained, diagonal, evolution, layout, order, start
from krylovfun._typing import Array, Sparse

YOUNG, POISSON, DENSITY = 2.1e11, 0.3, 7850.0  # of steel


def _mesh(rng: Generator, nodes: int, dimension: int, length: float) -> skfem.Mesh:
    """A line or a square with about so many nodes, the inner ones off their grid."""
    if dimension == 1:
        x = np.cumsum(np.append(0, rng.uniform(0.6, 1.4, nodes - 1)))
        return skfem.MeshLine(length * (x / x[-1]) ** pick(rng, 1, 1, 2))
    rows = max(2, int(np.sqrt(nodes)))
    mesh = skfem.MeshTri.init_tensor(*(np.linspace(0, 1, k) for k in (max(2, nodes // rows), rows)))
    points, inner = mesh.p.copy(), mesh.interior_nodes()
    points[:, inner] += rng.uniform(-0.15, 0.15, (2, len(inner))) / (rows + 1)
    return skfem.MeshTri(length * points, mesh.t)


def _assembled(form: skfem.BilinearForm, basis: skfem.Basis) -> Sparse:
    X = sp.csr_array(form.assemble(basis))
    return (X + X.T) / 2


def _lumped(M: Sparse) -> Sparse:
    return diagonal(M.sum(axis=1))


def _dimension(rng: Generator, size: Layout, nodes: int) -> int:
    return 1 if size in ("square", "cube") or nodes < 6 else pick(rng, 1, 2, 2)


def finite_elements(rng: Generator) -> Model:
    """Diffusion with linear elements, and the roots and the logarithm of its operator."""
    size = layout(rng, "square", "square", "cube", "parabolic", "parabolic")
    nodes, length = order(rng, size, 4), log_uniform(rng, 1e-3, 1e2)
    mesh = _mesh(rng, nodes, _dimension(rng, size, nodes), length)
    basis, x = skfem.Basis(mesh, mesh.elem()), mesh.p / length
    conductivity, capacity = pick(rng, (1.0, 1.0), (50.0, 3.8e6), (1e-9, 1.0))
    K, M = conductivity * _assembled(laplace, basis), capacity * _assembled(overlap, basis)
    inertia = pick(rng, "no mass", "lumped", "consistent", "consistent")
    M = {"no mass": None, "lumped": _lumped(M), "consistent": M}[inertia]
    rates = K.diagonal() / (1 if M is None else M.diagonal())
    how = pick(rng, *["penalty"] * 4, "condensed", "identity rows", "neumann")
    b = start(rng, x) * pick(rng, 1, 300)
    if how != "neumann":
        fixed = (x[0] == 0) | (x[0] == pick(rng, 0, x[0].max()))
        K, M, b = constrained(rng, K, M, b, fixed, how)
    if size == "parabolic" or rng.random() < 0.5:
        t = log_uniform(rng, 0.1, 30 * nodes ** (2 / len(x))) / np.median(rates)
        t *= pick(rng, 1, 1e3) if how == "neumann" else 1
        return Model(evolution(rng, size), -K, b, t, M, size, traits=[how, inertia])
    f = "sqrt" if how == "neumann" else pick(rng, "sqrt", "invsqrt", "log")
    free = how == "neumann"
    return Model(f, K, b, 1.0, M, size, semidefinite=free, singular=free, traits=[how, inertia])


def _steel(rng: Generator, unknowns: int, length: float) -> tuple[Sparse, Sparse, Array]:
    """Stiffness, mass and the places of the unknowns, for a rod or a block in plane strain."""
    if unknowns < 8 or rng.random() < 0.3:
        basis = skfem.Basis(_mesh(rng, unknowns, 1, length), skfem.ElementLineP1())
        area = log_uniform(rng, 1e-6, 1e-1)
        K, M = YOUNG * area * _assembled(laplace, basis), area * _assembled(overlap, basis)
    else:
        element = skfem.ElementVector(skfem.ElementTriP1())
        basis = skfem.Basis(_mesh(rng, unknowns // 2, 2, length), element)
        K = _assembled(linear_elasticity(*lame_parameters(YOUNG, POISSON)), basis)
        M = _assembled(skfem.BilinearForm(lambda u, v, _: dot(u, v)), basis)
    return K, DENSITY * M, basis.doflocs / length


def elasticity(rng: Generator) -> Model:
    """Steel that is clamped on the left: its motion as a system, or a function of its pencil."""
    size, system = layout(rng, "copies", "copies", "mild"), rng.random() < 0.5
    system |= size == "mild"
    unknowns = order(rng, size, 6) // (2 if system else 1)
    K, M, x = _steel(rng, unknowns, log_uniform(rng, 1e-2, 10))
    inertia = "lumped" if size == "mild" else pick(rng, "lumped", "consistent")
    M = _lumped(M) if inertia == "lumped" else M
    period = np.sqrt((M.diagonal() / K.diagonal()).min())
    how = "condensed" if size == "mild" else pick(rng, "condensed", "condensed", "penalty")
    K, M, u = constrained(rng, K, M, 1e-4 * start(rng, x), x[0] == 0, how)
    t, traits = period * log_uniform(rng, 0.3, 25 if size == "mild" else 100), [how, inertia]
    if not system:
        f = pick(rng, "sqrt", "invsqrt", "cos-sqrt")
        return Model(f, K, u, t**2 if f == "cos-sqrt" else 1.0, M, size, traits=traits)
    damping = log_uniform(rng, 1e-4, 0.1) * pick(rng, 0 * M, M / period, K * period)
    I = sp.eye_array(len(u))
    A, mass = sp.block_array([[None, I], [-K, -damping]]), sp.block_diag([I, M])
    b, group = np.append(u, 0 * u), np.arange(2 * len(u)) >= len(u)
    return Model("exp", A, b, t, mass, size, group, traits=[*traits, "system"])
