"""The families. A new one is a function from a generator to a `Model`, and a line in `FAMILIES`."""

import hashlib
import math
from collections.abc import Callable
from functools import partial

from bench.campaign.case import Case, Generator, Model
from bench.campaign.families import (
    beams,
    circuits,
    collocation,
    designed,
    elements,
    kernels,
    quantum,
    rates,
    reactors,
    waves,
)

# Each name has its weight among the seeds, and its function.
FAMILIES: dict[str, tuple[float, Callable[[Generator], Model | Case]]] = {
    "designed-spectrum": (7, designed.designed),
    "designed-mass": (3, partial(designed.designed, mass=True)),
    "designed-oblique": (2, partial(designed.designed, oblique=True)),
    "across-the-cut": (1, partial(designed.designed, across=True)),
    "grid": (4, designed.grid),
    "nonnormal": (7, designed.nonnormal),
    "decay-chain": (7, rates.decay_chain),
    "depletion": (5, rates.depletion),
    "master-equation": (6, rates.master_equation),
    "kinetics": (6, rates.kinetics),
    "circuit": (7, circuits.circuit),
    "lindblad": (4, quantum.lindblad),
    "schroedinger": (4, quantum.schroedinger),
    "wave": (7, waves.wave),
    "advection": (5, waves.advection),
    "finite-elements": (9, elements.finite_elements),
    "elasticity": (6, elements.elasticity),
    "collocation": (4, collocation.collocation),
    "kernel-matrix": (6, kernels.kernel_matrix),
    "reactor-kinetics": (5, reactors.reactor_kinetics),
    "beam": (5, beams.beam),
}


def family_of(seed: int) -> str:
    """The winner of a weighted draw. A new family takes some seeds and leaves the rest alone."""

    def waiting_time(name: str) -> float:
        digest = hashlib.sha256(f"{name} {seed}".encode()).digest()
        return -math.log((int.from_bytes(digest[:6]) + 1) / 2**48) / FAMILIES[name][0]

    return min(FAMILIES, key=waiting_time)
