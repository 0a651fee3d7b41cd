"""The one reader of numeric text: tables, matrices of rates and measures."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from hydro.model.errors import InputError
from hydro.model.formula import Array
from hydro.model.numerals import decimal_marks, group_marks, is_ambiguous, is_number, to_float
from hydro.model.text import plain_typography, read_text

MAX_COLUMNS_BYTES = 500_000_000
_SEPARATORS = (";", "\t", "|", " ", ",")  # by preference; " " stands for any run of blanks
_SAMPLE_CHARACTERS = 20_000
_COMMENT = re.compile(r"""["']?(?:#(?!N/A)|[@%!&]|//|sep=)""")
_EMPTY = re.compile(r"""(?:[\s,;|"']|[-=_:+]{3})*+[-=_:+]{0,2}""")  # also rules, as in ---
_REMARK = re.compile(r"\s(?:#(?!N/A)|//|!).*")
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_LETTER = re.compile(r"[^\W\d_]")


@dataclass(frozen=True)
class Columns:
    """A rectangle of numbers. An empty cell or N/A is NaN."""

    values: Array  # shaped (rows, columns)
    lines: Array  # the line of the file that holds each row, from 1
    comments: tuple[str, ...]  # comment lines with their marks, then titles
    headings: tuple[str, ...]  # one for each column, or none
    labels: tuple[str, ...] = ()  # one for each row, or none: a first column of names


@dataclass(frozen=True)
class _Layout:
    separator: str
    width: int  # counts the label
    labelled: bool

    def fits(self, cells: list[str]) -> bool:
        return len(cells) == self.width and _shape(cells) == (self.width, self.labelled)


def read_columns(path: Path) -> Columns:
    """Read rows of numbers, whatever their separator, decimal mark, titles and comments."""
    rows, lines, comments = _sort_lines(read_text(path, MAX_COLUMNS_BYTES))
    layout = _find_layout(rows, path)
    first = next(i for i, row in enumerate(rows) if layout.fits(_split(row, layout.separator)))
    titles = rows[:first]
    while _is_prose(rows[-1], layout.separator) and len(rows) > first + 1:
        comments.append(rows.pop())
    repeated = set(titles)  # as in files that were joined
    kept = [i for i in range(first, len(rows)) if rows[i] not in repeated]
    body, body_lines = [rows[i] for i in kept], np.array(lines)[kept]
    values = _parse_plain(body, layout)
    labels: list[str] = []
    if values is None:
        values, labels = _parse_cells(body, body_lines, layout, path)

    header = _split(titles[-1], layout.separator) if titles else []
    if not titles and _is_index(values[0, 1:], values[1:, 0]) and np.isnan(values[0, 0]):
        header, values, body_lines = _split(body[0], layout.separator), values[1:], body_lines[1:]
    filled = _filled_columns(values, body, layout)
    values = values[:, filled]
    headings = _headings(header, filled, layout)
    if not labels and values.shape[1] > 1 and _starts_with_index(headings, titles, values):
        labels, values = [f"{name:g}" for name in values[:, 0]], values[:, 1:]
        headings, titles = headings[-values.shape[1] :], titles[:-1]
    for title, line in zip(titles, lines, strict=False):
        if _is_damaged_row(cells := _split(title, layout.separator), layout):
            raise _bad_row(cells, line, layout, path)
    if len(headings) != values.shape[1]:
        headings = []
    return Columns(values, body_lines, (*comments, *titles), tuple(headings), tuple(labels))


def _sort_lines(text: str) -> tuple[list[str], list[int], list[str]]:
    """The lines with content, their numbers, and the comments."""
    rows, lines, comments = [], [], []
    for number, line in enumerate(plain_typography(text).split("\n"), 1):
        bare = line.strip()
        if not bare[-1:].isdigit() and _EMPTY.fullmatch(bare):
            continue
        if not bare[0].isdigit() and _COMMENT.match(bare):
            comments.append(bare.strip("\"',;\t "))
        else:
            rows.append(
                _REMARK.sub("", line) if "#" in line or "!" in line or "//" in line else line
            )
            lines.append(number)
    return rows, lines, comments


