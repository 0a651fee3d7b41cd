"""A Krylov solver that chooses its preconditioner, and keeps it for as long as that pays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from hydro.model.errors import ComputationError
from hydro.model.formula import Array
from hydro.parallel import as_vector
from hydro.space.nodes import Space

type Operator = Callable[[Array], Array]

_DIRECT_UP_TO = {1: np.inf, 2: 1_500_000, 3: 40_000}  # unknowns, by dimension
_DIRECT_AS_LAST_RESORT = 300_000
_MINIMUM_DEGREE, _AUTOMATIC = 0, 7  # MUMPS orderings; a better one pays only in 3D
_NATIVE_LU_UP_TO = 300_000  # PETSc's own LU solves faster than MUMPS, but factorises more slowly


@dataclass(frozen=True)
class _Method:
    options: dict[str, Any]
    iterations: int  # at most
    setup: int  # its cost, in iterations


_INCOMPLETE = _Method({"pc_type": "bjacobi"}, iterations=20, setup=0)
_NATIVE_LU = _Method({"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}, 60, 20)
_MUMPS = _Method(
    {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}, 60, 10
)
_MULTIGRID = _Method(
    {
        "pc_type": "gamg",
        "pc_use_amat": False,
        "pc_gamg_reuse_interpolation": False,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    },
    iterations=300,
    setup=25,
)


def is_direct(space: Space) -> bool:
    return space.unknowns <= _DIRECT_UP_TO[space.dimension]


def shell(space: Space, operator: Operator) -> "PETSc.Mat":
    """A PETSc matrix that calls `operator`."""

    class Product:
        def mult(self, _: Any, x: Any, y: Any) -> None:
            y.array_w[:] = operator(x.array_r)

    sizes = ((space.size, space.unknowns),) * 2
    return PETSc.Mat().createPython(sizes, Product(), comm=space.comm).setUp()


class Krylov:
    """Solves a sequence of similar systems. PETSc options with `prefix` override its choices.

    With `short_steps` it starts from an incomplete factorisation, which suits the nearly diagonal
    systems of small time steps, and moves on when that needs too many iterations.
    """

    def __init__(
        self,
        space: Space,
        prefix: str,
        *,
        symmetric: bool = False,
        short_steps: bool = False,
        indefinite: bool = False,
    ) -> None:
        self._space, self._prefix, self._symmetric = space, prefix, symmetric
        small = space.comm.size == 1 and space.unknowns <= _NATIVE_LU_UP_TO and space.dimension < 3
        self._methods = [_NATIVE_LU] if small or space.dimension == space.comm.size == 1 else []
        if not is_direct(space):
            self._methods.append(_MULTIGRID)
        if is_direct(space) or space.unknowns <= _DIRECT_AS_LAST_RESORT:
            self._methods.append(_MUMPS)
        if short_steps and space.dimension > 1:
            self._methods.insert(0, _INCOMPLETE)
        if indefinite:  # needs pivoting
            self._methods = [_MUMPS]
        self._ksp: Any = None
        self._fresh = False
        self._usual = self._wasted = self.iterations = self.setups = 0

    def use(self, operator: "PETSc.Mat", approximation: Callable[[], "PETSc.Mat"]) -> None:
        """Move to a new system. `approximation` is called if a new preconditioner is needed."""
        self._operator, self._approximation, self._fresh = operator, approximation, False

    def expire(self) -> None:
        """Renew the preconditioner before the next solve."""
        self._wasted = self._methods[0].setup

    def leave_short_steps(self) -> None:
        if self._methods[0] is _INCOMPLETE:
            self._next_method()

    def solve(
        self, right: Array, rtol: float, atol: float = 0, guess: Array | None = None
    ) -> Array:
        """A symmetric solver measures the error's energy, the other the residual's length."""
        b = as_vector(self._space.comm, right)
        x = b.duplicate()
        while True:
            method = self._methods[0]
            if self._ksp is None or (not self._fresh and self._wasted >= method.setup):
                self._set_up(method)
            x.array_w[:] = 0 if guess is None else guess
            limit = method.iterations if self._fresh else self._usual + method.setup
            self._ksp.setOperators(self._operator, self._matrix)
            self._ksp.setInitialGuessNonzero(guess is not None)
            self._ksp.setTolerances(rtol, atol, 1e300, self._allowed or limit)
            self._ksp.solve(b, x)
            count, reason = self._ksp.getIterationNumber(), self._ksp.getConvergedReason()
            self.iterations += count
            if reason > 0 and np.isfinite(x.norm()):
                self._usual = max(count, 1) if self._fresh else self._usual
                self._wasted += max(count - self._usual, 0)
                return x.array.copy()
            if not self._fresh:
                self.expire()
            elif len(self._methods) > 1:
                self._next_method()
            else:
                raise ComputationError(
                    f"A linear solve did not converge (PETSc's reason {reason}, after {count} "
                    f"iterations). Try another mesh, or the PETSc option -{self._prefix}pc_type."
                )

    def _next_method(self) -> None:
        self._methods.pop(0)
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp = None

    def _set_up(self, method: _Method) -> None:
        self._matrix = self._approximation()
        if self._ksp is None:
            self._ksp = PETSc.KSP().create(self._space.comm)
            self._ksp.setOptionsPrefix(self._prefix)
        options = PETSc.Options(self._prefix)
        krylov = {"ksp_type": "cg", "ksp_norm_type": "natural"} if self._symmetric else {}
        ours: dict[str, Any] = {"ksp_type": "fgmres", "ksp_gmres_modifiedgramschmidt": "", **krylov}
        if "pc_type" not in options:
            ours |= method.options
            if method is _MUMPS:
                ours["mat_mumps_icntl_7"] = (
                    _AUTOMATIC if self._space.dimension == 3 else _MINIMUM_DEGREE
                )
                ours["pc_type"] = "cholesky" if self._symmetric else "lu"
        elif self._space.comm.size > 1:
            ours["pc_factor_mat_solver_type"] = "mumps"
        # A preconditioner of the user's own gets as many iterations as they allow.
        self._allowed = options.getInt("ksp_max_it", 10_000 * ("pc_type" in options))
        ours = {key: value for key, value in ours.items() if key not in options}
        for key, value in ours.items():
            options[key] = value
        try:
            self._ksp.setOperators(self._operator, self._matrix)
            if not self._ksp.getType():
                self._ksp.setFromOptions()
            self._ksp.getPC().setReusePreconditioner(False)
            self._ksp.setUp()
            self._ksp.getPC().setUpOnBlocks()
            self._ksp.getPC().setReusePreconditioner(True)
        finally:
            for key in ours:
                del options[key]
        self._fresh, self._wasted = True, 0
        self.setups += 1
