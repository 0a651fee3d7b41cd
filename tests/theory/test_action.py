import numpy as np
import pytest

import hydro


def relaxation(degree, **settings):
    times = 0.05 * np.linspace(0, 1, 101)[1:] ** 2
    common = {"domain.cells": 24 // degree, "domain.degree": degree, "time.end": 0.05}
    common |= {
        "time.outputs": times,
        "time.tolerance": 1e-7,
        "output.fields": 101,
        "output.rate": False,
    }
    case = hydro.load("stirred-square", common | settings)
    result = hydro.solve(case)
    return case, np.array(case.times), [result.snapshots[t]["rho"] for t in case.times], result


@pytest.mark.parametrize("degree", [1, 4])
def test_a_solution_costs_nothing_but_does_under_the_twin(degree):
    case, times, path, _ = relaxation(degree)
    assert hydro.action(case, times, path) < 1e-7
    assert hydro.action(case, times, path, reversible=True) > 0.05


@pytest.mark.parametrize("degree", [1, 4])
def test_a_reversible_relaxation_run_backwards_costs_the_quasipotential(degree):
    case, times, path, result = relaxation(degree, drive=None)
    quasipotential = result.observables["quasipotential"]
    cost = hydro.action(case, -times[::-1], path[::-1])
    assert cost == pytest.approx(quasipotential[0] - quasipotential[-1], rel=2e-4)


def test_holding_a_density_costs_its_rate():
    case = hydro.load("ring", {"domain.degree": 4, "domain.cells": 50})
    path = ["1 + 0.5*cos(2*pi*x)", lambda x: 1 + 0.5 * np.cos(2 * np.pi * x[0])]
    assert hydro.action(case, [0, 2], path) == pytest.approx(2 * 3399.08095753, rel=1e-8)


def test_making_mass_is_impossible():
    assert hydro.action(hydro.load("ring"), [0, 1], ["1", "2"]) == np.inf


@pytest.mark.parametrize(
    ("times", "path"), [([0, 0], ["1", "1"]), ([0, 1], ["1"]), ([0, 1], ["1", "x - 0.5"])]
)
def test_a_malformed_path_is_refused(times, path):
    with pytest.raises(hydro.InputError):
        hydro.action(hydro.load("ring"), times, path)
