"""The drift E = −∇V + F of a case, on the mesh."""

from dataclasses import dataclass

import numpy as np

from hydro.model.case import Case
from hydro.model.errors import InputError
from hydro.model.formula import Array
from hydro.parallel import largest, smallest
from hydro.space.gradient import Slots
from hydro.space.sampling import at_points, at_unknowns

RESOLVED = 8.0  # kT per cell, beyond which exponentials of V are tempered
DEPTH = 600.0  # kT above the minimum, beyond which e^{−V} is too small for double precision
_MAX_FORCE = 1e100


@dataclass(frozen=True)
class Drift:
    """V on points; on slots, the part of F that is e^V times a field without divergence; and the
    rest of F, on points."""

    potential: Array
    stirring: Array | None = None
    force: Array | None = None
    notes: tuple[str, ...] = ()

    def drive(self, slots: Slots) -> Array:
        """All of F, on slots."""
        drive = np.zeros(slots.weights.size) if self.stirring is None else self.stirring
        return drive if self.force is None else drive + slots.components(list(self.force))


def drift_of(case: Case, slots: Slots) -> Drift:
    space, drive = slots.space, case.drive
    potential = space.spread(at_unknowns(space, case.potential))
    at_slots = slots.mean @ potential
    parts, notes = [], []
    if drive.rotation:
        lowest = smallest(space.comm, potential)
        # Raising a node that lies far below its neighbours keeps e^V curl e^{−V} of ordinary size.
        around = space.maximum_over_cells(potential[space.cells].max(axis=1, keepdims=True))
        reach = RESOLVED * space.degree
        height = np.maximum(potential, space.spread(around) - reach) - lowest
        weight = np.exp(-np.minimum(height, DEPTH))
        curl = slots.curl([-strength * weight for strength in drive.rotation])
        curl[at_slots - lowest > DEPTH + 2 * reach] = 0  # only rounding is left of it there
        parts.append(_times_exp(curl, at_slots - lowest))
        if largest(space.comm, potential) > lowest + DEPTH:
            notes.append(f"The rotation is off where V is over {DEPTH:g} kT above its minimum.")
    if drive.stream:
        parts.append(_times_exp(slots.curl([at_points(space, s) for s in drive.stream]), at_slots))
    if drive.current:
        uniform = slots.components([np.full(potential.size, c) for c in drive.current])
        parts.append(_times_exp(uniform, at_slots))
    if parts and not largest(space.comm, np.abs(parts)) < _MAX_FORCE:
        raise InputError(
            f"{case.name}: [drive] gives a force above {_MAX_FORCE:g}. A current or a stream is "
            "multiplied by e^V: scale it down, or subtract a constant from the potential."
        )
    force = np.array([at_points(space, f) for f in drive.force]) if drive.force else None
    return Drift(potential, np.sum(parts, axis=0) if parts else None, force, tuple(notes))


def _times_exp(values: Array, exponent: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return np.sign(values) * np.exp(np.log(np.abs(values)) + exponent)
