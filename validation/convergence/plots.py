"""Log–log plots of the errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import NullFormatter, ScalarFormatter

from validation.convergence.orders import EXPECTED, FLOOR, Refinement
from validation.convergence.tolerances import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"rho": "ρ", "psi": "ψ", "J_F": "$J_F$", "I2": "$I_2$", "gap": "gap"}


def draw_orders(figure: "Figure", refinements: Sequence[Refinement]) -> None:
    """A row for each dimension and a column for each quantity."""
    dimensions = sorted({found.dimension for found in refinements})
    grid = figure.subplots(len(dimensions), len(EXPECTED), sharex=True, sharey=True, squeeze=False)
    for found in refinements:
        axes = grid[dimensions.index(found.dimension), list(EXPECTED).index(found.quantity)]
        colour, cells = f"C{found.degree - 1}", np.array(found.cells)
        if found.law == "linear":
            axes.loglog(cells, found.errors, "x", color=colour, markersize=5)
            continue
        axes.loglog(cells, found.errors, "o", color=colour, fillstyle="none")
        anchor = max(np.flatnonzero(np.array(found.errors) > FLOOR), default=0)
        line = found.errors[anchor] * (cells[anchor] / cells) ** found.expected
        axes.loglog(cells, line, color=colour, linewidth=1, label=f"degree {found.degree}")
    for axes, name in zip(grid[0], EXPECTED, strict=True):
        axes.set_title(_TITLES[name])
    for axes, dimension in zip(grid[:, 0], dimensions, strict=True):
        axes.set_ylabel(f"{dimension}D: relative error")
    for axes in grid[-1]:
        axes.set(xlabel="1/h", xticks=[2, 8, 32])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4,
        title="Lines have the expected slope.   × linear φ   ○ nonlinear φ",
    )


def draw_tolerances(figure: "Figure", sweeps: Sequence[Sweep]) -> None:
    axes = figure.subplots()
    for found in sweeps:
        axes.loglog(found.tolerances, found.errors, "o-", label=found.name)
    ends = sweeps[0].tolerances[0], sweeps[0].tolerances[-1]
    axes.loglog(ends, ends, "k--", linewidth=1, label="error = tolerance")
    axes.set(xlabel="tolerance", ylabel="error in L¹, relative to the mass")
    figure.legend(loc="outside right center")
