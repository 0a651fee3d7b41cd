"""From a case file to a checked Case."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hydro.model.case import SIDES, Box, Case, Drive, MeshFile, Reservoir, Start
from hydro.model.document import Document, check_document, override, read_document
from hydro.model.errors import InputError, suggest
from hydro.model.formula import AXES, RESERVED_NAMES, Field, Formula, parse_formula
from hydro.model.section import Section

MAX_UNKNOWNS = 200_000_000
MAX_OUTPUTS = 100_000
MAX_OBSERVABLES = 1000
TOLERANCES = (1e-12, 0.1)
_DEFAULT_CELLS = (400, 100, 32)
_COLUMNS = ("t", "mass", "min_density", "entropy", "quasipotential", "I2", "I2_rev")


def load(
    source: str | Path | Mapping[str, Any] | Case, settings: Mapping[str, Any] | None = None
) -> Case:
    """Read a case from a file, a built-in name, a dict shaped as the file, or another case.

    `settings` maps "section.key" to a value, as --set does; None removes the key or section.
    """
    if isinstance(source, Case):
        name, document = source.name, dict(source.document)
    elif isinstance(source, Mapping):
        name, document = "case", check_document(source, "case", Path.cwd())
    else:
        name, document = str(source), read_document(source)
    return _build(name, override(document, settings or {}, name))


def _build(name: str, document: Document) -> Case:
    parameters = _parameters(name, document.get("parameters", {}))

    def section(title: str) -> Section:
        return Section(name, title, document.get(title, {}), parameters)

    model, time, output = section("model"), section("time"), section("output")
    degree = section("domain").get("degree", section("domain").whole(1, 4), 1)
    domain = _box(section("domain"), degree)
    axes = AXES[: len(domain.bounds)]
    potential = model.formula("potential", model.values.get("potential", 0), axes)
    model.at_most_one("jump_rate", "phi")
    phi = model.get("phi", lambda key, value: model.formula(key, value, ["rho"]), None)
    observables = _observables(section("observables"), potential, axes)
    times = _times(time)
    tolerance = time.get("tolerance", time.number, 1e-4)
    if not TOLERANCES[0] <= tolerance <= TOLERANCES[1]:
        raise time.wrong("tolerance", tolerance, "from {:g} to {:g}".format(*TOLERANCES))
    fields = min(output.get("fields", output.whole(0, MAX_OUTPUTS + 1), 20), len(times))
    return Case(
        name=name,
        parameters=parameters,
        domain=domain,
        degree=degree,
        jump_rate=None if phi else _jump_rate(model),
        phi=phi,
        potential=potential,
        drive=_drive(section("drive"), axes),
        reservoirs=_reservoirs(section("boundary"), domain),
        start=_start(section("initial"), domain),
        times=times,
        tolerance=tolerance,
        observables=observables,
        thresholds=_thresholds(section("thresholds"), observables),
        snapshots=frozenset(np.linspace(len(times) - 1, 0, fields).round().astype(int).tolist()),
        rate=output.get("rate", output.flag, True),
        plot=output.get("plot", output.flag, True),
        document=document,
    )


def _parameters(file: str, values: Mapping[str, Any]) -> dict[str, float]:
    parameters: dict[str, float] = {}
    section = Section(file, "parameters", values, parameters)
    for key, value in values.items():
        if not key.isidentifier() or key in RESERVED_NAMES:
            raise section.error(key, "cannot be used as a name in formulas. Rename it.")
        parameters[key] = section.number(key, value)
    return parameters


def _box(domain: Section, degree: int) -> Box:
    if "box" not in domain.values:
        raise domain.error("box", 'is missing. Give box = [[0, 1]] or mesh = "FILE".')
    if domain.get("refine", domain.number, 0):
        raise domain.error("refine", "applies to a mesh from a file. For a box, raise cells.")
    typed = domain.values["box"]
    bare = isinstance(typed, list) and not any(isinstance(entry, list) for entry in typed)
    intervals = [typed] if bare else typed
    if not (
        isinstance(intervals, list)
        and len(intervals) <= 3
        and all(isinstance(interval, list) and len(interval) == 2 for interval in intervals)
    ):
        raise domain.wrong("box", typed, "one to three intervals, as in [[0, 1], [0, 2]]")
    bounds = tuple((domain.number("box", lo), domain.number("box", hi)) for lo, hi in intervals)
    if not all(max(1e-30, 1e-6 * abs(lo)) < hi - lo < 1e30 for lo, hi in bounds):
        wanted = "intervals [low, high], from 1e-30 to 1e30 wide and wider than 1e-6 of low"
        raise domain.wrong("box", typed, wanted)
    count, axes = domain.whole(1, MAX_UNKNOWNS), AXES[: len(bounds)]
    if isinstance(domain.values.get("cells"), list):
        cells = domain.vector("cells", count, len(axes))
    else:
        cells = (domain.get("cells", count, _DEFAULT_CELLS[len(axes) - 1] // degree),) * len(axes)
    unknowns = math.prod(n * degree + 1 for n in cells)
    if unknowns > MAX_UNKNOWNS:
        raise domain.error(
            "cells", f"gives {unknowns:,} unknowns; the limit is {MAX_UNKNOWNS:,}. Use fewer cells."
        )
    listed = domain.values.get("periodic", [])
    names = [str(name).lower() for name in (listed if isinstance(listed, list) else [listed])]
    if not set(names) <= set(axes):
        raise domain.wrong("periodic", listed, f"a list of axes out of {list(axes)}")
    periodic = tuple(axis in names for axis in axes)
    if any(wraps and n < 3 for wraps, n in zip(periodic, cells, strict=True)):
        raise domain.wrong("cells", list(cells), "3 or more along a periodic axis")
    return Box(bounds, cells, periodic)


def _jump_rate(model: Section) -> Formula:
    jump_rate = model.formula("jump_rate", model.values.get("jump_rate", "k"), ["k"])
    rates = jump_rate.unchecked(np.arange(1.0, 4097)[None])
    # A rate that grows until it overflows is still positive.
    bad = np.flatnonzero(~(rates > 0) | (np.isinf(rates) & (np.roll(rates, 1) < 1e100)))
    if bad.size or np.isinf(rates[0]):
        first = bad[0] if bad.size else 0
        raise model.error(
            "jump_rate", f"is {rates[first]:g} at k = {first + 1}. It must be positive for k ≥ 1."
        )
    return jump_rate


def _drive(drive: Section, axes: tuple[str, ...]) -> Drive:
    def field(key: str, value: Any) -> Field:
        return drive.formula(key, value, axes)

    for key in ("rotation", "stream"):
        if len(axes) == 1 and drive.values.get(key, 0) != 0:
            raise drive.error(key, "needs two or three dimensions. In 1D use current or force.")
    curl = 3 if len(axes) == 3 else 1

    def numbers(key: str, length: int) -> tuple[float, ...]:
        values = () if drive.values.get(key) == 0 else drive.vector(key, drive.number, length)
        return values if any(values) else ()

    def fields(key: str, length: int) -> tuple[Field, ...]:
        return () if drive.values.get(key) == 0 else drive.vector(key, field, length)

    return Drive(
        rotation=numbers("rotation", curl),
        current=numbers("current", len(axes)),
        stream=fields("stream", curl),
        force=fields("force", len(axes)),
    )


def _reservoirs(boundary: Section, domain: Box) -> dict[str, Reservoir]:
    axes = AXES[: len(domain.bounds)]
    axis_of = {side: axis for axis in range(len(axes)) for side in SIDES[axis]}
    reservoirs = {}
    for typed, values in boundary.values.items():
        name = typed.lower()
        if name not in axis_of:
            raise boundary.error(typed, f"is not a boundary. The box has: {', '.join(axis_of)}.")
        if domain.periodic[axis_of[name]]:
            raise boundary.error(typed, "is on a periodic axis. Remove it, or the periodicity.")
        if name in reservoirs:
            raise boundary.error(typed, "is given twice. Remove one.")
        if not isinstance(values, dict) or len(values) != 1:
            raise boundary.error(typed, "needs one of density and chemical_potential.")
        side = Section(boundary.file, f"boundary.{typed}", values, boundary.parameters)
        reservoirs[name] = Reservoir(**{key: side.formula(key, values[key], axes) for key in values})
    return reservoirs


def _start(initial: Section, domain: Box | MeshFile) -> Start:
    initial.at_most_one("point", "density")
    axes = AXES[: len(domain.bounds)]
    point = initial.vector("point", initial.number, len(axes))
    for axis, coordinate, (low, high) in zip(axes, point, domain.bounds, strict=False):
        slack = 1e-9 * (high - low)
        if not low - slack <= coordinate <= high + slack:
            raise initial.error(
                "point", f"is outside the domain: {axis} must be from {low:g} to {high:g}."
            )
    density = initial.get("density", lambda key, value: initial.formula(key, value, axes), None)
    mass = initial.get("mass", initial.positive, None if density else 1.0)
    return Start(point or None, density, mass)


def _times(time: Section) -> tuple[float, ...]:
    end = time.get("end", time.positive, None)
    outputs = time.values.get("outputs", 100)
    if not isinstance(outputs, list):
        count = time.whole(1, MAX_OUTPUTS)("outputs", outputs)
        # Rounding makes 3 × 0.1 the 0.3 that the user expects to read.
        inner = (float(f"{end * i / count:.15g}") for i in range(count)) if end else ()
        return (*inner, end) if end else ()
    if len(outputs) > MAX_OUTPUTS:
        raise time.error("outputs", f"lists more than {MAX_OUTPUTS:,} times. Use fewer.")
    listed = [time.number("outputs", value) for value in outputs]
    end = end or max(listed, default=0.0)
    for value in listed:
        if not 0 <= value <= end:
            raise time.wrong("outputs", value, f"times from 0 to end = {end:g}")
    return tuple(sorted({0.0, *listed, end})) if end else ()


def _observables(section: Section, potential: Field, axes: tuple[str, ...]) -> dict[str, Field]:
    observables = {"energy": potential} | {axis: parse_formula(axis, axis, axes) for axis in axes}
    if len(section.values) > MAX_OBSERVABLES:
        raise InputError(f"{section.file}: [observables] has more than {MAX_OBSERVABLES} entries.")
    taken = {*observables, *_COLUMNS, "relative_entropy"}
    taken |= {f"{name}_se" for name in (*taken, *section.values)}
    for name, value in section.values.items():
        if name in taken:
            raise section.error(name, "is the name of a column that is always written. Rename it.")
        if not name.strip() or not name.isprintable() or len(name) > 200:
            raise section.error(repr(name[:40]), "must be a name of 1 to 200 printable characters.")
        observables[name] = section.formula(name, value, axes)
    return observables


def find_observable(typed: str, observables: Mapping[str, Field], label: str) -> str:
    """The observable that `typed` names, in any letter case."""
    matches = [name for name in observables if name.casefold() == typed.casefold()]
    if typed in observables or len(matches) == 1:
        return typed if typed in observables else matches[0]
    raise InputError(f"{label} is not an observable. {suggest(typed, observables)}")


def _thresholds(section: Section, observables: Mapping[str, Field]) -> dict[str, float]:
    return {
        find_observable(key, observables, section.label(key)): section.positive(key, value)
        for key, value in section.values.items()
    }
