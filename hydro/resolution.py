"""The error of a result, estimated by repeating it on a finer mesh."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hydro.model.case import Box, Case
from hydro.model.casefile import TOLERANCES, load

_FINER = 1.5  # cells along each axis of a box; a mesh from a file can only be halved
_SAFETY = 1.25


def with_errors(
    summary: Mapping[str, Any],
    keys: Iterable[str],
    case: Case,
    compute: Callable[[Case], Mapping[str, Any]],
) -> dict[str, Any]:
    """`summary` with `errors`, which has the shape of the figures under `keys`.

    It assumes only second order, which holds at every degree even if V has a kink.
    """
    settings: dict[str, Any] = {"output.fields": 0, "output.rate": False}
    settings["time.tolerance"] = max(case.tolerance / 10, TOLERANCES[0])
    if isinstance(case.domain, Box):
        ratio, settings["domain.cells"] = _FINER, [math.ceil(_FINER * n) for n in case.domain.cells]
    else:
        ratio, settings["domain.refine"] = 2, case.domain.refine + 1
    finer = compute(load(case, settings))

    def error(value: Any, better: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: error(entry, better[name]) for name, entry in value.items()}
        if isinstance(value, list):
            return list(map(error, value, better))
        if value is None or better is None:
            return None
        return _SAFETY * abs(value - better) / (1 - ratio**-2)

    errors = {key: error(summary[key], finer[key]) for key in keys if key in summary}
    return {**summary, "errors": errors}
