"""The steady state of the solver's own operator."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hydro.model.errors import ComputationError, InputError
from hydro.model.formula import Array
from hydro.model.fugacity import Fugacity
from hydro.parallel import largest, peak, total
from hydro.solvers.preconditioners import is_direct
from hydro.solvers.resolvent import UNRESOLVED, Resolvent
from hydro.space.drift import DEPTH
from hydro.space.nodes import Space
from hydro.space.transport import Transport

_BALANCED = 1e-11  # of the flux through a node: rounding, with room for a potential of 1000 kT
_REFINEMENTS, _SETTLED = 5, 1e-8
_LONG = 1e-8  # a step of 10⁸ jumps
_RTOL = 1e-12
_NOTICEABLE = 1e-6  # a departure
_NOISE = 1e-6  # of the largest φ̄: a dip below zero that is no more than a tail's error


class _OutOfReach(Exception):
    """The drive hardly touches e^{−V}, but a barrier is too high to tell how the wells share."""


@dataclass(frozen=True)
class Steady:
    """`departure` is the share of φ̄ that lies elsewhere than e^{−V} would put it, and
    `is_gibbs` says that there is none, to round-off. `is_resolved` is False in tails that lie too
    deep for the solve."""

    log_fugacity: Array
    density: Array
    is_gibbs: bool
    departure: float
    is_resolved: Array
    notes: tuple[str, ...]


def steady_state(
    transport: Transport, potential: Array, law: Fugacity, held: Array, mass: float, name: str
) -> Steady:
    """Solve Aφ̄ = 0, with φ̄ = `held` on reservoirs, or else with the given mass."""
    space = transport.space
    if space.is_closed:
        gibbs = -potential - largest(space.comm, -potential)
    else:
        level = np.log(held[space.fixed]) + potential[space.fixed]
        gibbs = largest(space.comm, level) - potential
    is_gibbs = _is_balanced(transport, gibbs, held)
    log_fugacity, least, notes = gibbs, -math.inf, []
    try:
        if not is_gibbs:
            log_fugacity, least = _solve(transport, gibbs, held)
    except _OutOfReach:
        notes.append(
            "The drive meets a wall far out in the tails. A barrier is too high to resolve how "
            "that shifts mass between wells, so the steady state is taken as e^(-V)."
        )
    near_tail = space.spread(log_fugacity <= least)[space.cells].any(axis=1, keepdims=True)
    is_resolved = space.maximum_over_cells(near_tail.astype(float)) == 0
    shapes = [np.exp(f - largest(space.comm, f)) for f in (log_fugacity, gibbs)]
    departure = space.integral(np.abs(np.subtract(*(s / space.integral(s) for s in shapes)))) / 2
    if departure > _NOTICEABLE:
        cause = "The drive moves" if space.is_closed else "The reservoirs or the drive move"
        notes.append(
            f"{cause} the steady state away from e^(-V), by {100 * departure:.2g}% of its weight. "
            "The reversible twin has the moved steady state."
        )
    ceiling = math.inf if law.is_linear else math.log(law(np.array([law.largest]))[0])
    if space.is_closed:
        log_fugacity = _with_mass(space, law, log_fugacity, mass)
    if largest(space.comm, log_fugacity) > min(ceiling, DEPTH):
        if law.is_linear:
            raise InputError(f"{name}: the steady density overflows. Lower the reservoirs.")
        law.require(math.inf, f"{name}: the steady state")
    density = np.exp(law.log_density(log_fugacity))
    return Steady(log_fugacity, density, is_gibbs, departure, is_resolved, tuple(notes))


def _is_balanced(transport: Transport, gibbs: Array, held: Array) -> bool:
    space = transport.space
    height = gibbs - largest(space.comm, gibbs)
    fugacity = np.exp(height)
    through = space.collect(
        abs(transport.difference).T @ (abs(transport.flux) @ space.spread(fugacity))
    )
    excess = np.abs(transport(fugacity)) - _BALANCED * through
    mismatch = np.abs(np.log(held[space.fixed]) - gibbs[space.fixed]) - _BALANCED
    return largest(space.comm, np.append(excess[height > -DEPTH / 2], mismatch)) <= 0


def _solve(transport: Transport, gibbs: Array, held: Array) -> tuple[Array, float]:
    """log φ̄, and the level below which it is not resolved."""
    space = transport.space
    fugacity = _closed(transport, gibbs) if space.is_closed else _open(transport, held)
    top = largest(space.comm, fugacity)
    in_cells = space.spread(fugacity)[space.cells]
    noise = largest(space.comm, np.abs(in_cells[(in_cells < 0).any(axis=1)]))
    if largest(space.comm, -fugacity) > _NOISE * top:
        raise ComputationError(
            "The steady state is negative in places: the mesh does not resolve it. "
            "Use more cells, or degree 1."
        )
    # Below what the solve or the mesh resolves, the tail goes on as e^{−V}: noise there would
    # give the twin wells that it does not have.
    least = max(top * (1e-280 if is_direct(space) else 10 * _RTOL), min(noise, 100 * _NOISE * top))
    tail = np.minimum(gibbs - largest(space.comm, gibbs) + math.log(top), math.log(least))
    known = (fugacity > least) | space.fixed
    return np.where(known, np.log(np.where(known, fugacity, 1)), tail), math.log(least)


def _open(transport: Transport, held: Array) -> Array:
    resolvent = Resolvent(transport).update(0, np.ones(held.size))
    return _refined(transport, resolvent, held + resolvent.solve(transport(held), _RTOL))


def _closed(transport: Transport, gibbs: Array) -> Array:
    space, ones, guess = transport.space, np.ones(gibbs.size), np.exp(gibbs)
    # The sink must lie where the density is high, which one long implicit step shows.
    shift = _LONG * total(space.comm, transport.escape @ guess) / space.integral(guess)
    change = Resolvent(transport).update(shift, ones).solve(transport(guess, exact=True), 1e-4)
    sink = peak(space.comm, guess + change)
    try:
        resolvent = Resolvent(transport).update(0, ones, sink)
        return _refined(transport, resolvent, resolvent.solve(sink * transport.escape, _RTOL))
    except ComputationError:
        if space.integral(np.abs(change)) > _RTOL * space.integral(guess):
            raise
    raise _OutOfReach


def _refined(transport: Transport, resolvent: Resolvent, fugacity: Array) -> Array:
    """The trickle over a barrier, which sets the weights of the wells, is lost in the residual of
    a first solve. It shows in the next, whose right side is that residual."""
    space = transport.space
    resolvent.solve(space.weights, 1e-6)  # fails if a well is cut off beyond double precision
    for _ in range(_REFINEMENTS):
        change = resolvent.solve(transport(fugacity, exact=True), _RTOL)
        fugacity = fugacity + change
        if space.integral(np.abs(change)) < _SETTLED * space.integral(np.abs(fugacity)):
            return fugacity
    raise ComputationError(UNRESOLVED)


def _with_mass(space: Space, law: Fugacity, log_fugacity: Array, mass: float) -> Array:
    """Scale φ̄ to hold `mass`. Past the law's range the result is too, and is then refused."""
    shape = log_fugacity - largest(space.comm, log_fugacity)

    def excess(level: float) -> float:
        return math.log(space.integral(np.exp(law.log_density(shape + level))) / mass)

    if law.is_linear:
        return shape - excess(0)
    # The peak density lies between the mean and what one node would need to hold everything.
    mean = mass / space.integral(np.ones(space.size))
    most = min(largest(space.comm, 2 * mass / space.weights), law.largest)
    low, high = np.log(law(np.array([min(mean, most) / 2, most])))
    return shape + (brentq(excess, low, high, xtol=1e-15) if excess(high) > 0 else DEPTH)
