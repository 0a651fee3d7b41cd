"""What one part of the benchmark found."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Target:
    """A figure that should be at least `bound`, or with `at_most`, no more than it."""

    what: str
    figure: float
    bound: float
    at_most: bool = False

    @property
    def is_met(self) -> bool:
        return self.figure <= self.bound if self.at_most else self.figure >= self.bound


@dataclass(frozen=True)
class Report:
    """`rows` are the measurements, all with the same keys. `notes` say what was left out."""

    rows: list[dict[str, Any]]
    targets: list[Target]
    notes: tuple[str, ...] = ()
