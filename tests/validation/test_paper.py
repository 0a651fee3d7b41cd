"""The study's bookkeeping, on ensembles that are far thinner than its own."""

import pytest
from matplotlib.figure import Figure

import hydro
import micro
from validation.paper import double_well
from validation.paper.ring import run_ring


def test_the_ring_reproduces_the_reference_and_the_overshoot():
    ring = run_ring(lambda _, case, sites, runs: micro.simulate(case, sites, 6, seed=1), quick=True)
    rows = {row.quantity: row for row in ring.rows()}
    assert rows["ring, driven: energy at t = 0.01"].equation == pytest.approx(-1.333542, abs=1e-3)
    peak, end = (rows[f"ring, reversible: entropy at {t}"] for t in ("its overshoot", "the end"))
    assert peak.equation > end.equation + 0.1
    assert all(abs(row.particles - row.equation) < 5 * row.error < 0.2 for row in rows.values())
    ring.draw(Figure())


def test_table_1_has_the_printed_the_solved_and_the_simulated_figures(monkeypatch):
    def thin_ensemble(_, case, sites, runs):
        return micro.simulate(hydro.load(case, {"initial.mass": 400 / sites**2}), sites, 4, seed=1)

    monkeypatch.setattr(double_well, "PRINTED", {"k": double_well.PRINTED["k"]})
    well = double_well.run_double_well(thin_ensemble, quick=True)
    rows = list(well.rows())
    assert [row.paper for row in rows] == pytest.approx([0.595, 1.83, 0.325, 1.79])
    reference = [0.5925, 0.5925 / 0.3290, 0.3219, 0.3219 / 0.1794]
    assert [row.equation for row in rows] == pytest.approx(reference, rel=0.01)
    assert all(abs(row.particles - row.equation) < 4 * row.error < row.equation for row in rows)
    well.draw_snapshots(Figure())
