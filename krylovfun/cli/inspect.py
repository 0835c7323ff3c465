"""`krylovfun inspect`."""

from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np

from krylovfun._typing import Array
from krylovfun.actions.options import as_keywords, as_times
from krylovfun.cli import cluster, options, terminal, values
from krylovfun.cli.inputs import read_matrix
from krylovfun.cli.program import reworded
from krylovfun.errors import (
    ConvergenceError,
    DomainError,
    InputError,
    MissingExtraError,
    format_bytes,
    format_number,
    format_seconds,
)
from krylovfun.functions.base import Function
from krylovfun.functions.catalog import NAMED, power
from krylovfun.operators.base import BaseOperator
from krylovfun.operators.counting import CountingOperator
from krylovfun.operators.operator import operator_of, structure_of
from krylovfun.planning.planner import Planner
from krylovfun.planning.probe import probe
from krylovfun.request import Request
from krylovfun.solvers import FactorCache, registry
from krylovfun.study import tables

HELP = f"""Show the size, structure and spectrum of a matrix, and forecast what solvers and
functions would cost. Nothing is factorized but a mass matrix.

{options.MATRIX_HELP}
"""

EXAMPLES = """\b
Examples:
  krylovfun inspect gallery:laplacian3d:40
  krylovfun inspect K.mtx --mass M.mtx -f exp -t -0.001 -t -1
  krylovfun inspect A.tar.gz --json
"""

USUAL_FUNCTIONS = ("exp", "sqrt", "invsqrt", "log", "sign", "cos")

# Lanczos steps after which the search for the ends of the spectrum stops.
PROBE_STEPS = 300


@click.command(help=HELP, epilog=EXAMPLES, short_help="Show structure, spectrum and costs.")
@click.argument("matrix")
@click.option(
    "-f",
    "--function",
    "functions",
    type=values.Parsed(values.function),
    metavar="F",
    multiple=True,
    help=f"A function to forecast; may be repeated.  [default: {', '.join(USUAL_FUNCTIONS)}]",
)
@options.times("May be repeated. Without it, -1 is tried where 1 fails.")
@options.rtol(1e-8)
@options.operator
@options.reporting
def inspect(
    matrix: str,
    functions: Sequence[Function],
    times: tuple[complex, ...],
    rtol: float,
    as_json: bool,
    progress: bool,
    **operator: Any,
) -> None:
    cluster.refuse("krylovfun inspect")
    as_keywords(rtol=rtol)
    if not as_times(times).all():
        raise click.BadParameter("at t = 0 there is nothing to compute.", param_hint="'-t'")
    with terminal.working(f"inspecting {matrix}", shown=progress):
        A = read_matrix(matrix, **operator)
        op = operator_of(A.operator)
        report = {
            "status": "ok",
            "matrix": matrix,
            "mass": operator["mass"],
            "order": A.order,
            "nonzeros": A.entries,
            "field": "real" if op.real else "complex",
            "structure": structure_of(op),
            "diagonal": op.diagonal is not None,
            "units_spread": None if op.units is None else float(1 / op.units.min()),
            **_spectrum(op),
            "memory": op.memory,
            "solvers": [_solver(op, name) for name in ("auto", *registry.named())],
            "rtol": rtol,
            "functions": [
                forecast
                for function in functions or [NAMED[name] for name in USUAL_FUNCTIONS]
                for forecast in _forecasts(op, function, times, rtol)
            ],
        }
    if as_json:
        terminal.print_json(report)
    else:
        terminal.print_lines(_lines(report))


def _spectrum(op: BaseOperator) -> dict[str, Any]:
    op.tighten()
    # For a function with no singularity the probe refuses nothing.
    request = Request.of(power(1), op, np.ones(1))
    spectrum = probe(request, CountingOperator(op), lambda hull, steps: steps < PROBE_STEPS)
    assert spectrum.ritz is not None
    enclosure = _box(op.unit * spectrum.enclosure.corners) | {"proven": spectrum.enclosure.certain}
    return {"enclosure": enclosure, "ritz_values": _box(op.unit * spectrum.ritz)}


def _box(points: Array) -> dict[str, Any]:
    parts = {"real": points.real + 0.0, "imag": points.imag + 0.0}
    return {name: [part.min(), part.max()] for name, part in parts.items()}


def _solver(op: BaseOperator, name: str) -> dict[str, Any]:
    """The forecast for one real shift outside the spectrum."""
    if name != "auto" and registry.named()[name].definite_only and not op.hermitian_pencil:
        return {"name": name, "obstacle": "needs a Hermitian matrix"}
    try:
        own = name == op.solvers.solver
        solvers = op.solvers if own else FactorCache(op.solvers.pencil, name, op.memory)
    except MissingExtraError:
        return {"name": name, "obstacle": f'not installed: it comes with the "{name}" extra'}
    except InputError as error:
        return {"name": name, "obstacle": str(error)}
    forecast = solvers.forecast(real=True, definite=op.hermitian_pencil)
    return {
        "name": name,
        "obstacle": None,
        "solver": forecast.solver,
        "setup_seconds": forecast.analysis + forecast.factor,
        "solve_seconds": forecast.solve,
        "bytes": forecast.peak,
        "fits": op.fits(forecast.peak),
    }


