"""How time, memory and communication grow with the unknowns and with the ranks.

The work is a built-in double well with g = k, at the default tolerance, with six outputs.
"""

import re
import time
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import hydro
from validation.benchmark.process import cores, fresh
from validation.benchmark.report import Report, Target
from validation.benchmark.work import ONLY_OBSERVABLES, TIMES

type Cells = tuple[int, ...]

# Pairs of meshes, the second with ten times the unknowns: 10⁵ and 10⁶, or far fewer if quick.
_PAIRS: dict[bool, list[tuple[Cells, Cells]]] = {
    False: [((315, 315), (999, 999)), ((45, 45, 46), (99, 99, 99))],
    True: [((44, 44), (141, 141)), ((9, 9, 9), (20, 21, 21))],
}
_COUNTED: dict[bool, list[Cells]] = {False: [(200, 200), (40, 40, 40)], True: [(44, 44)]}


def growth(quick: bool) -> Report:
    rows, targets = [], []
    for pair in _PAIRS[quick]:
        small, large = (_measured(cells, 1) for cells in pair)
        rows += [small, large]
        where = f"{len(pair[0])}D, 10× the unknowns"
        for what, key, bound in (
            ("time", "seconds", 15),
            ("peak memory", "peak_MB", 11),
            ("memory beyond the imports", "added_MB", 11),
        ):
            targets.append(
                Target(f"{where}: times the {what}", large[key] / small[key], bound, True)
            )
        title = f"{len(pair[0])}D: GB for {large['unknowns']:,} unknowns"
        targets.append(Target(title, large["peak_MB"] / 1000, 3, at_most=True))
    return Report(rows, targets)


def two_ranks(quick: bool) -> Report:
    if cores() < 2:
        return Report([], [], ("Two ranks are skipped: there is one core.",))
    rows, targets = [], []
    for _, cells in _PAIRS[quick][: 1 if quick else None]:
        one, two = _measured(cells, 1), _measured(cells, 2)
        rows += [one, two]
        title = f"{len(cells)}D: times faster on 2 ranks"
        targets.append(Target(title, one["seconds"] / two["seconds"], 1.6))
    return Report(rows, targets)


def counts(quick: bool) -> Report:
    """Figures that do not depend on having a core for each rank."""
    sizes = (1, 2) if quick else (1, 2, 4, 8)
    rows = [fresh(_count, cells, ranks=ranks) for cells in _COUNTED[quick] for ranks in sizes]
    note = "PETSc's log leaves out reductions, and the messages of MUMPS, DOLFINx and mpi4py."
    return Report(rows, [], (note,))


@cache
def _measured(cells: Cells, ranks: int) -> dict[str, Any]:
    return fresh(_solve, cells, ranks=ranks)


def _solve(cells: Cells) -> dict[str, Any]:
    """Memory is that of the fullest rank. `x`, the last mean, shows that the answers agree."""
    comm, solve = MPI.COMM_WORLD, hydro.solve  # which imports the solver
    name = "double-well" if len(cells) == 2 else "double-well-3d"
    settings = {"domain.cells": list(cells), "time": {"outputs": list(TIMES)}}
    imported = _peak_megabytes()
    comm.Barrier()
    started = time.perf_counter()
    solution = solve(hydro.load(name, settings | ONLY_OBSERVABLES))
    return {
        "dimension": len(cells),
        "unknowns": solution.summary["unknowns"],
        "ranks": comm.size,
        "seconds": comm.allreduce(time.perf_counter() - started, MPI.MAX),
        "peak_MB": comm.allreduce(_peak_megabytes(), MPI.MAX),
        "added_MB": comm.allreduce(_peak_megabytes() - imported, MPI.MAX),
        "x": float(solution.observables["x"][-1]),
    }


def _count(cells: Cells) -> dict[str, Any]:
    from petsc4py import PETSc

    comm, log = MPI.COMM_WORLD, Path("solves.txt")
    PETSc.Options()["hydro_ksp_converged_reason"] = f"ascii:{log}::append"
    PETSc.Log.begin()
    with PETSc.Log.Event("hydrolimit") as event:
        row = _solve(cells)
    traffic = event.getPerfInfo()
    text = comm.bcast(log.read_text() if comm.rank == 0 else None)
    iterations = [int(count) for count in re.findall(r"iterations (\d+)", text)]
    del row["seconds"]
    return row | {
        "solves": len(iterations),
        "iterations": sum(iterations),
        # The log counts a message at both of its ends.
        "messages": round(comm.allreduce(traffic["numMessages"]) / 2),
        "exchanged_MB": comm.allreduce(traffic["messageLength"]) / 2 / 1e6,
    }


def _peak_megabytes() -> float:
    """Unlike getrusage, this peak is not inherited from the parent process."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
