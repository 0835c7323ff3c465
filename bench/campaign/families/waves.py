"""Waves and transport on grids, as first-order systems in SI units."""

import numpy as np
import scipy.sparse as sp

from bench.campaign.case import Generator, Model, log_uniform, pick
from bench.campaign.families.parts import diagonal, differences, evolution, layout, order, start

# The coefficients of the time derivatives of the two fields: compressibility and density, or
# permittivity and permeability.
MEDIA = {
    "air": (7.1e-6, 1.2),
    "water": (4.5e-10, 1000.0),
    "vacuum": (8.854e-12, 1.2566e-6),
    "glass": (4.2e-11, 1.2566e-6),
}


def wave(rng: Generator) -> Model:
    """Acoustics or Maxwell's equations on a staggered grid, or the pair of u and its rate."""
    size, medium = layout(rng, "mild", "mild", "mild", "copies"), pick(rng, *MEDIA)
    ends, form = pick(rng, "dirichlet", "neumann", "periodic"), pick(rng, "staggered", "u and u'")
    n, length = order(rng, size, 6) // 2, log_uniform(rng, 1e-5, 1e3)
    plane = size == "mild" and rng.random() < 0.6
    side = int(np.sqrt(n)) if plane else n
    h, x, D = length / side, np.linspace(0, 1, side)[None], differences(side, ends)
    if plane:
        I, x = sp.eye_array(side), np.reshape(np.meshgrid(x[0], x[0]), (2, -1))
        D = sp.vstack([sp.kron(D, I), sp.kron(I, D)])
    (edges, n), (first, second), D = D.shape, MEDIA[medium], D / h
    crossing = h * np.sqrt(first * second)
    first = first * (1 + pick(rng, 0, 3) * (x[0] > 0.6))
    loss = pick(rng, 0, 0, 1, x[0] ** 4) * log_uniform(rng, 1e-4, 2) / crossing * np.ones(n)
    u, mass = start(rng, x), None
    if form == "staggered":
        A = sp.block_array([[diagonal(-loss * first), D.T], [-D, None]])
        storage, b = np.append(first, np.full(edges, second)), np.append(u, np.zeros(edges))
    else:
        A = sp.block_array([[None, sp.eye_array(n)], [-D.T @ D / second, diagonal(-loss * first)]])
        storage = np.append(np.ones(n), first)
        b = pick(rng, np.append(u, 0 * u), np.append(u, 0 * u), np.append(0 * u, u))
    if rng.random() < 0.2:
        mass = diagonal(storage)
    else:
        A = diagonal(1 / storage) @ A
    t = crossing * log_uniform(rng, 0.3, 25 if size == "mild" else 10 * n)
    traits = [medium, form, ends, "damped" if loss.any() else "undamped"]
    return Model(evolution(rng, size), A, b, t, mass, size, np.arange(len(b)) >= n, traits=traits)


def advection(rng: Generator) -> Model:
    """A tracer in a flow, by upwind or central differences, with or without diffusion."""
    size = layout(rng, "mild", "mild", "square", "cube")
    n, ends = order(rng, size, 4), pick(rng, "dirichlet", "periodic")
    scheme, x = pick(rng, "upwind", "upwind", "central"), np.linspace(0, 1, n)
    h, speed = log_uniform(rng, 1e-3, 1e5) / n, log_uniform(rng, 1e-6, 30)
    D = differences(n, ends)
    slope = D[:n] if scheme == "upwind" else (D[:n] - D[:n].T) / 2
    flow = speed * (1 + pick(rng, 0, 0.5) * np.sin(2 * np.pi * x))
    peclet = pick(rng, np.inf, log_uniform(rng, 0.5, 10), log_uniform(rng, 10, 1e4))
    A = -slope @ diagonal(flow / h) - speed / (h * peclet) * D.T @ D
    t = h / speed * log_uniform(rng, 0.3, 20 if size == "mild" else 4 * n)
    traits = [scheme, ends, f"cell Peclet number {peclet:.0e}"]
    return Model(evolution(rng, size), A, start(rng, x), t, layout=size, traits=traits)
