"""The operator A of M dρ/dt = A φ(ρ): a flux that is linear in φ, and its divergence."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from hydro.model.formula import Array
from hydro.parallel import combine, largest, total
from hydro.space.drift import RESOLVED, Drift, unresolved
from hydro.space.gradient import MAX_EXPONENT, EdgeSlots, Slots, rows_of
from hydro.space.nodes import Space

_LAYER = 2.0  # the Péclet number, per node of a cell, above which a boundary layer is unresolved
_BRACED = 6.0  # kT above the lowest node of a cell, beyond which a node conducts no worse
_ROUNDING = 1e-10  # relative to the terms that cancel in an edge's weight


@dataclass(frozen=True)
class Transport:
    """A = differenceᵀ · flux. `is_markov` says that no rate between two nodes is negative."""

    space: Space
    difference: sparse.csr_array
    flux: sparse.csr_array
    is_markov: bool
    upwinded: float = 0.0  # the share of the mesh with added diffusion
    notes: tuple[str, ...] = ()

    def __call__(self, fugacity: Array, exact: bool = False) -> Array:
        """Aφ. Rounding in a flux moves mass but loses none, which a product with A would.

        With `exact`, adding up the fluxes loses none either. That costs more, and matters where
        mass crosses a barrier more slowly than rounding would leak it.
        """
        space = self.space
        flux = self.flux @ space.spread(fugacity)
        gain = self._exact_gain(flux) if exact else space.collect(self.difference.T @ flux)
        return gain if space.is_closed else np.where(space.fixed, 0.0, gain)

    def _exact_gain(self, flux: Array) -> Array:
        space, rows = self.space, self.difference
        widths, count = np.diff(rows.indptr), rows.shape[1]
        flows = rows.data * np.repeat(flux, widths)
        sources = np.repeat(rows.indices[rows.indptr[:-1]], widths)
        # Flows rounded to a common last place add up exactly, and the rest is tiny.
        offset = 4096 * largest(space.comm, np.abs(flows))
        coarse = (flows + offset) - offset
        high, low = (
            space.collect(
                np.bincount(rows.indices, part, count) - np.bincount(sources, part, count)
            )
            for part in (coarse, flows - coarse)
        )
        return high + low

    @cached_property
    def matrix(self) -> "PETSc.Mat":
        """A among the nodes that are not on a reservoir."""
        return self.space.matrix(self.difference.T.tocsr() @ self.flux)

    @cached_property
    def escape(self) -> Array:
        """Minus the diagonal of A."""
        return -self.matrix.getDiagonal().array


def transport_of(slots: Slots, drift: Drift) -> Transport:
    return _on_edges(slots, drift) if slots.space.degree == 1 else _galerkin(slots, drift)


def _galerkin(slots: Slots, drift: Drift) -> Transport:
    """∫ J·∇v with J = −e^{−V}∇w + φF, where w = φ e^V lies in the Lagrange space."""
    space, potential, drive = slots.space, drift.potential, drift.drive(slots)
    tilted = slots.tilted(slots.gradient, -(slots.mean @ potential), -potential)
    diffusivity = _layer_diffusivity(slots, drive, tilted)
    force = replace(drift, stirring=None).drive(slots)
    flux = sparse.diags_array(slots.weights * force) @ slots.mean
    # Nodes that weigh next to nothing beside the rest of their cell would leave slow false modes.
    lowest = np.minimum.reduceat(potential[tilted.indices], tilted.indptr[:-1])
    bracing = np.exp(slots.mean @ potential - lowest - _BRACED)
    flux -= sparse.diags_array(slots.weights * np.maximum(diffusivity, bracing)) @ tilted
    upwinded = slots.integral(diffusivity > 1) / slots.integral(np.ones(drive.size))
    difference = slots.gradient
    if drift.stirring is not None:
        ends, rates = _stirring_links(slots, drift.stirring, potential)
        difference = sparse.vstack(
            [difference, rows_of(np.array([-1, 1]), ends, potential.size)], "csr"
        )
        flux = sparse.vstack([flux, rows_of(rates, ends, potential.size)], "csr")
    return Transport(space, difference, flux, False, upwinded, _too_coarse(upwinded))


def _stirring_links(slots: Slots, stirring: Array, potential: Array) -> tuple[Array, Array]:
    """∫ w u·∇v as fluxes q (wᵢ + wⱼ)/2 between pairs of nodes, where u = e^{−V}F.

    This form is exactly skew. Under nodal quadrature the plain one is not, and can make modes grow.
    """
    plain = slots.gradient.T @ sparse.diags_array(slots.weights * stirring) @ slots.mean
    # plain[j, i] is q e^{Vᵢ} for the flow from i to j; the same q times e^{Vⱼ} goes with φⱼ.
    back = slots.tilted(plain.tocsr(), potential, potential)
    links = sparse.triu(plain - back.T, k=1, format="coo")
    head, tail = links.row, links.col
    rates = np.stack([links.data, links.data * np.exp(potential[head] - potential[tail])], axis=1)
    return np.stack([tail, head], axis=1), rates / 2


def _layer_diffusivity(slots: Slots, drive: Array, tilted: sparse.csr_array) -> Array:
    """1, except where the drive piles mass up in a layer too thin for the cell, as against a wall.

    Left alone, such a layer oscillates and grows. A drive that keeps e^{−V} has none.
    """
    space, cells = slots.space, slots.space.cells
    flux = slots.weights * drive
    net, passing = space.collect(flux @ tilted), space.collect(np.abs(flux) @ abs(tilted))
    # Measured against the whole cell, since a node where the flow stops has only rounding.
    net, passing = (space.spread(values)[cells] for values in (np.abs(net) * ~space.fixed, passing))
    piles = net.max(axis=1) > 1e-6 * passing.max(axis=1)
    extent = np.array([np.ptp(corners, axis=1) for corners in space.corners()])
    strongest = np.abs(drive).reshape(space.dimension, *cells.shape).max(axis=2)
    peclet = (extent * strongest).max(axis=0) / (_LAYER * space.degree)
    return np.tile(np.repeat(np.maximum(1, piles * peclet), cells.shape[1]), space.dimension)


def _too_coarse(upwinded: float) -> tuple[str, ...]:
    if not upwinded:
        return ()
    return (
        f"The mesh is too coarse for the drive, so diffusion was added on {100 * upwinded:.2g}% of "
        "it. Use more cells to remove it.",
    )


def _on_edges(slots: Slots, drift: Drift) -> Transport:
    """The flux along an edge is κ (wᵢ − wⱼ) + q (wᵢ + wⱼ)/2 with w = φ e^V, as two jump rates."""
    space = slots.space
    stirring = np.zeros(slots.weights.size) if drift.stirring is None else drift.stirring
    if isinstance(slots, EdgeSlots):
        ends, omega = slots.ends, slots.weights / slots.lengths**2
        q, scale, share = omega * slots.lengths * stirring, omega, np.ones(omega.size)
    else:
        ends, (omega, q, scale, copies) = _simplex_edges(slots, drift.potential, stirring)
        omega, q, scale, share = omega / copies, q / copies, scale / copies, 1 / copies
    tail, head = ends.T
    drop = fall = drift.potential[tail] - drift.potential[head]
    if drift.force is not None:  # in the exponent, so that a gradient gives its exact steady state
        along = (space.points[:, head] - space.points[:, tail]) * (
            drift.force[:, ends].mean(axis=2)
        )
        fall = drop + along.sum(axis=0)
    tilt = np.exp(np.clip(drop / 2, -MAX_EXPONENT, MAX_EXPONENT))
    forward, backward = omega * _rate(fall) + q * tilt / 2, omega * _rate(-fall) - q / tilt / 2
    # An edge of negative weight keeps it: added diffusion there would not vanish on refinement.
    obtuse = omega < -_ROUNDING * scale
    added = np.where(obtuse, 0, np.maximum(0, np.maximum(-forward / tilt, -backward * tilt)))
    rates = np.stack([forward + added * tilt, -(backward + added / tilt)], axis=1)
    edges, wrong, upwinded = total(
        space.comm, [share.sum(), share @ obtuse, share @ (added > 1e-6 * scale)]
    )
    notes = []
    if wrong:
        notes.append(
            f"The mesh is not Delaunay ({100 * wrong / edges:.2g}% of its edges have a negative "
            "weight), so the density may dip below zero: see min_density."
        )
    notes += _too_coarse(upwinded / edges)
    if (steepest := largest(space.comm, np.abs(fall))) > RESOLVED:
        notes.append(unresolved(steepest))
    count = space.points.shape[1]
    difference, flux = rows_of(np.array([-1, 1]), ends, count), rows_of(rates, ends, count)
    return Transport(space, difference, flux, not wrong, upwinded / edges, tuple(notes))


def _rate(fall: Array) -> Array:
    """e^{fall/2}, growing only linearly on a cliff; rate(f)/rate(−f) = e^f always."""
    height = np.abs(fall)
    downhill = np.exp(np.minimum(height, RESOLVED) / 2) * np.maximum(1, height / RESOLVED)
    return downhill * np.exp(np.minimum(fall, 0))


def _simplex_edges(slots: Slots, potential: Array, stirring: Array) -> tuple[Array, Array]:
    """The ends of each edge, and four sums: over all its cells, ω, q e^{V(middle)} and the size of
    the terms of ω; and the number of ranks that hold it.

    Each cell gives ω = −|T| ∇λᵢ·∇λⱼ and q = ω e^{−V}F·(xⱼ − xᵢ). In 2D that is the difference of
    the stream between circumcentres, and in any dimension the q sum to zero at each node.
    """
    space, cells = slots.space, slots.space.cells
    volumes = slots.weights[: len(cells)]
    reference = space.element.tabulate(1, space.element.points[:1])[1:, 0, :, 0]
    inverse = np.linalg.inv(space.jacobians(space.element.points)[:, 0])
    slopes = np.einsum("crx,rn->ncx", inverse, reference)
    drive, middle = stirring.reshape(space.dimension, -1), potential[cells].mean(axis=1)
    pairs, terms = [], []
    for i, j in itertools.combinations(range(cells.shape[1]), 2):
        swap = space.numbers[cells[:, i]] > space.numbers[cells[:, j]]
        tail, head = np.where(swap, cells[:, [j, i]].T, cells[:, [i, j]].T)
        omega = -volumes * (slopes[i] * slopes[j]).sum(axis=1)
        scale = volumes * np.linalg.norm(slopes[i], axis=1) * np.linalg.norm(slopes[j], axis=1)
        shift = np.minimum((potential[tail] + potential[head]) / 2 - middle, MAX_EXPONENT)
        along = (drive * (space.points[:, head] - space.points[:, tail])).sum(axis=0)
        pairs.append(tail.astype(np.int64) * potential.size + head)
        terms.append([omega, omega * along * np.exp(shift), scale])
    keys, edge = np.unique(np.concatenate(pairs), return_inverse=True)
    sums = [np.bincount(edge, term, keys.size) for term in np.concatenate(terms, axis=1)]
    ends = np.stack(np.divmod(keys, max(potential.size, 1)), axis=1).astype(cells.dtype)
    return ends, _across_ranks(space, ends, np.array([*sums, np.ones(keys.size)]))


def _across_ranks(space: Space, ends: Array, sums: Array) -> Array:
    shared_nodes = space.spread(space.collect(np.ones(space.points.shape[1]))) > 1
    shared = shared_nodes[ends].all(axis=1)
    keys = space.numbers[ends[shared]].astype(np.int64) @ [space.unknowns, 1]
    sums[:, shared] = combine(space.comm, keys, sums[:, shared].T, np.add).T
    return sums
