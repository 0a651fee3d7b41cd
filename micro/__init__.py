"""The particles behind the equation, and finite Markov chains."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from micro.chainfile import read_chain
    from micro.configurations import chain_of
    from micro.deviations import Level2
    from micro.ensemble import Ensemble
    from micro.markov import Chain
    from micro.modes import Spectrum
    from micro.simulation import simulate

__all__ = ["Chain", "Ensemble", "Level2", "Spectrum", "chain_of", "read_chain", "simulate"]
_HOMES = {
    "Chain": "markov",
    "Ensemble": "ensemble",
    "Level2": "deviations",
    "Spectrum": "modes",
    "chain_of": "configurations",
    "read_chain": "chainfile",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the commands start quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'micro' has no attribute {name!r}")
    return getattr(import_module(f"micro.{_HOMES[name]}"), name)
