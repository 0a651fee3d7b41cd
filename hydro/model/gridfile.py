"""A file of values on a regular grid: PLUMED, Colvars, xvg, or plain columns in any row order."""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hydro.model.columns import MAX_COLUMNS_BYTES, Columns, read_columns
from hydro.model.errors import InputError
from hydro.model.formula import AXES, Array, parse_formula
from hydro.model.gridaxis import Axis, fit_axis
from hydro.model.text import check_file, version_of

_VALUE_HEADING = re.compile(r"(?i)value|v\b|f\b|potential|stream|pmf|fes\b|(free.?)?energy")


@dataclass(frozen=True)
class Grid:
    """`values` and the `lines` that hold them are indexed [x, y, z]."""

    path: Path
    axes: tuple[Axis, ...]
    values: Array
    lines: Array
    program: str  # "PLUMED", "Colvars", "GROMACS" or "", by the header
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Declared:
    """What a header says of one axis."""

    low: float
    high: float
    bins: int
    periodic: bool


def read_grid(path: Path) -> Grid:
    """The grid of a file, which is parsed again only when it has changed."""
    check_file(path, MAX_COLUMNS_BYTES)
    return _read_grid(path, version_of(path))


@lru_cache(maxsize=4)
def _read_grid(path: Path, _version: object) -> Grid:
    columns = read_columns(path)
    plumed, colvars = _plumed_header(columns, path), _colvars_header(columns)
    declared, (rows, width) = plumed or colvars, columns.values.shape
    if len(declared) > 3:
        raise InputError(f"{path}: has {len(declared)} variables. Project it onto three or fewer.")
    if width <= max(len(declared), 1) or rows < 2:
        raise InputError(
            f"{path}: has {rows} row(s) of {width} number(s). A table has a row for each point "
            "of a grid, with its coordinates and then the value."
        )
    coordinates, value, notes = (
        (range(len(declared)), len(declared), []) if declared else _choose_columns(columns, path)
    )
    axes, indices = [], []
    for name, column in zip(AXES, coordinates, strict=False):
        axis, index = fit_axis(columns.values[:, column], columns.lines, name, path)
        axes.append(axis)
        indices.append(index)
    row_at = _arrange(axes, indices, columns.lines, path)
    for i, header in enumerate(declared):
        axes[i] = _follow_header(axes[i], header, bool(colvars), f"{path}: along {AXES[i]}")
        row_at = row_at.take(range(axes[i].count), axis=i)
    xvg = any(comment.startswith("@") for comment in columns.comments)
    program = "PLUMED" if plumed else "Colvars" if colvars else "GROMACS" if xvg else ""
    values, lines = columns.values[row_at, value], columns.lines[row_at]
    return Grid(path, tuple(axes), values, lines, program, tuple(notes))


def _words(comment: str) -> list[str]:
    return [word for word in re.split(r"""[\s;"]+|,(?!\d)""", comment.lstrip("#!%/")) if word]


def _plumed_header(columns: Columns, path: Path) -> list[_Declared]:
    lines = [_words(comment.lower()) for comment in columns.comments if comment.startswith("#!")]
    fields = next((words[1:] for words in lines if words[:1] == ["fields"]), [])
    settings = {words[1]: words[2] for words in lines if words[:1] == ["set"] and len(words) > 2}

    def number(key: str) -> float:
        if key not in settings:
            raise InputError(f"{path}: the header has no line '#! SET {key}'. Put it back.")
        text = re.sub(r"(?<=\d)pi", "*pi", settings[key].replace(",", "."))
        return float(parse_formula(text, f"{path}: {key}", ())(np.empty((0, 1)))[0])

    if "height" in fields and any(field.startswith("sigma_") for field in fields):
        raise InputError(f"{path}: lists hills. Add them up on a grid with plumed sum_hills.")
    return [
        _Declared(
            number(f"min_{name}"),
            number(f"max_{name}"),
            int(number(f"nbins_{name}")),
            settings.get(f"periodic_{name}") == "true",
        )
        for name in fields
        if f"min_{name}" in settings or f"nbins_{name}" in settings
    ]


def _colvars_header(columns: Columns) -> list[_Declared]:
    """The number of variables, then for each: lower bound, width, bins, and 1 if periodic."""
    lines = [_words(comment) for comment in columns.comments if comment.startswith("#")]
    for start, words in enumerate(lines):
        if len(words) == 1 and re.fullmatch("[1-9]", words[0]):
            block = lines[start + 1 : start + 1 + int(words[0])]
            try:
                axes = [
                    (float(low.replace(",", ".")), float(step.replace(",", ".")), int(bins), flag)
                    for low, step, bins, flag in block
                ]
                declared = [_Declared(x, x + h * n, n, flag == "1") for x, h, n, flag in axes]
            except (ValueError, OverflowError):
                continue
            if len(declared) == int(words[0]):
                return declared
    return []