def _split(row: str, separator: str) -> list[str]:
    if '"' not in row:
        cells = row.split(None if separator == " " else separator)
    elif separator == " ":
        cells = _WORD.findall(row)
    else:
        try:
            cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [row]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _shape(cells: list[str]) -> tuple[int, bool] | None:
    """The width of a row of numbers and whether a name leads it; None for any other line."""
    if not any(cells[1:]) and not (cells and cells[0] and is_number(cells[0])):
        return None
    labelled = not is_number(cells[0])
    if all(map(is_number, cells[1:])) and (not labelled or _LETTER.search(cells[0])):
        return len(cells), labelled
    return None


def _sample(rows: list[str]) -> list[str]:
    """Rows from all over the file."""
    count = max(8, _SAMPLE_CHARACTERS // (1 + len(rows[len(rows) // 2]))) if rows else 1
    return rows[:: -max(1, len(rows) // count)]


def _find_layout(rows: list[str], path: Path) -> _Layout:
    """The layout under which most numbers fall into rows of one shape."""
    scores: Counter[_Layout] = Counter()
    sample = _sample(rows)
    for separator in _SEPARATORS:
        if separator == " " or any(separator in row for row in sample):
            for cells in (_split(row, separator) for row in sample):
                if shape := _shape(cells):
                    scores[_Layout(separator, *shape)] += sum(map(bool, cells[shape[1] :]))
    if not scores:
        example = f", only lines such as {rows[-1].strip()[:60]!r}" if rows else ""
        raise InputError(
            f"{path}: holds no rows of numbers{example}. Check that it is the right file."
        )
    best = scores.most_common(1)[0][0]
    # One column with decimal commas also reads as two columns, but not as regular ones.
    if best == _Layout(",", 2, False) and scores[single := _Layout(" ", 1, False)]:
        whole = [row.strip() for row in sample if is_number(row.strip())]
        firsts = [row.split(",")[0] for row in whole]
        irregular = any(re.search(r"^[^,]*$|,0\d", row) for row in whole)
        if 2 * len(whole) >= scores[best] and (irregular or firsts.count("0") == len(firsts) > 1):
            return single
    return best


def _parse_plain(body: list[str], layout: _Layout) -> Array | None:
    """The fast route, for rows of nothing but numbers with one decimal mark."""
    if layout.labelled:
        return None
    cells = [cell for row in _sample(body) for cell in _split(row, layout.separator)]
    marks = decimal_marks(cells)
    if marks == {","} and layout.separator != "," and not any("." in row for row in body):
        body = [row.replace(",", ".") for row in body]
    elif layout.separator == ";" and marks != {"."}:
        return None
    delimiter = None if layout.separator == " " else layout.separator
    try:
        return np.loadtxt(body, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None


def _parse_cells(
    body: list[str], lines: Array, layout: _Layout, path: Path
) -> tuple[Array, list[str]]:
    rows = [_split(row, layout.separator) for row in body]
    distinct = set(chain.from_iterable(cells[layout.labelled :] for cells in rows))
    wrong = {cell for cell in distinct if not is_number(cell)}
    for cells, line in zip(rows, lines, strict=True):
        while len(cells) > layout.width and not cells[-1]:
            cells.pop()
        if len(cells) != layout.width or not wrong.isdisjoint(cells[layout.labelled :]):
            raise _bad_row(cells, line, layout, path)
    groups = group_marks(distinct)
    if doubtful := _doubtful(distinct, groups, layout.separator):
        line, cell = next(
            (n, c) for n, r in zip(lines, rows, strict=True) for c in r if c in doubtful
        )
        raise InputError(
            f"{path}: line {line}: {cell!r} may have decimals or thousands. Write the numbers "
            "with a decimal point and no thousands separator, and put commas between them."
        )
    value = {cell: to_float(cell, groups) for cell in distinct}
    values = np.array([[value[cell] for cell in cells[layout.labelled :]] for cells in rows])
    return values, [cells[0] for cells in rows if layout.labelled]


def _doubtful(cells: set[str], groups: set[str], separator: str) -> set[str]:
    """The cells such as 1,234 whose meaning the rest of the file does not settle."""
    decimals = decimal_marks(cells)
    settled = decimals ^ groups
    if not decimals and not groups:  # semicolons go with decimal commas
        whole = any(cell.isdigit() for cell in cells)
        settled = {"."} if separator != ";" else {","} if whole else {".", ","}
        if {cell[-4] for cell in cells if is_ambiguous(cell)} == {".", ","}:
            settled = set()
    return {cell for cell in cells if is_ambiguous(cell) and cell[-4] not in settled}


def _filled_columns(values: Array, body: list[str], layout: _Layout) -> list[int]:
    """The columns that are more than the trace of a leading or trailing separator."""
    return [
        column
        for column, missing in enumerate(np.isnan(values).all(axis=0))
        if not missing
        or any(_split(row, layout.separator)[column + layout.labelled] for row in body)
    ]


def _headings(header: list[str], filled: list[int], layout: _Layout) -> list[str]:
    named = [name for name in header if name]
    if len(header) == layout.width and len(named) >= len(filled) - 1:
        return [header[column + layout.labelled] for column in filled]
    return named


def _is_index(names: Array, first_column: Array) -> bool:
    return len(names) > 1 and np.array_equal(names, first_column)


def _starts_with_index(headings: list[str], titles: list[str], values: Array) -> bool:
    """Whether the first column only numbers the rows, as in a matrix, or from pandas or R."""
    first, width = values[:, 0], values.shape[1]
    counts = first[0] in (0, 1) and bool((np.diff(first) == 1).all())
    if len(headings) == width - 1:
        return counts and bool(titles) and titles[-1].startswith('"') and width > 2
    if len(headings) != width:
        return False
    if all(name.isascii() and name.isdigit() for name in headings[1:]) and width > 2:
        return _is_index(np.array([float(name) for name in headings[1:]]), first)
    return headings[0].lower() in ("", "index", "unnamed: 0") and len(set(first)) == len(first)


def _is_prose(row: str, separator: str) -> bool:
    """Whether a line below the numbers is a remark; a row, whole or damaged, is not."""
    cells = [cell for cell in _split(row, separator) if cell]
    return bool(cells) and cells[0][0].isalpha() and not any(map(is_number, cells))


def _is_damaged_row(cells: list[str], layout: _Layout) -> bool:
    """Whether a line above the first good row was meant as a row, and so is no title."""
    cells = [cell for cell in cells if cell]
    numbers = [bool(is_number(cell)) for cell in cells]
    numeric = [bool(re.search(r"\d", cell)) for cell in cells]
    if not any(map(_LETTER.search, cells)):
        return any(numeric)
    if layout.width == 1:
        return len(cells) == 1 and cells[0][0] in "+-.0123456789"
    if layout.labelled:
        return len(cells) > 1 and numbers[1] and 2 * sum(numbers) >= layout.width
    return (numbers[0] and 2 * sum(numbers) >= len(cells)) or (
        any(numbers) and (all(numeric) or len(cells) == layout.width == sum(numbers) + 1 > 2)
    )


def _bad_row(cells: list[str], line: int, layout: _Layout, path: Path) -> InputError:
    words = [cell for cell in cells[layout.labelled :] if not is_number(cell)]
    if words:
        fault = f"{words[0][:40]!r} is not a number"
    else:
        fault = f"it has {len(cells)} entries, where the other rows have {layout.width}"
    return InputError(f"{path}: line {line}: {fault}. Mend the line, or put # before it.")
