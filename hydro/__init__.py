"""The hydrodynamic equation of interacting particles: ∂ₜρ = Δφ(ρ) − ∇·(φ(ρ)E).

The names here are the public API. They load on first use, so that reading a case does not start
DOLFINx.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydro.model.case import Case as Case
    from hydro.model.casefile import load as load
    from hydro.model.document import built_in_cases as built_in_cases
    from hydro.model.errors import ComputationError as ComputationError
    from hydro.model.errors import InputError as InputError
    from hydro.optimiser.best import Optimum as Optimum
    from hydro.optimiser.best import best_drive as best_drive
    from hydro.rates import Level1 as Level1
    from hydro.rates import Rates as Rates
    from hydro.rates import level1 as level1
    from hydro.rates import rate_functions as rate_functions
    from hydro.relaxation import Solution as Solution
    from hydro.relaxation import solve as solve
    from hydro.spectra import Spectrum as Spectrum
    from hydro.spectra import slow_modes as slow_modes
    from hydro.theory.action import action as action

_HOMES = {
    "Case": "model.case",
    "load": "model.casefile",
    "built_in_cases": "model.document",
    "ComputationError": "model.errors",
    "InputError": "model.errors",
    "Solution": "relaxation",
    "solve": "relaxation",
    "Spectrum": "spectra",
    "slow_modes": "spectra",
    "Optimum": "optimiser.best",
    "best_drive": "optimiser.best",
    "Rates": "rates",
    "rate_functions": "rates",
    "Level1": "rates",
    "level1": "rates",
    "action": "theory.action",
}
__all__ = list(_HOMES)

# With more ranks than cores, MPICH's busy waiting starves the very rank that it waits for.
if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    os.environ.setdefault("MPIR_CVAR_POLLS_BEFORE_YIELD", "10")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hydro' has no attribute {name!r}")
    return getattr(import_module(f"hydro.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
