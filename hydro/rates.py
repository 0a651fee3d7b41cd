"""The rate functions of a density or of an observable: what `hydro.rate` does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hydro.model.case import Case, Start
from hydro.model.casefile import find_observable
from hydro.model.errors import InputError
from hydro.model.formula import Array
from hydro.output.console import Console
from hydro.output.fields import FIELD_FILES
from hydro.parallel import largest, one_thread_per_rank
from hydro.problem import checked_density, discretise
from hydro.record.canvas import Canvas
from hydro.record.panels import draw_level1, draw_split
from hydro.record.writer import OVERVIEW, Writer
from hydro.resolution import with_errors
from hydro.theory.contraction import check_values, default_values, level1_rates
from hydro.theory.currents import Splitter
from hydro.theory.flux import flux_cost

LEVEL1_TABLE = "level1.csv"
MAX_VALUES = 1000


@dataclass(frozen=True)
class Rates:
    """The result of `rate_functions`: what summary.json holds, and DOLFINx functions by name."""

    summary: Mapping[str, Any]
    fields: Mapping[str, Any]


@dataclass(frozen=True)
class Level1:
    """The result of `level1`: what summary.json holds, and the columns of level1.csv."""

    summary: Mapping[str, Any]
    table: Mapping[str, Array]


@one_thread_per_rank
def rate_functions(
    case: Case,
    density: str,
    flux: Sequence[str] | None = None,
    *,
    out: str | Path | None = None,
    check: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Rates:
    """Split the current of a density, and give 𝒱, I₂^rev, I₂ and, with a flux, I_2.5.

    `density` and each component of `flux` are formulas. φ̄ is the steady state of the same mass.
    """
    formula = case.formula(density, "--density")
    components = [
        case.formula(text, "--flux") for text in ([flux] if isinstance(flux, str) else flux or ())
    ]
    if components and len(components) != case.dimension:
        raise InputError(f"--flux needs {case.dimension} formula(s): one for each axis.")
    problem = discretise(replace(case, start=Start(density=formula, mass=None)), comm)
    space, splitter = problem.space, Splitter(problem)
    rho, notes = checked_density(space, formula), list(problem.notes)
    if largest(comm, np.abs(rho - problem.steady.density)[space.fixed]) > 1e-6 * largest(comm, rho):
        notes.append(
            "The density differs from a reservoir's. The figures leave out the cost of that, "
            "which is infinite, and the parts of the current need not be orthogonal."
        )
    currents, reversible = splitter.split(rho), splitter.reversible_rate(rho)
    summary: dict[str, Any] = {
        "I2": reversible + currents.excess_rate,
        "I2_rev": reversible,
        "quasipotential": splitter.quasipotential(rho),
        "orthogonality": currents.orthogonality,
        "mass": space.integral(rho),
        "density": formula.text,
    }
    if components:
        cost = flux_cost(problem, rho, currents, components)
        summary["flux"] = [component.text for component in components]
        summary["I2_5"] = None if isinstance(cost, str) else summary["I2"] + cost
        notes += [f"I2_5 is infinite, because of the flux: {cost}."] * isinstance(cost, str)
    summary |= {"unknowns": space.unknowns, "notes": notes}
    if check:
        keys = ("I2", "I2_rev", "quasipotential", "I2_5")
        summary = with_errors(
            summary,
            keys,
            case,
            lambda finer: rate_functions(finer, density, flux, comm=comm).summary,
        )
    fields = {"rho": rho, "rho_steady": problem.steady.density, "V": problem.probes[0]}
    fields |= currents.fields() | {"J_A": currents.at_nodes(currents.antisymmetric)}
    fields["J_psi"] = -currents.at_nodes(currents.psi_gradient)
    if out is not None:
        writer = Writer(space, Path(out), (OVERVIEW, *FIELD_FILES))
        writer.finish(case, summary, fields)
        if case.plot:
            canvas = Canvas(problem)
            images = {
                name: canvas.image(fields[name]) for name in ("rho", "J", "J_S", "J_psi", "J_F")
            }
            writer.draw(lambda path: draw_split(path, canvas, summary, images))
    return Rates(summary, {name: space.function(values, name) for name, values in fields.items()})


@one_thread_per_rank
def level1(
    case: Case,
    observable: str,
    values: Sequence[float] | Array | None = None,
    *,
    out: str | Path | None = None,
    check: bool = False,
    verbose: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Level1:
    """The rate at which the chance decays that the time average of an observable has each value."""
    name = find_observable(observable, case.observables, f"{case.name}: --observable {observable}")
    if values is not None and not 1 <= len(values) <= MAX_VALUES:
        raise InputError(f"--values takes from 1 to {MAX_VALUES} numbers.")
    problem = discretise(case, comm, with_start=False)
    chosen = default_values(problem, name) if values is None else [float(value) for value in values]
    check_values(problem, name, chosen)
    writer = None if out is None else Writer(problem.space, Path(out), (OVERVIEW, LEVEL1_TABLE))
    table = {"value": chosen}
    for column, system in (("rate", problem), ("rate_reversible", problem.twin)):
        with Console(not verbose).progress(column) as progress:
            repeated = system is not problem and problem.is_reversible
            table[column] = (
                table["rate"] if repeated else level1_rates(system, name, chosen, progress)
            )
    summary: dict[str, Any] = {
        "observable": name,
        **table,
        "steady": problem.means(problem.steady.density),
    }
    summary |= {"unknowns": problem.space.unknowns, "notes": list(problem.notes)}
    if check:
        keys = ("rate", "rate_reversible")
        summary = with_errors(
            summary, keys, case, lambda finer: level1(finer, name, chosen, comm=comm).summary
        )
    arrays = {column: np.array(entries) for column, entries in table.items()}
    if writer:
        writer.write(lambda folder: folder.write_table(LEVEL1_TABLE, table))
        writer.finish(case, summary, {})
        if case.plot:
            writer.draw(lambda path: draw_level1(path, name, arrays))
    return Level1(summary, arrays)
