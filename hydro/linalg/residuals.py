"""The true residual b − Ax of a solve, which a solver's own estimate may not show."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydro.parallel import total
from hydro.space.assembly import times
from hydro.types import TINY, Array

_ROUNDING = 1e-13  # of the terms that cancel in Ax: room for a few hundred roundings
_SLACK = 10.0  # on the tolerance, as the solver measures in another norm
# With a user's solver the residual may say little about slow modes, so it must be this much
# smaller, down to about what an iteration can reach.
_WARY, _REACHABLE = 1e-4, 1e-11


@dataclass(frozen=True)
class System:
    """Ax = `right`, where A is the PETSc matrix `operator`.

    A symmetric A comes with a `diagonal`. Residuals are then measured in the norm of its inverse,
    which is a lower bound on the energy of the error, and does not depend on the scale of a row.
    """

    comm: Any
    operator: Any
    right: Array
    diagonal: Array | None = None

    def residual(self, solution: Array) -> Array:
        return self.right - times(self.operator, solution)

    def norm(self, residual: Array) -> float:
        if self.diagonal is not None:
            residual = residual / np.sqrt(np.maximum(np.abs(self.diagonal), TINY))
        with np.errstate(over="ignore"):
            return math.sqrt(total(self.comm, residual @ residual))

    def allowance(self, solution: Array, rtol: float, atol: float, is_wary: bool) -> float:
        """The norm that the residual may have."""
        size = self.norm(self.right)
        if self.diagonal is not None:
            size = max(size, math.sqrt(abs(total(self.comm, solution @ self.right))))
        goal = max(atol, rtol * size)
        return _SLACK * (max(_WARY * goal, min(goal, _REACHABLE * size)) if is_wary else goal)

    def rounding(self, solution: Array) -> float:
        """What the rounding of x alone leaves. With random signs in x, nothing cancels in Ax."""
        signs = np.random.default_rng(self.comm.rank).choice([-1.0, 1.0], solution.size)
        return _ROUNDING * self.norm(times(self.operator, signs * solution))
