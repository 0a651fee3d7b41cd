import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")

# Taken before MPI starts in this process, which adds variables that would confuse its children.
ENVIRONMENT = dict(os.environ)
# Tests run side by side, so a rank that waits must give up its core.
ENVIRONMENT |= {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "MPIR_CVAR_POLLS_BEFORE_YIELD": "10"}


class Finished:
    """A command that has run: its status, what it printed and what it wrote."""

    def __init__(self, process, out):
        self.status, self.stdout, self.stderr = process.returncode, process.stdout, process.stderr
        self.out = out

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def table(self, name="observables.csv"):
        with (self.out / name).open(encoding="utf-8") as file:
            headings, *rows = csv.reader(file)
        return dict(zip(headings, np.array(rows, dtype=float).T, strict=True))


@pytest.fixture
def launch(tmp_path):
    """Start Python with these arguments in the test's folder, on `ranks` ranks."""

    def start(*arguments, ranks=1, variables=None, stderr=subprocess.PIPE, **options):
        search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        mpirun = [shutil.which("mpirun", path=search), "-n", str(ranks)] if ranks > 1 else []
        return subprocess.Popen(
            [*mpirun, sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=ENVIRONMENT | (variables or {}),
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=stderr,
            **options,
        )

    return start


@pytest.fixture
def command(launch, tmp_path):
    """Run `python -m module`, with `settings` as --set, and check its exit status."""

    def run(module, *arguments, settings=None, ranks=1, out="out", status=0, **options):
        sets = [f"--set={key}={value}" for key, value in (settings or {}).items()]
        process = launch("-m", module, *arguments, *sets, "--out", out, ranks=ranks, **options)
        try:
            stdout, stderr = process.communicate(timeout=300)
        finally:
            process.kill()
        assert process.returncode == status, stderr
        assert "Traceback" not in stderr
        done = subprocess.CompletedProcess(process.args, status, stdout, stderr)
        return Finished(done, tmp_path / out)

    return run


@pytest.fixture
def samples():
    """Public meshes and tables, which are kept beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip("the sample files are not here")
    return folder