def _follow_header(axis: Axis, header: _Declared, centred: bool, label: str) -> Axis:
    """The axis as its header gives it, which has more digits than the rows and knows the period."""
    for count in (axis.count, axis.count - 1):  # a periodic axis may repeat its first point
        step = (header.high - header.low) / max(count - (not centred and not header.periodic), 1)
        first = header.low + centred * step / 2
        exact = replace(axis, first=first, step=step)
        if (
            (count == header.bins or (count == header.bins + 1 and not centred))
            and (count == axis.count or header.periodic)
            and max(abs(first - axis.first), abs(exact.last - axis.last)) <= 0.3 * axis.step
        ):
            return replace(exact, count=count, periodic=header.periodic, centred=centred)
    raise InputError(
        f"{label} the header gives {header.bins} bins from {header.low:g} to {header.high:g}, but "
        f"the rows have {axis.count} points from {axis.first:g} to {axis.last:g}. If the file is "
        "cut short, copy it again; if rows were removed on purpose, remove the header too."
    )


def _choose_columns(columns: Columns, path: Path) -> tuple[list[int], int, list[str]]:
    """The coordinates are the fewest leading columns that tell the rows apart; x, y, z lead."""
    rows, width = columns.values.shape
    commented = [words for words in map(_words, columns.comments) if len(words) == width]
    headings = columns.headings or (commented[-1] if commented else [""] * width)
    names = [re.split(r"[\s(\[_]", heading.lower())[0] for heading in headings]
    order = [names.index(axis) for axis in AXES if axis in names] if "x" in names else []
    others = [column for column in range(width) if column not in order]
    valued = [column for column in others if _VALUE_HEADING.match(headings[column])]
    order += [column for column in others if column not in valued[:1]] + valued[:1]
    keys, dimension = np.zeros(rows, np.int64), 0
    while dimension < min(3, width - 1) and 2 * (keys.max() + 1) <= rows + 1:
        # Rounded, so that round-off does not make equal coordinates differ.
        column = np.nan_to_num(columns.values[:, order[dimension]]).clip(-1e30, 1e30)
        rounded = np.rint(column / max(1e-8 * np.abs(column).max(), 1e-300))
        numbers = np.unique(rounded, return_inverse=True)[1]
        keys, dimension = np.unique(keys * rows + numbers, return_inverse=True)[1], dimension + 1
    value = valued[0] if valued else order[dimension]
    if width == dimension + 1:
        return order[:dimension], value, []
    if not valued and (columns.values[:, value] == columns.values[0, value]).all():
        raise InputError(
            f"{path}: column {value + 1} is constant, so it may be a coordinate or the value. "
            "Remove the columns that are neither the grid's nor the value."
        )
    note = f"is read as {dimension}D, with the value in column {value + 1} of {width}."
    return order[:dimension], value, [note]


def _arrange(axes: list[Axis], indices: list[Array], lines: Array, path: Path) -> Array:
    """The row of each grid point."""
    shape = [axis.count for axis in axes]
    if math.prod(shape) > 1000 * len(lines):
        raise InputError(f"{path}: its points are scattered. Give values on a regular grid.")

    def place(number: int) -> str:
        index = np.unravel_index(number, shape)
        at = (axis.first + i * axis.step for axis, i in zip(axes, index, strict=True))
        return ", ".join(f"{n} = {round(x, 12):.6g}" for n, x in zip(AXES, at, strict=False))

    numbers = np.ravel_multi_index(tuple(indices), shape)
    order = np.argsort(numbers, kind="stable")
    if (repeats := np.flatnonzero(np.diff(numbers[order]) == 0)).size:
        first, again = order[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"{path}: line {lines[again]} repeats the point {place(numbers[first])} of line "
            f"{lines[first]}. Keep one row for each point."
        )
    if absent := math.prod(shape) - len(order):
        hole = int(np.argmax(np.append(numbers[order] != np.arange(len(order)), True)))
        # Its neighbour in the file is the row that is nearest in the file's own order.
        fastest = np.argsort([np.count_nonzero(np.diff(index)) for index in indices], kind="stable")
        strides = np.empty(len(shape), np.int64)
        strides[fastest[::-1]] = np.cumprod([1, *(shape[i] for i in fastest[:0:-1])])
        distance = np.abs(strides @ (np.array(indices).T - np.unravel_index(hole, shape)).T)
        raise InputError(
            f"{path}: {absent:,} grid point(s) are missing, first {place(hole)}, next to line "
            f"{lines[distance.argmin()]}. Add a row for each, with inf if it was not sampled."
        )
    return order.reshape(shape)
