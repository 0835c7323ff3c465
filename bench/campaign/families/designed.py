"""Designed spectra and textbook matrices. Their sensitivity is that to changes in norm."""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse as sp

import krylovfun as kf
from bench.campaign.case import Case, Generator, log_uniform, pick, widen
from bench.campaign.references.extended import BRANCHES, MATRIX, SCALAR
from krylovfun._typing import EPS, Array, Sparse

HADAMARD = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) / 2

# sqrt may return a result for an eigenvalue that is this share of the norm below zero.
NEARLY_SEMIDEFINITE = 1.5e-8


def rotation(n: int, phases: Generator | None = None) -> Sparse:
    """A banded unitary matrix of order n, a multiple of 4, whose entries are powers of two."""
    blocks = sp.kron(sp.eye_array(n // 4), HADAMARD, format="csr")
    Q = blocks @ sp.eye_array(n, format="csr")[np.roll(np.arange(n), 2)] @ blocks
    return Q if phases is None else sp.diags_array(1j ** phases.integers(4, size=n)) @ Q


def _positive_spectrum(rng: Generator, n: int, condition: float) -> tuple[Array, str]:
    shape = pick(rng, "log-spaced", "uniform", "clustered", "outliers")
    if shape == "log-spaced":
        d = condition ** -rng.random(n)
    elif shape == "uniform":
        d = rng.uniform(1 / condition, 1, n)
    elif shape == "clustered":
        d = rng.choice(condition ** -rng.random(5), n) * (
            1 - log_uniform(rng, 1e-9, 1e-1) * rng.random(n)
        )
    else:
        d = pick(rng, 0.3, min(0.3, 30 / condition)) * rng.uniform(0.5, 1, n)
    d[:2] = 1 / condition, 1
    return d, shape


def _function_and_time(rng: Generator, d: Array, condition: float) -> tuple[str, Array, complex]:
    """A function, and eigenvalues and a time that suit it, from a positive spectrum of norm 1."""
    f = pick(rng, *["exp"] * 5, *["sign", "sqrt", "invsqrt"] * 2, *SCALAR)
    if f == "sign":
        return f, d * rng.choice([-1, 1], len(d), p=pick(rng, (0.5, 0.5), (0.02, 0.98))), 1.0
    if f in BRANCHES:
        return f, d, 1.0
    if f in ("resolvent", "fractional"):
        return f, d, log_uniform(rng, 1, condition)
    kind = pick(rng, "decay", "decay", "decay", "growth", "wave", "oblique")
    if f in ("cos", "sin", "tanh"):
        return f, d - pick(rng, 0, 0.4), log_uniform(rng, 1e-3, 30 if f == "tanh" else 300)
    if f in ("cosh", "sinh") or kind == "growth":
        return f, d - pick(rng, 0, 0.4), log_uniform(rng, 1e-3, 60)
    if kind == "wave":
        return f, d, -1j * log_uniform(rng, 0.1, 300)
    return f, -d, log_uniform(rng, 0.1, 10 * condition) * (1 if kind == "decay" else 1 - 0.7j)


def _weights(rng: Generator, f: str, d: Array, t: complex) -> tuple[Array, str]:
    """The coordinates of b, perhaps nearly orthogonal to the eigenvectors that matter."""
    w = rng.standard_normal(len(d))
    if rng.random() < 0.75:
        return w, "random b"
    with np.errstate(all="ignore"):
        importance = -np.abs(d) if f == "sign" else np.nan_to_num(np.abs(SCALAR[f](t * d)))
    w[np.argsort(-importance)[: pick(rng, 1, 3, len(d) // 4)]] *= log_uniform(rng, 1e-16, 1e-3)
    return w, "b nearly orthogonal"


def _degree(f: str, d: Array, t: complex) -> float:
    size = np.abs(t * d)
    ratio = size.max() / max(size.min(), 1e-300)
    if f == "sign":
        return 25 * ratio
    if f in (*BRANCHES, "fractional"):
        return 15 * np.sqrt(ratio)
    if f in ("cos", "sin", "tanh") or np.imag(t):
        return size.max() * (10 if f == "tanh" else 0.5) + 20
    return (15 if f == "resolvent" else 6) * np.sqrt(size.max()) + 20


def _spectral(f: str, A: Sparse, b: Array, t: complex, d: Array, w: Array, back: Callable) -> Case:
    """The case for eigenvalues d, coordinates w of b, and the map `back` from coordinates."""
    with np.errstate(all="ignore"):
        values = SCALAR[f](widen(t) * widen(d))
        if not np.isfinite(values).all():
            return Case(f, A, b, t, None, np.inf, _degree(f, d, t), hermitian=True)
        ends = np.argsort(np.abs(d))[:6], np.argsort(d)[:: max(1, len(d) // 12)], [np.argmax(d)]
        x = widen(d[np.concatenate(ends)]) * (1 + 1e-7)
        slopes = (SCALAR[f](widen(t) * x)[:, None] - values) / (x[:, None] - d)
    condition = np.sqrt((np.abs(np.nan_to_num(slopes) * w) ** 2).sum(axis=1)).max()
    sensitivity = EPS * (np.abs(d).max() * condition + np.abs(values).max() * np.linalg.norm(w))
    answer, gain = back(values * w), float(np.abs(values).max())
    return Case(f, A, b, t, answer, float(sensitivity), _degree(f, d, t), True, gain=gain)


def designed(
    rng: Generator, *, mass: bool = False, across: bool = False, oblique: bool = False
) -> Case:
    """Q D Q* for a chosen spectrum; S^-1 Q D Q* S if oblique; S* Q D Q* S against a mass S* S."""
    n = pick(rng, 24, 120, 400) if oblique else pick(rng, 24, 120, 400, 400, 1200, 4000)
    condition = log_uniform(rng, 2, pick(rng, 1e3, 1e6, 1e10 if mass else 1e14))
    d, shape = _positive_spectrum(rng, n, condition)
    f, d, t = _function_and_time(rng, d, condition)
    if across:
        f, t, d = pick(rng, *BRANCHES), 1.0, np.abs(d)
        d[0] = -log_uniform(rng, 1e-10, 1e-2)
    grid = 2.0 ** (
        -40 if mass else -44 if oblique else -48
    )  # sums of such eigenvalues round nowhere
    d = np.where(d < 0, -1, 1) * np.maximum(np.round(np.abs(d) / grid), 1) * grid
    order = rng.permutation(n)
    w, trait = (rng.standard_normal(n), "random b") if across else _weights(rng, f, d, t)
    d, w = d[order], w[order]
    Q = rotation(n, rng if rng.random() < 0.2 else None)
    A, b, M = Q @ sp.diags_array(d) @ Q.conj().T, Q @ w, None
    S = inverse = sp.eye_array(n, format="csr")
    if mass:
        pairs = sp.kron(sp.eye_array(n // 2), [[0, pick(rng, 0, 0.5, 0.5)], [0, 0]])
        scales = np.repeat(2.0 ** rng.integers(pick(rng, 1, 8), size=n // 2), 2)
        S, inverse = (S + pairs) @ sp.diags_array(scales), sp.diags_array(1 / scales) @ (S - pairs)
        A, M, b = S.T @ A @ S, sp.csr_array(S.T @ S), inverse @ b
    elif oblique:
        pairs = sp.kron(sp.eye_array(n // 2), [[0, pick(rng, 0.5, 1, 2)], [0, 0]])
        S, inverse = S + pairs, S - pairs
        A, b = inverse @ A @ S, inverse @ b
    w = Q.conj().T @ (S @ widen(b))
    case = _spectral(f, sp.csr_array(A), b, t, d, w, lambda y: inverse @ (Q @ y))
    case.mass, case.traits = M, [shape, trait, f"condition {condition:.0e}"]
    if oblique:
        skew = np.linalg.cond(S[:2, :2].toarray())
        case.hermitian, case.sensitivity, case.gain = (
            False,
            case.sensitivity * skew,
            case.gain * skew,
        )
    if across and f == "sqrt" and -d.min() <= NEARLY_SEMIDEFINITE * d.max():
        case.answer = Q @ (np.sqrt(widen(d + 0j)) * w)
    return _rescaled(rng, case)


def grid(rng: Generator) -> Case:
    """A shifted Laplacian, some large enough for the compiled kernels."""
    sizes = pick(rng, (300,), (3000,), (30, 47), (30, 47), (64, 64), (12, 15, 11), (20, 20, 20))
    if rng.random() < 0.1:
        sizes = pick(rng, (260, 230), (40, 41, 42))
    A = kf.gallery.problem(f"laplacian{len(sizes)}d", *sizes).A
    pi = 4 * np.arctan(widen(1.0))
    axes = [(2 * (m + 1) * np.sin(pi * np.arange(1, m + 1) / (2 * m + 2))) ** 2 for m in sizes]
    d = sum(np.ix_(*axes[::-1])).ravel()
    f, unit, t = _function_and_time(rng, np.ones(1), float(d.max() / d.min()))
    if f == "sign":
        if len(d) > 20000 and len(sizes) == 3:
            f = "sqrt"
        else:
            shift = np.floor(float(pick(rng, d.min() * 9, d.max() / 7))) + 0.5
            A, d = A - shift * sp.eye_array(len(d)), d - shift
    elif unit[0] < 0:
        A, d = -A, -d
    t = t if f in (*BRANCHES, "sign") else t / float(np.abs(d).max())

    def sines(x: Array) -> Array:
        return scipy.fft.dstn(widen(x).reshape(sizes[::-1]), type=1, norm="ortho").ravel()

    b = pick(rng, rng.random, rng.standard_normal)(len(d))
    case = _spectral(f, sp.csr_array(A), b, t, d, sines(b), sines)
    case.traits.append("grid")
    return _rescaled(rng, case)


def _nonnormal_block(rng: Generator) -> tuple[str, Array, list[str]]:
    """A small matrix whose spectrum is in the right half-plane, and the functions to try on it."""
    family, m = pick(rng, "Jordan", "Grcar", "convection", "Markov"), pick(rng, 8, 20, 40, 60)
    if family == "Jordan":
        size = pick(rng, 2, 4)
        centres = np.repeat(10 ** rng.uniform(-pick(rng, 0.5, 2), 0, m // size), size)
        coupling = centres[1:] * (np.arange(1, m) % size != 0) * log_uniform(rng, 0.1, 5)
        return family, np.diag(centres) + np.diag(coupling, 1), list(MATRIX)
    if family == "Grcar":
        return family, sum(np.eye(m, k=k) for k in range(4)) - np.eye(m, k=-1), list(MATRIX)
    if family == "convection":
        peclet = log_uniform(rng, 0.1, 20)
        T = 2 * np.eye(m) - (1 + peclet) * np.eye(m, k=-1) - (1 - peclet) * np.eye(m, k=1)
        return family, T, [*["exp"] * 5, *MATRIX]
    rates = 10 ** rng.uniform(-pick(rng, 1, 4), 0, (m, m)) * (rng.random((m, m)) < 3 / m)
    rates = rates * pick(rng, 0, 1) + np.diag(rng.uniform(0.5, 1, m - 1), 1)
    rates += np.diag(rng.uniform(0.5, 1, m - 1), -1)
    T = np.diag(rates.sum(axis=1)) - rates
    return family, pick(rng, T, T.T), ["exp", "exp", "phi1"]


def nonnormal(rng: Generator) -> Case:
    """A small block, alone, or for exp in a Kronecker sum with another, or repeated."""
    name, T, functions = _nonnormal_block(rng)
    f, t, m = pick(rng, *functions), 1.0, len(T)
    if f == "sign":
        T = T * np.repeat(rng.choice([-1, 1], m // 4), 4)[:, None] if name == "Jordan" else T
    elif f not in BRANCHES:
        longest = 1e4 if name == "Markov" else 200 if f in ("exp", "phi1") else 10
        t = log_uniform(rng, 0.1, longest) / np.abs(T).max() * (1 if f == "resolvent" else -1)
    other = np.zeros((1, 1))
    if f == "exp" and rng.random() < 0.6:
        k = pick(rng, 10, 30, 60) if rng.random() < 0.93 else 0
        other = 2 * np.eye(k or 60) - np.eye(k or 60, k=1) - np.eye(k or 60, k=-1)
        T, copies = np.round(T * 2**30) / 2**30, 1 if k else 24
    else:
        copies = pick(rng, 1, 1, 20)
    B = pick(rng, rng.random, rng.standard_normal)((copies, len(other), m))

    def answer(T: Array) -> Array:
        across = MATRIX["exp"](widen(t) * other)
        return (across @ (widen(B) @ MATRIX[f](widen(t) * T).T)).ravel()

    exact, change = answer(widen(T)), 1e-13 * np.linalg.norm(T, 2) / np.sqrt(m)
    moved = answer(widen(T) + change * rng.standard_normal((m, m)))
    sensitivity = EPS * (np.linalg.norm(moved - exact) / 1e-13 * np.sqrt(m) + np.linalg.norm(exact))
    A = sp.kron(sp.eye_array(copies), sp.kronsum(T, other), format="csr")
    A.eliminate_zeros()
    degree = abs(t) * np.abs(T).max() + 20 if f == "exp" else m
    case = Case(f, sp.csr_array(A), B.ravel(), t, exact, float(sensitivity), degree, False)
    if f in ("exp", "phi1"):
        factors = MATRIX[f](widen(t) * T), MATRIX["exp"](widen(t) * other)
        case.gain = float(np.prod([np.linalg.norm(F.astype(float), 2) for F in factors]))
    case.traits.append(name)
    return _rescaled(rng, case)


def _rescaled(rng: Generator, case: Case) -> Case:
    """The case, perhaps scaled by powers of two out to 1e-100 or 1e100."""
    if rng.random() < 0.2:
        of_A, of_b = 2.0 ** (2 * rng.integers(-166, 167, size=2))
        case.A, case.t, case.b = case.A * of_A, case.t / of_A, case.b * of_b
        case.sensitivity *= of_b
        case.answer = None if case.answer is None else case.answer * of_b
        case.traits.append(f"scales {of_A:.0e} and {of_b:.0e}")
    return case
