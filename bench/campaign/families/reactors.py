"""Neutron diffusion with delayed neutrons, in cm and s."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.optimize import brentq

from bench.campaign.case import Generator, Model, log_uniform, pick
from bench.campaign.families.parts import diagonal, differences, layout, order, start
from krylovfun._typing import Array, Sparse

# Keepin's six groups for uranium-235: decay constants, and shares of the delayed neutrons.
DECAY = np.array([0.0124, 0.0305, 0.111, 0.301, 1.14, 3.01])
SHARES = np.array([0.033, 0.219, 0.196, 0.395, 0.115, 0.042])

# For each energy group: speed, diffusion coefficient, absorption, nu times fission, downscattering.
CORES = {
    "thermal, one group": [(2.2e5, 0.9, 0.066, 0.07, 0.0)],
    "fast, one group": [(1e9, 1.6, 0.005, 0.007, 0.0)],
    "light water": [(1.5e7, 1.4, 0.01, 0.007, 0.018), (2.5e5, 0.4, 0.09, 0.13, 0.0)],
    "heavy water": [(1e7, 1.26, 0.0008, 0.0003, 0.0074), (3e5, 0.93, 0.004, 0.0046, 0.0)],
    "fast, two groups": [(1.6e9, 2.4, 0.006, 0.013, 0.03), (2e8, 1.1, 0.006, 0.006, 0.0)],
}

# The reflectors' absorption, and that of a rodded region, as multiples of the fuel's.
REFLECTOR, ROD = 0.2, 1.1


def _precursors(rng: Generator, groups: int) -> tuple[Array, Array]:
    """Delayed fractions and decay constants, in groups merged so as to keep the mean life."""
    merged = np.array_split(np.arange(len(DECAY)), groups)
    shares = np.array([SHARES[k].sum() for k in merged])
    lives = np.array([(SHARES / DECAY)[k].sum() for k in merged])
    return pick(rng, 0.0065, 0.0065, 0.0035, 0.0021) * shares, shares / lives


def _leakage(D: Array, h: float, ends: str) -> Sparse:
    """Minus the divergence of D grad, between the centres of cells of width h."""
    if len(D) == 1:
        return diagonal(D * (np.pi / h) ** 2)
    outer = {"zero flux": 0.0, "vacuum": 2.0, "half core": 2.0, "reflective": np.inf}[ends]
    inner = np.inf if ends == "half core" else outer
    resistance = np.append(inner, h / (2 * D)) + np.append(h / (2 * D), outer)
    G = differences(len(D), "dirichlet")
    return G.T @ diagonal(1 / (h * resistance)) @ G


def _fundamental(loss: Sparse, fission: Sparse) -> tuple[float, Array]:
    """The multiplication factor, and its flux with a peak of 1."""
    cells, n = fission.shape
    solve, born = spla.splu(sp.csc_array(loss)).solve, sp.eye_array(n, cells, format="csr")
    generation = spla.LinearOperator((cells, cells), lambda s: fission @ solve(born @ s))
    if cells < 50:
        values, vectors = np.linalg.eig(generation @ np.eye(cells))
    else:
        values, vectors = spla.eigs(generation, 1, v0=np.ones(cells))
    flux = solve(born @ np.abs(vectors[:, values.real.argmax()]))
    return float(values.real.max()), flux / flux.max()


def _growth(dollars: float, beta: Array, decay: Array) -> float:
    """The inverse period by the inhour equation. Leaving out the prompt term makes it a bound."""
    return brentq(lambda w: beta @ (w / (w + decay)) - dollars * beta.sum(), 0, 100)


def reactor_kinetics(rng: Generator) -> Model:
    """A point reactor or a slab after a step in reactivity, a pulse of neutrons or a shutdown."""
    size, core = layout(rng, "parabolic", "parabolic", "mild", "copies"), pick(rng, *CORES)
    data = np.array(CORES[core]).T
    speed, D, absorption, production, scattering = data * rng.uniform(0.92, 1.2, data.shape)
    energies, point = len(speed), size in ("small", "copies") and rng.random() < 0.35
    unknowns = order(rng, size, 8)
    fitting = [k for k in (1, 2, 3, 6, 6) if point or 3 * (energies + k) <= unknowns + 8]
    beta, decay = _precursors(rng, pick(rng, *fitting))
    cells = 1 if point else max(3, unknowns // (energies + len(beta)))
    x, h = (np.arange(cells) + 0.5) / cells, log_uniform(rng, 60, 600) / cells

    ends = "buckling" if point else pick(rng, "zero flux", "vacuum", "half core", "reflective")
    fuel = np.abs(x - 0.5 * (ends != "half core")) < pick(rng, 1, 1, 0.3, 0.4) + 0.5 * point
    absorbing = np.where(fuel, np.where(x < rng.uniform(-0.5, 0.5), ROD, 1.0), REFLECTOR)
    loss = sp.block_diag(
        [
            _leakage(D[g] * np.where(fuel, 1, 0.8), h, ends)
            + diagonal(absorption[g] * absorbing + scattering[g])
            for g in range(energies)
        ]
    )
    if energies == 2:
        loss = loss - scattering[0] * sp.eye_array(2 * cells, k=-cells)
    fission = sp.csr_array(sp.kron(production[None], diagonal(fuel)))
    k, flux = _fundamental(loss, fission)
    dollars = pick(rng, 0.0, log_uniform(rng, 0.01, 0.8), *-log_uniform(rng, 0.02, 20, 2))
    steady = np.append(flux, np.kron(beta / decay, fission @ flux / k))
    fission = fission / (k * (1 - dollars * beta.sum()))

    born, I = sp.eye_array(len(flux), cells), sp.eye_array(cells)
    A = sp.block_array(
        [
            [(1 - beta.sum()) * born @ fission - loss, born @ sp.kron(decay[None], I)],
            [sp.kron(beta[:, None], fission), diagonal(-np.repeat(decay, cells))],
        ],
        format="csr",
    )
    group = np.arange(len(steady)) >= len(flux)
    speeds = np.append(np.repeat(speed, cells), np.ones(group.sum()))
    pulse = np.zeros(len(steady))
    pulse[:cells] = np.abs(start(rng, x))
    state = pick(rng, "steady", "steady", "pulse", "no precursors")
    b = {"steady": steady, "pulse": pulse, "no precursors": steady * ~group}[state]
    b = b * pick(rng, 1.0, log_uniform(rng, 1e6, 3e14))

    t = pick(rng, log_uniform(rng, 1e-6, 0.1), log_uniform(rng, 0.01, 300))
    if size == "mild":
        t = log_uniform(rng, 1, 40) / np.abs(speeds * A.diagonal()).max()
    elif dollars > 0:  # a growing mode has to stay well inside the contour of "parabolic"
        t = min(t, (0.5 if size == "parabolic" else 15) / _growth(dollars, beta, decay))

    form, mass = pick(rng, "1/v mass", "flux", "flux", "density"), None
    if form == "1/v mass":
        mass = diagonal(1 / speeds)
    elif form == "flux":
        A = diagonal(speeds) @ A
    else:
        A, b = A @ diagonal(speeds), b / speeds
    kept = np.flatnonzero(~group | np.tile(fuel, energies + len(beta)))
    if rng.random() < 0.4:  # cell by cell, and not field by field
        kept = kept[np.argsort(kept % cells, kind="stable")]
    A, mass = (None if X is None else sp.csr_array(X)[kept][:, kept] for X in (A, mass))
    phis = {"mild": [], "parabolic": ["phi1"]}.get(size, ["phi1", "phi1", "phi2", "phi3"])
    f = pick(rng, *phis) if phis and rng.random() < 0.3 else "exp"
    traits = [core, f"{len(beta)} precursor groups", ends, f"{dollars:.2g} dollars", state, form]
    return Model(f, A, b[kept], t, mass, size, group[kept], traits=traits)
