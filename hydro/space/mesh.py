"""The distributed DOLFINx mesh of a case."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from hydro.model.case import Box, Case
from hydro.model.errors import InputError
from hydro.model.formula import Array
from hydro.output.fields import lattice_cells
from hydro.parallel import together

_BYTES_PER_UNKNOWN = 1000  # below what any command needs, so only a hopeless size is refused
_SIMPLICES = ("interval", "triangle", "tetrahedron")
_TENSORS = ("interval", "quadrilateral", "hexahedron")


def create_mesh(case: Case, comm: MPI.Comm) -> tuple[Any, Mapping[str, Array]]:
    """The mesh and, if it is from a file, each reservoir's facets as input vertex numbers."""
    _check_size(case, comm)
    if isinstance(case.domain, Box):
        return _box(case.domain, comm), {}
    from hydro.model.meshfile import read_mesh

    shape = (_SIMPLICES if case.degree == 1 else _TENSORS)[case.dimension - 1]
    corners = case.dimension + 1 if case.degree == 1 else 2**case.dimension
    points, cells = np.empty((0, case.dimension)), np.empty((0, corners), dtype=np.int64)
    facets = None
    with together(comm):
        if comm.rank == 0:
            whole = read_mesh(case.domain, case.degree)
            points, cells = whole.points, whole.cells
            facets = {name: whole.boundaries[name] for name in case.reservoirs}
    return _create(comm, shape, points, cells, None), comm.bcast(facets)


def _box(box: Box, comm: MPI.Comm) -> Any:
    """Each rank makes one block of cells, so no rank sees them all and none are moved."""
    blocks = [1] * len(box.cells)
    remaining = comm.size
    for factor in range(2, comm.size + 1):
        while remaining % factor == 0:
            remaining //= factor
            blocks[int(np.argmax(np.divide(box.cells, blocks)))] *= factor
    here = np.unravel_index(comm.rank, blocks)
    spans = [
        np.arange(n * i // parts, n * (i + 1) // parts + 1)
        for n, i, parts in zip(box.cells, here, blocks, strict=True)
    ]
    shape = [n + 1 for n in box.cells]
    cells = lattice_cells(np.ravel_multi_index(np.ix_(*spans), shape))
    count = math.prod(shape)
    mine = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    axes = zip(box.bounds, shape, np.unravel_index(mine, shape), strict=True)
    points = np.stack([np.linspace(*bounds, n)[index] for bounds, n, index in axes], axis=1)

    def stay(*_: Any) -> Any:
        return dolfinx.cpp.graph.AdjacencyList_int32(np.full(len(cells), comm.rank, np.int32))

    return _create(comm, _TENSORS[len(shape) - 1], points, cells, stay)


def _create(comm: MPI.Comm, shape: str, points: Array, cells: Array, partitioner: Any) -> Any:
    element = basix.ufl.element("Lagrange", shape, 1, shape=(points.shape[1],))
    cells = np.ascontiguousarray(cells, dtype=np.int64)
    return dolfinx.mesh.create_mesh(comm, cells, element, np.array(points, order="C"), partitioner)


def _check_size(case: Case, comm: MPI.Comm) -> None:
    domain, dimension = case.domain, case.dimension
    if isinstance(domain, Box):
        key, cells = "cells", math.prod(domain.cells)
        unknowns = cells * case.degree**dimension
    else:
        key, cells = "mesh", domain.cell_count * 2 ** (dimension * domain.refine)
        unknowns = cells * case.degree**dimension // math.factorial(dimension)
    if cells < comm.size:
        raise InputError(
            f"{case.name}: [domain] {key} gives {cells} cell(s) for {comm.size} ranks. "
            "Use fewer ranks, or more cells."
        )
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    needed, memory = unknowns * _BYTES_PER_UNKNOWN, machines * comm.allreduce(_memory(), MPI.MAX)
    if needed > memory:
        raise InputError(
            f"{case.name}: [domain] {key} gives about {unknowns:,} unknowns, which need over "
            f"{needed / 1e9:.0f} GB, and there are {memory / 1e9:.0f} GB. "
            "Use fewer cells, or more machines."
        )


def _memory() -> int:
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):  # a container may allow less
        return min(installed, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return installed
