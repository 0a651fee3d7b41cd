"""The checkpoint: one line of JSON, then a key and a density for each unknown, in any order."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hydro.case.document import Source, map_files, map_functions
from hydro.case.function import wrap_function
from hydro.dynamics.problem import Problem
from hydro.errors import ComputationError, InputError
from hydro.parallel import combine, together
from hydro.readers.meshes.formats import bundle
from hydro.results.folder import unwritable
from hydro.space.nodes import Space
from hydro.types import Array

CHECKPOINT = "checkpoint.bin"
FORMAT = 1
_RECORD = np.dtype([("key", "<i8"), ("density", "<f8")])
_CHEAP_TO_REPEAT = 5.0  # seconds of a run: so little is not worth waiting for the disk
_MAY_CHANGE = (
    "[time]",
    "[domain] accuracy",
    "[domain] max_unknowns",
    "[output] errors",
    "[output] fields",
    "[output] plot",
)


def _digest(content: Path | bytes) -> str:
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(problem: Problem, with_parts: bool = True) -> dict[str, Any]:
    """The keys that a restart may not change, with each file stood for by its hash.

    `with_parts` adds the files that a mesh names. A checkpoint may have been written either way.
    """

    def sampled(function: Any) -> str:
        wrapped = wrap_function(function, "", problem.case.domain.bounds)
        values = ",".join(f"{value:.6g}" for value in wrapped.unchecked(wrapped.samples))
        return f"a function whose samples have SHA-256 {_digest(values.encode())}"

    def digest(source: Source) -> str:
        files: Iterable[Path | bytes]
        if isinstance(source, Path):
            files = bundle(source).values() if with_parts else [source]
        else:
            files = [source.text]
        return f"a file with SHA-256 {' and '.join(sorted(map(_digest, files)))}"

    def flatten(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in table.items():
            if isinstance(value, Mapping):
                yield from flatten(value, f"{prefix}{key}.")
            else:
                yield prefix + key, value

    document = map_functions(map_files(problem.case.document, digest), sampled)
    keys = (pair for name, table in document.items() for pair in flatten(table, f"[{name}] "))
    kept = {key: value for key, value in keys if not key.startswith(_MAY_CHANGE)}
    return kept | {"[output] rate": problem.case.rate, "the reversible twin": problem.is_twin}


def save(space: Space, folder: Path, header: Mapping[str, Any], density: Array) -> None:
    """Each rank writes its part of a scratch file, which then takes the old checkpoint's place."""
    comm, path, scratch = space.comm, folder / CHECKPOINT, folder / f".partial-{CHECKPOINT}"
    line = comm.bcast(json.dumps({"format": FORMAT, "unknowns": space.unknowns, **header}) + "\n")
    records = np.empty(space.size, _RECORD)
    records["key"], records["density"] = space.keys, density

    def write(mode: str, offset: int, data: bytes) -> None:
        try:
            with scratch.open(mode) as file:
                file.seek(offset)
                file.write(data)
                file.flush()
                if offset and header["seconds"] > _CHEAP_TO_REPEAT:
                    os.fsync(file.fileno())
        except OSError as error:
            raise unwritable(path, error) from None

    try:
        with together(comm):
            if comm.rank == 0:
                write("wb", 0, line.encode())
        with together(comm):
            write("r+b", len(line) + space.first * _RECORD.itemsize, records.tobytes())
    except ComputationError:
        with suppress(OSError):
            scratch.unlink()
        raise
    with together(comm):
        if comm.rank == 0:
            scratch.replace(path)


def read_header(folder: Path) -> dict[str, Any]:
    """The JSON line, with the `offset` of the records."""
    path = folder / CHECKPOINT
    try:
        with path.open("rb") as file:
            line = file.readline()
        header = json.loads(line) | {"offset": len(line)}
        if header["format"] > FORMAT:
            raise InputError(f"{path}: was written by a later hydrolimit. Upgrade to restart it.")
        if path.stat().st_size != len(line) + header["unknowns"] * _RECORD.itemsize:
            raise ValueError
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give --out the folder of the run to go on with."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged. Run again without --restart.") from None
    return header


def domain_keys(folder: Path) -> dict[str, Any]:
    """The keys of [domain] with which the checkpoint was written."""
    stored = read_header(folder)["case"]
    return {k.split()[1]: value for k, value in stored.items() if k.startswith("[domain] ")}


def restore(problem: Problem, folder: Path) -> tuple[dict[str, Any], Array]:
    """The header and the density, if the checkpoint belongs to this problem."""
    space, path = problem.space, folder / CHECKPOINT
    with together(space.comm):
        header = read_header(folder)
        now, bare = json.loads(json.dumps([fingerprint(problem), fingerprint(problem, False)]))
        then = header["case"]
        for key in sorted(now.keys() | then.keys()):
            if then.get(key) not in (now.get(key), bare.get(key)):
                raise InputError(
                    f"{problem.case.name}: {key} is {now.get(key, 'not set')}, but it was "
                    f"{then.get(key, 'not set')} in {path}. Only [time], accuracy, "
                    "max_unknowns, errors, fields and plot may change on a restart. "
                    "Undo the change, or drop --restart."
                )
        offset = header["offset"] + space.first * _RECORD.itemsize
        records = np.fromfile(path, _RECORD, space.size, offset=offset)
    asked = np.full(space.size, -np.inf)
    density = combine(
        space.comm,
        np.append(space.keys, records["key"]),
        np.append(asked, records["density"]),
        np.fmax,
    )[: space.size]
    with together(space.comm):
        if header["unknowns"] != space.unknowns or not np.isfinite(density).all():
            raise InputError(f"{path}: does not fit the mesh. Run again without --restart.")
    return header, density
