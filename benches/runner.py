"""Times throng and its peers on warm data, each distinct job once."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow.compute as pc
import pyarrow.parquet as pq
import slow_store
from stopwatch import Timed, timed, warm

# A job shorter than this is noisy, and cheap to repeat.
SHORT_SECONDS = 3
SHORT_REPEATS = 3


@dataclass
class Job(Timed):
    output: Path

    @property
    def manifest(self) -> dict[str, Any]:
        return json.loads((self.output / "manifest.json").read_text())

    @property
    def pings(self) -> int:
        return self.summary["rows_read"]

    @property
    def total(self) -> int:
        """The sum of the counts."""
        return pc.sum(pq.read_table(self.output / "counts", columns=["count"])["count"]).as_py()

    @property
    def series(self) -> int:
        return self.summary["tables"]["models"]

    @property
    def cell_bins(self) -> int:
        return self.series * self.summary["span"]["bins"]


@dataclass
class Peer:
    """What peers.py reports, with its process's peak memory."""

    peak_bytes: int
    seconds: float
    total: int = 0


@dataclass
class Runner:
    throng: Path
    scratch: Path
    repeats: int
    jobs: dict[tuple[object, ...], Job] = field(default_factory=dict)
    peers: dict[tuple[str, Path], Peer] = field(default_factory=dict)

    def _fastest(self, data: Path, command: list[object], seconds: Callable[[Timed], float]) -> Timed:
        warm(data)
        runs = [timed(*command)]
        repeats = max(self.repeats, SHORT_REPEATS if runs[0].wall < SHORT_SECONDS else 1)
        runs += [timed(*command) for _ in range(repeats - 1)]
        return min(runs, key=seconds)

    def job(self, command: str, data: Path, *flags: object, files: slice | None = None, again: bool = False) -> Job:
        """Runs a command on a data set, or on a slice of its files. It is timed only once, unless `again`."""
        inputs = sorted(data.glob("*.parquet"))[files] if files else [data]
        arguments = (command, "--counts" if command == "forecast" else "--input", *inputs, *flags)
        if again or arguments not in self.jobs:
            output = self.jobs[arguments].output if arguments in self.jobs else self.scratch / f"run-{len(self.jobs)}"
            whole = [self.throng, *arguments, "--output", output, "--overwrite", "--work-dir", self.scratch, "--json"]
            self.jobs[arguments] = Job(**vars(self._fastest(data, whole, lambda run: run.wall)), output=output)
        return self.jobs[arguments]

    def count_from_store(self, data: Path, delay: float) -> tuple[float, int]:
        """The seconds of a count whose every request waits `delay` seconds, and the bytes that it fetched."""
        warm(data)
        with slow_store.serving(data, delay) as (bucket, environment):
            paths = ["--input", f"s3://{slow_store.BUCKET}/pings", "--output", self.scratch / "from-store"]
            job = timed(*environment, self.throng, "count", *paths, "--overwrite", "--work-dir", self.scratch, "--json")
        return job.wall, sum(bucket.sent)

    def peer(self, work: str, data: Path) -> Peer:
        if (work, data) not in self.peers:
            command = [sys.executable, Path(__file__).with_name("peers.py"), work, data, self.scratch]
            fastest = self._fastest(data, command, lambda run: run.summary["seconds"])
            self.peers[work, data] = Peer(fastest.peak_bytes, **fastest.summary)
        return self.peers[work, data]
