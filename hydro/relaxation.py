"""A case's relaxation, alone or beside its twin's: what `hydro.run` does."""

import time as clock
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from threading import Event
from typing import Any

from mpi4py import MPI

import numpy as np

from hydro.evolution import Fields, Listener, columns, evolve
from hydro.model.case import Case
from hydro.model.formula import Array
from hydro.output.console import Console, deferred_interrupt, on_first_rank
from hydro.parallel import one_thread_per_rank
from hydro.problem import Problem, discretise
from hydro.record.canvas import Canvas
from hydro.record.checkpoint import CHECKPOINT
from hydro.record.journal import History, Journal, resume
from hydro.record.overview import Story, draw_overview, frame_times
from hydro.resolution import with_errors
from hydro.theory.currents import Splitter

TWIN_FOLDER = "reversible"


@dataclass(frozen=True)
class Solution:
    """The result of `solve`. Arrays and figures are the same on every rank.

    `observables` and `summary` hold what observables.csv and summary.json do. `density` (at the
    end) and `steady_density` are DOLFINx functions. `snapshots` maps a time to such functions by
    name; it is empty if the fields went to a folder. `twin` is set by `compare=True`.
    """

    observables: Mapping[str, Array]
    summary: Mapping[str, Any]
    density: Any
    steady_density: Any
    snapshots: Mapping[float, Mapping[str, Any]]
    twin: "Solution | None"


@one_thread_per_rank
def solve(
    case: Case,
    *,
    compare: bool = False,
    out: str | Path | None = None,
    restart: bool = False,
    check: bool = False,
    verbose: bool | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Solution:
    """Integrate ∂ₜρ = Δφ(ρ) − ∇·(φ(ρ)E). The options are the flags of `python -m hydro.run`.

    Nothing is written without `out`. `verbose=True` prints progress and notes, False only notes.
    """
    case.require_evolution()
    if restart and out is None:
        raise ValueError("restart=True needs the run's folder as out.")
    began, console = clock.perf_counter(), None if verbose is None else Console(not verbose)
    problem = discretise(case, comm)
    folder = None if out is None else Path(out)
    runs = [_Run(problem, folder, restart, compare, clock.perf_counter() - began)]
    if compare:
        inner = folder and folder / TWIN_FOLDER
        started = on_first_rank(lambda: bool(inner and (inner / CHECKPOINT).exists()), comm)
        runs.append(_Run(problem.twin, inner, restart and started, False, runs[0].set_up))
    canvas = Canvas(problem) if folder and case.plot else None
    with deferred_interrupt() if folder else nullcontext(Event()) as stop:
        for run in runs:
            run.advance(canvas, console, stop)
    summary = runs[0].summary
    if compare:
        slow, fast = runs[1].summary["times"], summary["times"]
        ratios = {n: slow[n] / fast[n] if slow[n] is not None and fast[n] else None for n in fast}
        summary = summary | {"times_reversible": slow, "speedup": ratios}
    runs[0].write_summary(summary)
    if canvas:
        steady, stories = canvas.image(problem.steady.density), [run.story() for run in runs]
        runs[0].draw(lambda path: draw_overview(path, case, canvas, steady, stories))
    if check:
        headline = ("steady", "times", "times_reversible", "speedup")
        summary = with_errors(
            summary, headline, case, lambda finer: solve(finer, compare=compare, comm=comm).summary
        )
        runs[0].write_summary(summary)
    return runs[0].solution(summary, runs[1].solution(runs[1].summary, None) if compare else None)


class _Run:
    """One problem on its way from a start or a checkpoint to the end."""

    def __init__(
        self, problem: Problem, folder: Path | None, restart: bool, paired: bool, set_up: float
    ) -> None:
        assert problem.start is not None
        self._problem, self.set_up = problem, set_up
        self._history = resume(problem, folder) if folder and restart else History(problem.start)
        self._history.seconds += set_up
        self._journal = None
        if folder:
            self._journal = Journal(problem, folder, columns(problem), self._history, paired)
        self._frames: dict[float, tuple[Array, Array]] = {}
        self._snapshots: dict[float, dict[str, Any]] = {}

    def advance(self, canvas: Canvas | None, console: Console | None, stop: Event) -> None:
        problem, history, case = self._problem, self._history, self._problem.case
        drawn = frame_times([history.time, *(t for t in case.times if t > history.time)])
        kept = [] if self._journal else [case.times[index] for index in case.snapshots]

        def receive(time: float, fields: Fields) -> None:
            if canvas:
                self._frames[time] = canvas.image(fields["rho"]), canvas.image(fields["J"])
            else:
                self._snapshots[time] = {n: problem.space.function(v, n) for n, v in fields.items()}

        if console:
            console.warn(problem.notes)
        title = "reversible twin" if problem.is_twin else Path(case.name).stem
        with console.progress(title) if console else nullcontext(lambda _: None) as progress:
            wants = frozenset(drawn if canvas else kept)
            evolve(problem, history, self._journal, Listener(progress, wants, receive, stop))
        if canvas and not self._frames:  # a restart of a run that had finished
            receive(
                history.time,
                {"rho": history.density, **Splitter(problem).split(history.density).fields()},
            )
        if console:
            console.warn(self.summary["notes"])
        self.write_summary(self.summary)

    @cached_property
    def table(self) -> dict[str, Array]:
        return dict(zip(columns(self._problem), np.array(self._history.rows).T, strict=True))

    @cached_property
    def summary(self) -> dict[str, Any]:
        problem, history, mass = self._problem, self._history, self.table["mass"]
        notes = list(problem.notes)
        if history.dip > problem.case.tolerance:
            remedy = (
                "Use degree = 1 for a rough start"
                if problem.case.degree > 1
                else "Improve the mesh"
            )
            notes.append(f"The density turned negative: see min_density. {remedy}.")
        return {
            "steady": problem.means(problem.steady.density),
            "times": {name: approach.time for name, approach in history.approaches.items()},
            "mass_error": float(np.abs(mass / mass[0] - 1).max())
            if problem.space.is_closed
            else None,
            "min_density": float(self.table["min_density"].min()),
            "unknowns": problem.space.unknowns,
            "steps": history.steps,
            "seconds": history.seconds,
            "notes": notes,
        }

    def story(self) -> Story:
        steady, times = self.summary["steady"], self.summary["times"]
        return Story(self._problem.is_reversible, self._frames, self.table, steady, times)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        if self._journal:
            self._journal.writer.write(lambda folder: folder.write_summary(summary))

    def draw(self, painter: Callable[[Path], None]) -> None:
        if self._journal:
            self._journal.writer.draw(painter)

    def solution(self, summary: Mapping[str, Any], twin: Solution | None) -> Solution:
        space, steady = self._problem.space, self._problem.steady.density
        densities = (
            space.function(self._history.density, "rho"),
            space.function(steady, "rho_steady"),
        )
        return Solution(self.table, summary, *densities, self._snapshots, twin)
