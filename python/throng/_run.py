"""A finished run, and its tables."""

import json
import os
import subprocess
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ._flags import PathLike
from ._process import Error, failure, output_of, started

if TYPE_CHECKING:
    import pyarrow

# A table is read again if a night replaces its run meanwhile, as the program's message says.
_ATTEMPTS = 5
_REPLACED = "another job replaced the run"


@dataclass(frozen=True)
class Run:
    """A directory of tables that a job wrote."""

    path: str
    summary: dict[str, Any] = field(repr=False)
    """What `--json` prints. `summary["tables"]` has each table's name and its number of rows."""

    def table(self, name: str) -> "pyarrow.Table":
        """Reads a whole table, such as `forecasts`, into memory. Its rows are in no order."""
        for _ in range(_ATTEMPTS - 1):
            try:
                return self._export(name)
            except Error as error:
                if _REPLACED not in str(error):
                    raise
        return self._export(name)

    def _export(self, name: str) -> "pyarrow.Table":
        # It takes longer to import than a small job takes to run.
        import pyarrow.ipc

        with started(["export", "--", self.path, name], stderr=subprocess.PIPE) as process:
            assert process.stdout and process.stderr
            try:
                table = pyarrow.ipc.open_stream(process.stdout).read_all()
            except (pyarrow.ArrowInvalid, OSError):
                # The stream broke off, and the program says why.
                table = None
            process.stdout.read()
            message = process.stderr.read().decode(errors="replace")
        if table is None or process.returncode != 0:
            raise failure(process.returncode, message.removeprefix("error: "))
        return table


def run_of(arguments: list[str]) -> Run:
    """Runs a command that prints a run's summary."""
    summary = json.loads(output_of(arguments))
    return Run(summary["output"], summary)


def open(path: PathLike) -> Run:
    """Opens a run of this or any earlier release, on a disk or in `s3://`, `gs://` or `az://`."""
    return run_of(["summary", "--json", "--", os.fspath(path)])
