"""The hydrodynamic equation of interacting particles: ∂ₜρ = Δφ(ρ) − ∇·(φ(ρ)E).

The names here are the public API. They load on first use, so that reading a case does not start
DOLFINx.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydro.model.case import Case as Case
    from hydro.model.casefile import load as load
    from hydro.model.document import built_in_cases as built_in_cases
    from hydro.model.errors import ComputationError as ComputationError
    from hydro.model.errors import InputError as InputError
    from hydro.relaxation import Solution as Solution
    from hydro.relaxation import solve as solve

_HOMES = {
    "Case": "model.case",
    "load": "model.casefile",
    "built_in_cases": "model.document",
    "ComputationError": "model.errors",
    "InputError": "model.errors",
    "Solution": "relaxation",
    "solve": "relaxation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hydro' has no attribute {name!r}")
    return getattr(import_module(f"hydro.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
