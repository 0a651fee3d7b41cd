"""A case's slow modes and variances, beside its twin's: what `hydro.spectrum` does."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hydro.model.case import Case
from hydro.model.errors import InputError
from hydro.model.formula import Array
from hydro.output.fields import FIELD_FILES
from hydro.parallel import one_thread_per_rank
from hydro.problem import Problem, discretise
from hydro.record.canvas import Canvas
from hydro.record.panels import draw_spectrum
from hydro.record.writer import OVERVIEW, Writer
from hydro.resolution import with_errors
from hydro.theory.currents import Splitter
from hydro.theory.linearised import Linearised
from hydro.theory.modes import Mode, slowest_modes

MAX_COUNT = 200
_HEADLINE = ("gap", "relaxation_time", "variance")


@dataclass(frozen=True)
class Spectrum:
    """The result of `slow_modes`. `summary` holds what summary.json does, `eigenvalues` are
    complex, and `fields` are DOLFINx functions by name."""

    summary: Mapping[str, Any]
    eigenvalues: Array
    fields: Mapping[str, Any]


@one_thread_per_rank
def slow_modes(
    case: Case,
    count: int = 6,
    *,
    out: str | Path | None = None,
    check: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Spectrum:
    """The `count` eigenvalues of least real part, the asymptotic variances and the drive's cost."""
    if not 1 <= count <= MAX_COUNT:
        raise InputError(f"--count must be from 1 to {MAX_COUNT}, not {count}.")
    problem = discretise(case, comm, with_start=False)
    space, splitter = problem.space, Splitter(problem)
    writer = None if out is None else Writer(space, Path(out), (OVERVIEW, *FIELD_FILES))
    dissipation, peak_force = splitter.cost()
    modes, figures = _analyse(problem, count, peak_force)
    twin = figures if problem.is_reversible else _analyse(problem.twin, count, 0.0)[1]
    summary = figures | {f"{key}_reversible": value for key, value in twin.items()}
    summary |= {
        "steady": problem.means(problem.steady.density),
        "dissipation": dissipation,
        "peak_force": peak_force,
        "unknowns": space.unknowns,
        "notes": list(problem.notes),
    }
    if check:
        keys = (
            *_HEADLINE,
            *(f"{key}_reversible" for key in _HEADLINE),
            "steady",
            "dissipation",
            "peak_force",
        )
        summary = with_errors(
            summary, keys, case, lambda finer: slow_modes(finer, 1, comm=comm).summary
        )
    fields = {"rho_steady": problem.steady.density, "V": problem.probes[0]}
    fields["J"] = problem.slots.at_nodes(splitter.steady_mobility * splitter.drive)
    for number, mode in enumerate(modes, 1):
        fields |= {f"mode_{number}": mode.shape.real, f"mode_{number}_imag": mode.shape.imag}
    if writer:
        writer.finish(case, summary, fields)
    if writer and case.plot:
        canvas = Canvas(problem)
        distinct = [mode for mode in modes if mode.eigenvalue.imag >= 0][:3]
        images = [(mode.eigenvalue, canvas.image(mode.shape.real)) for mode in distinct]
        steady = canvas.image(problem.steady.density)
        writer.draw(lambda path: draw_spectrum(path, canvas, summary, steady, images))
    eigenvalues = np.array([mode.eigenvalue for mode in modes])
    return Spectrum(summary, eigenvalues, {n: space.function(v, n) for n, v in fields.items()})


def _analyse(problem: Problem, count: int, peak_force: float) -> tuple[list[Mode], dict[str, Any]]:
    linearised = Linearised(problem)
    modes = slowest_modes(linearised, count, peak_force)
    gap = modes[0].eigenvalue.real
    return modes, {
        "gap": gap,
        "relaxation_time": 1 / gap,
        "eigenvalues": [[mode.eigenvalue.real, mode.eigenvalue.imag + 0.0] for mode in modes],
        "variance": linearised.variances(),
    }
