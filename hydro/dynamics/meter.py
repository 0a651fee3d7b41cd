"""The current through each gate as a run goes on, and all that has crossed it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hydro.dynamics.gate_weights import GateWeights
from hydro.dynamics.problem import Problem
from hydro.dynamics.segment import Segment
from hydro.errors import ComputationError, Halted
from hydro.parallel import total
from hydro.types import TINY, Array

_TIMES, _WEIGHTS = np.polynomial.legendre.leggauss(3)  # of the highest order of a time step


class Meter:
    """Arrays have an entry for each gate."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space, self._gates = problem, problem.space, problem.gates
        self._is_reservoir = np.array([gate.is_reservoir for gate in self._gates.values()], bool)
        if not self._gates:
            return
        pairs = problem.pair_flux.pairs
        rises = np.array([g.step[pairs.head] - g.step[pairs.tail] for g in self._gates.values()])
        counted = np.flatnonzero(rises.any(axis=0))
        self._flux, self._rises = problem.pair_flux.among(counted), rises[:, counted]

    def currents(self, density: Array) -> Array:
        if not self._gates:
            return np.zeros(0)
        flux, nodal = self._flux, self._space.spread(density)
        ends = (flux.sites(nodal[nodes], None) for nodes in (flux.pairs.tail, flux.pairs.head))
        return total(self._space.comm, self._rises @ flux.flux(*ends))

    def at_start(self) -> dict[str, float]:
        """What the reservoirs give at once, as they impose their densities on the start."""
        space, imposed = self._space, self._problem.imposed
        return {
            name: -space.integral(gate.step[space.owned] * imposed) if gate.is_reservoir else 0.0
            for name, gate in self._gates.items()
        }

    def after(
        self, crossed: Mapping[str, float], segment: Segment, change: Array
    ) -> dict[str, float]:
        """`crossed` after a segment, over which the density has changed by `change`.

        It is empty if it is not known.
        """
        if not crossed:
            return {}
        start, duration = segment.samples[0], segment.end - segment.samples[0]
        if not self._problem.physics.is_linear:
            times = start + duration * (_TIMES + 1) / 2
            added = duration / 2 * _WEIGHTS @ [self.currents(segment.density(t)) for t in times]
        elif self._exact is not None:
            steady, spreadings = self._exact
            added = steady * duration - self._space.integral(spreadings * change)
        else:
            return {}
        # The time steps leave a small error in the sum, which the reservoirs share by their flows.
        shares = (np.abs(added) + TINY) * self._is_reservoir
        if shares.any():
            missing = self._space.integral(change) - added @ self._is_reservoir
            added = added + missing * (shares / shares.sum())
        return {name: crossed[name] + more for name, more in zip(self._gates, added, strict=True)}

    @cached_property
    def _exact(self) -> tuple[Array, Array] | None:
        """For independent particles, current + d/dt ∫gρ is constant. Their steps are too long for
        a quadrature. None if a barrier is too high to find g."""
        weights = GateWeights(self._problem, "plain")
        try:
            spreadings = [weights.spreading(gate) for gate in self._gates.values()]
        except Halted:
            raise
        except ComputationError:
            return None
        rises = map(weights.rise, self._gates.values(), spreadings)
        return np.array([weights.steady_current(rise) for rise in rises]), np.array(spreadings)
