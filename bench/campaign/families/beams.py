"""Euler-Bernoulli beams by Hermite elements in SI units: a deflection and a rotation a node."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from bench.campaign.case import Generator, Model, log_uniform, pick
from bench.campaign.families.parts import constrained, diagonal, layout, order, start
from krylovfun._typing import Array, Sparse

# Young's modulus, density, the range of lengths, and the radius of gyration per depth.
BEAMS = {
    "silicon lever": (1.69e11, 2330.0, (2e-5, 1e-3), 0.29),
    "aluminium strip": (7e10, 2700.0, (0.05, 2.0), 0.29),
    "steel girder": (2.1e11, 7850.0, (3.0, 60.0), 0.41),
    "concrete girder": (3.5e10, 2500.0, (15.0, 120.0), 0.38),
}

# The unknowns that are held, and the lowest frequency of a uniform beam in units of its own.
SUPPORTS = {
    "cantilever": ([0, 1], 3.52),
    "pinned": ([0, -2], 9.87),
    "propped": ([0, 1, -2], 15.4),
    "clamped": ([0, 1, -2, -1], 22.4),
}

# The matrices of an element of unit length. The lumped mass is Hinton, Rock and Zienkiewicz's.
BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
CONSISTENT = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
INERTIA = {"consistent": np.array(CONSISTENT) / 420, "lumped": np.diag([39, 1, 39, 1]) / 78}

# Beyond these orders the references take too long.
MOST_UNKNOWNS = {"small": 20, "full": 160}


def _assembled(element: Array, factors: Array, h: Array) -> Sparse:
    """The sum of these multiples of the matrix, for elements of lengths h."""
    arms = h[:, None] ** np.array([0, 1, 0, 1])
    blocks = factors[:, None, None] * element * (arms[:, :, None] * arms[:, None, :])
    unknowns = 2 * np.arange(len(h))[:, None] + np.arange(4)
    rows, columns = np.repeat(unknowns, 4, axis=1), np.tile(unknowns, 4)
    return sp.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))


def _shape(rng: Generator, x: Array, length: float) -> Array:
    """Deflections up to about 1: a wave with its slopes, or a profile without rotations."""
    k = np.pi * pick(rng, 0.5, 1, 2, 3)
    wave = np.sin(k * x) ** 2, k * np.sin(2 * k * x) / length
    return np.column_stack(pick(rng, wave, (start(rng, x), 0 * x))).ravel()


def _system(K: Sparse, C: Sparse, M: Sparse, *, divided: bool) -> tuple[Sparse, Sparse | None]:
    """The matrix and the mass for deflections and rotations, followed by their rates."""
    I = sp.eye_array(K.shape[0])
    if not divided:
        return sp.block_array([[None, I], [-K, -C]]), sp.block_diag([I, M])
    forces = sp.hstack([-K, -C])
    if (diagonal(M.diagonal()) != M).nnz:
        rates = sp.csr_array(np.linalg.solve(M.toarray(), forces.toarray()))
    else:
        rates = diagonal(1 / M.diagonal()) @ forces
    return sp.vstack([sp.hstack([0 * I, I]), rates]), None


def beam(rng: Generator) -> Model:
    """A beam on its supports: its motion as a system, or a function of its pencil."""
    size = layout(rng, "copies", "copies", "mild", "mild", "full")
    system = size == "mild" or (size != "full" and rng.random() < 0.5)
    kind, ends = pick(rng, *BEAMS), pick(rng, *SUPPORTS)
    (young, density, lengths, gyration), (held, fundamental) = BEAMS[kind], SUPPORTS[ends]
    elements = max(2, order(rng, size, 6) // (4 if system else 2) - 1)
    if size in MOST_UNKNOWNS:
        elements = min(elements, MOST_UNKNOWNS[size] // (4 if system else 2) - 1)
    steps = pick(rng, np.ones(elements), rng.uniform(0.6, 1.4, elements))
    x, length = np.append(0, np.cumsum(steps)) / steps.sum(), log_uniform(rng, *lengths)
    h, depth = length * steps / steps.sum(), length / log_uniform(rng, 12, 100)
    area = depth**2 * (log_uniform(rng, 1, 15) if gyration < 0.3 else log_uniform(rng, 0.04, 0.5))
    rigidity, line_mass = young * area * (gyration * depth) ** 2, density * area
    taper = 1 - pick(rng, 0, 0, rng.uniform(0.1, 0.6)) * (x[1:] + x[:-1]) / 2
    inertia = "lumped" if size in ("mild", "full") else pick(rng, "lumped", *["consistent"] * 2)
    K = _assembled(BENDING, rigidity * taper**3 / h**3, h)
    M = _assembled(INERTIA[inertia], line_mass * taper * h, h)
    unknowns = np.arange(2 * len(x))
    rotation = unknowns % 2 == 1
    if rng.random() < 0.2:  # a proof mass, a machine or a vehicle
        node = elements if ends == "cantilever" else len(x) // 2
        M = M + diagonal((unknowns == 2 * node) * line_mass * length * log_uniform(rng, 0.05, 5))
    lowest = fundamental * np.sqrt(rigidity / line_mass) / length**2
    highest = np.sqrt((K.diagonal() / M.diagonal()).max())

    penalties = ["penalty"] * 2 * (size in ("small", "copies"))
    how, u = pick(rng, "condensed", "condensed", "springs", *penalties), _shape(rng, x, length)
    fixed = np.isin(unknowns, unknowns[held])
    if how == "springs":
        springs = rigidity / length ** np.where(rotation, 1, 3) * log_uniform(rng, 10, 1e6)
        K = K + diagonal(fixed * springs)
    else:
        K, M, u = constrained(rng, K, M, u, fixed, how)
        rotation = rotation[~fixed] if how == "condensed" else rotation
    state = pick(rng, "shape", "own weight", "point load")
    if state != "shape":
        places = np.flatnonzero(~rotation & (~fixed if len(u) == len(fixed) else True))
        point = 1.0 * (np.arange(len(u)) == rng.choice(places))
        u = spla.spsolve(sp.csc_array(K), point if state == "point load" else M @ ~rotation)
        u /= np.abs(u[~rotation]).max()
    u = u * length * log_uniform(rng, 1e-5, 1e-2)
    t = pick(rng, log_uniform(rng, 0.3, 100) / highest, log_uniform(rng, 0.1, 60) / lowest)
    traits = [kind, ends, how, inertia, state]

    if size == "full":
        root = 1 / np.sqrt(M.diagonal())
        A, f = K.toarray() * np.outer(root, root), pick(rng, "sqrt", "invsqrt", "log")
        return Model(f, A, u / root, layout=size, traits=[*traits, "scaled by the mass"])
    if not system:
        f = pick(rng, "sqrt", "invsqrt", "log", "cos-sqrt")
        return Model(f, K, u, t**2 if f == "cos-sqrt" else 1.0, M, size, rotation, traits=traits)

    # Rayleigh's coefficients give this damping ratio at the lowest frequency and at a higher one.
    ratio, upper = pick(rng, 0, 1, 1) * log_uniform(rng, 1e-4, 0.05), lowest * rng.uniform(3, 20)
    on_mass, on_stiffness = 2 * ratio / (lowest + upper) * np.array([lowest * upper, 1])
    if size == "mild":
        square = 3 * (K.diagonal() / M.diagonal()).max()
        t = log_uniform(rng, 1, 80) / (np.sqrt(square) + on_stiffness * square)
    divided = rng.random() < 0.5
    A, mass = _system(K, on_mass * M + on_stiffness * K, M, divided=divided)
    b = pick(rng, np.append(u, 0 * u), np.append(u, 0 * u), np.append(0 * u, lowest * u))
    traits += ["system", "damped" if ratio else "undamped", *["divided by the mass"] * divided]
    return Model("exp", A, b, t, mass, size, np.arange(len(b)) >= len(u), traits=traits)
