"""The system (σM − A·diag φ′) x = b, which time steps, the steady state and the spectrum share."""

import math
from collections.abc import Callable
from typing import Any
from weakref import proxy

import numpy as np
from petsc4py import PETSc

from hydro.errors import ComputationError, MeshTooCoarse
from hydro.linalg.krylov import Krylov, shell
from hydro.linalg.preconditioners import Kind, is_direct, is_small
from hydro.parallel import largest, total
from hydro.space.assembly import as_vector, times
from hydro.space.transport import LinearFlow
from hydro.types import Array

_EPSILON = float(np.finfo(float).eps)
_SLOW = 1e-9  # a shift this far below the fastest rate feels the rounding of the matrix
_FIRMING = 1e-14  # on the preconditioner's diagonal: just above its rounding
_TRUSTED = 1e-7  # the largest share of b that rounding may account for
_LEAK = 1e-3  # of a solve's tolerance: what rounding may leak without mattering
_REFINEMENTS, _SETTLED = 6, 1e-8  # at most so many, until one changes this share of the solution


class Unresolved(ComputationError):
    def __init__(self, advice: str = "") -> None:
        fault = "Double precision cannot resolve the slowest rate: it is too far below the fastest."
        super().__init__(f"{fault} Lower the barrier, or use fewer cells. {advice}".strip())


class Resolvent:
    """Nodes on a reservoir get x = 0. With σ = 0 in a closed domain, name a `sink` for the mass."""

    def __init__(self, transport: LinearFlow, kind: Kind = "precise") -> None:
        self._transport, self._space = transport, transport.space
        self._krylov = Krylov(self._space, "hydro_", kind)
        self._matrix = transport.matrix.duplicate()
        self._frozen: Any = None
        self._tolerated_leak = 0.0
        self._frozen_shift, self._is_updated = 0.0, kind == "short steps"

    def update(
        self,
        shifts: float | Array,
        slope: Array,
        sink: Array | None = None,
        operator: LinearFlow | None = None,
    ) -> "Resolvent":
        """σ may differ by node. `sink` marks one node, where x is then 0 if b sums to zero.

        `operator` is a new A, with entries in the same places.
        """
        transport = self._transport = operator or self._transport
        space, matrix = self._space, self._matrix
        shift = largest(space.comm, shifts) if isinstance(shifts, np.ndarray) else shifts
        escape = self._escape = transport.escape * slope
        fastest = largest(space.comm, escape / space.weights)
        self.is_slow = shift < _SLOW * fastest
        diagonal = np.where(space.fixed, fastest or 1.0, shifts) * space.weights
        diagonal = diagonal if sink is None else diagonal + sink * escape
        transport.matrix.copy(matrix, PETSc.Mat.Structure.SAME)
        matrix.diagonalScale(None, as_vector(space.comm, -slope))
        matrix.setDiagonal(as_vector(space.comm, diagonal + escape))

        this = proxy(self)  # a cycle of references would keep the factors alive for too long

        def approximation() -> "PETSc.Mat":
            if not (this.is_slow or this._is_updated):
                return matrix
            frozen = this._frozen = this._frozen or matrix.duplicate()
            this._frozen_shift = shift
            matrix.copy(frozen, PETSc.Mat.Structure.SAME)
            if this.is_slow:  # keeps rounding from making a pivot zero or negative
                frozen.setDiagonal(as_vector(space.comm, diagonal + escape * (1 + _FIRMING)))
            return frozen

        def exact(x: Array) -> Array:
            if this._tolerated_leak and (product := this._unless_leaky(x)) is not None:
                return product
            return diagonal * x - transport(slope * np.where(space.fixed, 0, x), exact=True)

        self._krylov.suit(shift / fastest if fastest else math.inf)
        if not self._frozen_shift / 2 < shift < 2 * self._frozen_shift:
            self._krylov.expire()
        self._krylov.use(shell(space, exact) if self.is_slow else matrix, approximation)
        return self

    def _unless_leaky(self, x: Array) -> Array | None:
        """The matrix's quicker product, if the mass that its rounding leaks is far too little to
        matter. Once it is not, no more are tried in this solve."""
        comm, product = self._space.comm, times(self._matrix, x)
        through, moved = total(comm, [np.abs(x) @ np.abs(self._escape), np.abs(product).sum()])
        if _EPSILON * through <= self._tolerated_leak * moved:
            return product
        self._tolerated_leak = 0.0
        return None

    def refresh(self) -> None:
        """Use no old factors. With them a solve is right only where its solution is large."""
        self._krylov.suit(0)
        self._krylov.expire()

    def refined(self, residual: Callable[[Array], Array], guess: Array, rtol: float) -> Array:
        """Solve for the exact `residual` of the solution so far, until that changes nothing.

        The trickle over a barrier, which sets the weights of the wells, is lost in the residual of
        a first solve. It shows in the next, whose right side is that residual.
        """
        for _ in range(_REFINEMENTS):
            change = self.solve(residual(guess), rtol)
            guess = guess + change
            moved, size = self._space.integral(np.abs([change, guess]))
            if moved <= _SETTLED * size:
                return guess
        raise Unresolved

    def solve(self, right: Array, rtol: float) -> Array:
        space = self._space
        right = np.where(space.fixed, 0.0, right)
        self._tolerated_leak = 0.0 if is_small(space) else _LEAK * rtol
        try:
            solution = self._krylov.solve(right, rtol)
        except MeshTooCoarse:
            if self.is_slow and is_direct(space):  # with exact factors only rounding can stall it
                raise Unresolved from None
            raise
        if self.is_slow:
            moving = np.abs(solution) @ np.abs(self._escape)
            through, given = total(space.comm, [moving, np.abs(right).sum()])
            if _EPSILON**2 * through > _TRUSTED * given:
                raise Unresolved
        return np.where(space.fixed, 0.0, solution)
