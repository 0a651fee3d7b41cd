"""Multigrid against the direct solver."""

import json

from mpi4py import MPI  # noqa: F401  It loads the library that PETSc links to.

import pytest

import hydro
from hydro.linalg import krylov, preconditioners

QUIET = {"errors": False, "rate": False, "fields": 0}
SCRIPT = """
import json, sys
import hydro
from mpi4py import MPI
from hydro.linalg import coarsening, krylov, preconditioners

BOXES = [
    {"box": [[0, 1]] * 3, "cells": [9, 8, 7], "periodic": ["y"]},
    {"box": [[0, 1], [0, 1]], "cells": [5, 13], "periodic": ["y"], "degree": 3},
]

def figures(domain, g, boundary):
    case = hydro.load({
        "domain": domain,
        "model": {"potential": "cos(3*x)*sin(2*pi*y)", "jump_rate": g},
        "drive": {"current": [0, 3, 0][: len(domain["box"])]},
        "boundary": boundary,
        "initial": {"density": "1 + x"},
        "time": {"end": 0.02, "outputs": 1, "tolerance": 1e-5},
        "output": {"errors": False},
    })
    table = hydro.solve(case).observables
    gap = [hydro.slow_modes(case, 1).summary["gap"]] if MPI.COMM_WORLD.size == 1 else []
    return [*table["energy"], *table["I2"], *gap]

def only(name):
    def methods(space, kind):
        return [m for m in preconditioners.methods(space, kind) if m.options["pc_type"] == name]
    return methods

cases = [(BOXES[0], "k", {}), (BOXES[1], "k**1.2", {"left": {"density": 1}})]
results = {"direct": [figures(*case) for case in cases]}
for dimension in (2, 3):
    preconditioners.DIRECT_UP_TO[dimension] = preconditioners._GEOMETRIC_FROM[dimension] = 0
    coarsening._COARSEST[dimension] = 60
for name in sys.argv[1:]:
    krylov.methods = only(name)
    results[name] = [figures(*case) for case in cases]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(results))
"""


@pytest.mark.parametrize(
    ("ranks", "names"), [(1, ["mg", "gamg"]), pytest.param(2, ["mg"], marks=pytest.mark.slow)]
)
def test_multigrid_agrees_with_the_direct_solver(ranks, names, launch):
    printed, errors = launch("-c", SCRIPT, *names, ranks=ranks).communicate(timeout=300)
    assert not errors
    results = json.loads(printed)
    for name in names:
        for found, expected in zip(results[name], results["direct"], strict=True):
            assert found == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_a_renewed_multigrid_is_as_good_as_the_first(monkeypatch):
    """If a level kept its old factors, the iterations would grow, and LU would take over."""
    set_up, used = krylov.Krylov._set_up, []

    def noted(solver, method):
        used.append(method.options["pc_type"])
        set_up(solver, method)

    monkeypatch.setattr(krylov.Krylov, "_set_up", noted)
    settings = {"model.jump_rate": "k**1.5", "time": {"end": 0.1, "outputs": 1, "tolerance": 1e-2}}
    hydro.solve(hydro.load("double-well", settings | {"output": QUIET}))
    assert used.count("mg") > 5
    assert used[-1] == "mg"


def test_steps_by_multigrid_keep_the_trickle_through_a_wall_that_coarse_lattices_miss(monkeypatch):
    case = {
        "domain": {"box": [[-1, 1], [-1, 1]], "cells": 72},
        "model": {"jump_rate": "k**1.5", "potential": "4*exp(-(x/0.04)**2)"},
        "initial": {"density": "20*exp(-40*((x - 0.5)**2 + y**2))"},
        "time": {"end": 1, "outputs": 4},
        "output": QUIET,
    }
    found = hydro.solve(hydro.load(case)).observables["x"]
    monkeypatch.setattr(krylov, "methods", lambda *_: [preconditioners._NATIVE_LU])
    expected = hydro.solve(hydro.load(case, {"time.tolerance": 1e-6})).observables["x"]
    assert 0.02 < expected[-1] < 0.4  # still crossing
    assert found == pytest.approx(expected, abs=1e-4)
