"""Find the steady state, the slow modes, the gap and the variances, for a case and its twin."""

import sys
from collections.abc import Sequence

from hydro.command import figure, point_to, solver_parser, tried_case
from hydro.output.console import Console, exit_status, folder_from


def main(arguments: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _run(arguments))


def _run(arguments: Sequence[str] | None) -> None:
    parser = solver_parser("hydro.spectrum", __doc__)
    parser.add_argument("--count", type=int, default=6, metavar="N", help="eigenvalues to find (6)")
    options = parser.parse_args(arguments)
    case, console = tried_case(options), Console(options.quiet)
    folder = folder_from(options, case)

    from hydro.spectra import slow_modes

    summary = slow_modes(case, options.count, out=folder, check=options.check).summary
    console.warn(summary["notes"])
    pairs = zip(summary["eigenvalues"], summary["eigenvalues_reversible"], strict=True)
    listed = [(f"{re:.8g}{f' {im:+.8g} i' if im else ''}", twin[0]) for (re, im), twin in pairs]
    console.table([("eigenvalue", "twin's"), *listed], digits=8)
    rows: list[Sequence[object]] = [("", "driven", "twin", "gain")]
    for title, key, *name in (
        ("gap", "gap"),
        ("relaxation time", "relaxation_time"),
        *((f"variance of {name}", "variance", name) for name in case.observables),
    ):
        keys = key, f"{key}_reversible"
        driven, twin = (summary[k][name[0]] if name else summary[k] for k in keys)
        gain = driven / twin if key == "gap" else twin / driven if driven > 1e-25 else None
        rows.append((title, *(figure(summary, k, *name) for k in keys), gain and f"{gain:.4g}"))
    rows += [
        (f"steady {name}", figure(summary, "steady", name), "", "") for name in case.observables
    ]
    rows += [
        (key.replace("_", " "), figure(summary, key), "", "")
        for key in ("dissipation", "peak_force")
    ]
    console.table(rows, digits=10)
    point_to(console, folder, ("overview.png", "fields.pvd", "summary.json"))


if __name__ == "__main__":
    sys.exit(main())