def _forecasts(
    op: BaseOperator, function: Function, times: Sequence[complex], rtol: float
) -> list[dict[str, Any]]:
    forecasts = [_forecast(op, function, t, rtol) for t in times or [1.0]]
    if not times and (forecasts[0]["obstacle"] or forecasts[0]["doubtful"]):
        negated = _forecast(op, function, -1.0, rtol)
        doubts = negated["doubtful"] and forecasts[0]["doubtful"]
        forecasts += [] if negated["obstacle"] or doubts else [negated]
    return forecasts


def _forecast(op: BaseOperator, function: Function, t: complex, rtol: float) -> dict[str, Any]:
    """The methods for one function and time, cheapest first, or why there are none."""
    obstacle, doubtful, methods = None, False, []
    try:
        planner = Planner(request := Request.of(function, op, np.array(t), rtol=rtol))
        # A diagonal matrix leaves nothing to compare.
        plans = planner.options() if op.diagonal is None else [next(planner.plans())]
        plans = [plan for plan in plans if not plan.obstacle(request, planner.A)]
        region = planner.spectrum.region
    except (DomainError, OverflowError, ConvergenceError) as error:
        obstacle = reworded(error)
    else:
        for plan in plans:
            steps, seconds = (None, None) if plan.guessed else (round(plan.steps), plan.seconds)
            methods.append({"method": plan.method.name, "steps": steps, "seconds": seconds})
        methods.sort(key=lambda method: method["seconds"] is None)
        # On a real spectrum the probe has found any eigenvalue on a cut; only zero is left.
        exposed = not (op.hermitian and np.isfinite(function(0.0)))
        doubtful = exposed and not function.analytic_on(request.longest, region)
    findings = {"obstacle": obstacle, "doubtful": doubtful, "methods": methods}
    return {"function": function.name, "t": t, **findings}


def _lines(report: dict[str, Any]) -> Iterator[str]:
    order, entries, enclosure = report["order"], report["nonzeros"], report["enclosure"]
    structure = f"{report['field']}, {report['structure']}" + ", diagonal" * report["diagonal"]
    if spread := report["units_spread"]:
        structure += f", balanced by factors up to {spread:.2g}"
    facts = [
        ["matrix", report["matrix"]],
        *([["mass", f"{report['mass']}; all below is for M^-1 A"]] if report["mass"] else []),
        ["size", f"{order:,} x {order:,}, {entries:,} nonzeros ({entries / order:.1f} a row)"],
        ["structure", structure],
        ["enclosure", f"{_region(enclosure)}, {'proven' if enclosure['proven'] else 'estimated'}"],
        ["Ritz values", _region(report["ritz_values"])],
        ["memory", f"{format_bytes(report['memory'])} for basis and factors"],
    ]
    yield from tables.align(facts, "<<")
    yield from ("", "Solvers, for one real shift outside the spectrum:")
    rows = [["solver", "set-up", "one solve", "memory", ""], *map(_solver_row, report["solvers"])]
    yield from ("  " + line for line in tables.align(rows, "<>>><"))
    yield from ("", f"Functions, for one vector at rtol = {report['rtol']:g}:")
    rows = [["f", "t", "cheapest", "steps", "time", "others"]]
    rows += map(_function_row, report["functions"])
    yield from ("  " + line for line in tables.align(rows, "<><>><"))
    if any(forecast["doubtful"] for forecast in report["functions"]):
        yield "  * f may be undefined at an eigenvalue. Only a run can tell."
    yield from ("", "Times are forecasts for a reference machine: trust their ratios.")


def _region(box: dict[str, Any]) -> str:
    real, imag = ("[{:.4g}, {:.4g}]".format(*box[part]) for part in ("real", "imag"))
    if not any(box["imag"]):
        return real
    return f"{real} + {imag} i" if any(box["real"]) else f"{imag} i"


def _solver_row(solver: dict[str, Any]) -> list[str]:
    if solver["obstacle"]:
        return [solver["name"], solver["obstacle"]]
    remarks = [f"takes {solver['solver']}"] * (solver["name"] == "auto")
    remarks += ["does not fit"] * (not solver["fits"])
    seconds = map(format_seconds, (solver["setup_seconds"], solver["solve_seconds"]))
    return [solver["name"], *seconds, format_bytes(solver["bytes"]), ", ".join(remarks)]


def _function_row(forecast: dict[str, Any]) -> list[str]:
    start = [forecast["function"] + " *" * forecast["doubtful"], format_number(forecast["t"])]
    if forecast["obstacle"]:
        return [*start, forecast["obstacle"].split(". ")[0]]
    best, *others = forecast["methods"]
    times = ["?" if m["seconds"] is None else format_seconds(m["seconds"]) for m in others]
    rivals = ", ".join(f"{m['method']} {time}" for m, time in zip(others, times, strict=True))
    steps = f"{best['steps']:,}" if best["steps"] else "-"
    return [*start, best["method"], steps, format_seconds(best["seconds"]), rivals]
