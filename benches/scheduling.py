"""Prints what it costs the scheduler and the client to count inputs of several sizes, as a Markdown table.

The input is simulated. Each file lists as 255 MiB, but is a hole with 2,000 pings before it. So the tasks are as many
as for real data, and do next to no work. All the executors are on this machine, with one slot each.
"""

import argparse
import io
import os
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "python"))

from cluster import Cluster, Process  # noqa: E402

FILE_BYTES = 255 << 20
FILES_IN_A_GIB = 4
PINGS_IN_A_FILE = 2000
# The others are links to these.
DISTINCT_FILES = 64
SIZES_IN_GIB = {"10 GiB": 10, "1 TiB": 1 << 10, "10 TiB": 10 << 10}
EXECUTORS = [2, 8, 32]


@dataclass
class Cost:
    cpu_seconds: float = 0.0
    peak_mb: int = 0

    def __str__(self) -> str:
        return f"{self.cpu_seconds:.1f} s, {self.peak_mb} MB"

    def look_at(self, process: Process) -> None:
        """Keeps the last figures once the process has ended."""
        folder = Path("/proc", str(process.popen.pid))
        fields = (folder / "stat").read_text().rpartition(")")[2].split()
        self.cpu_seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        for line in (folder / "status").read_text().splitlines():
            if line.startswith("VmHWM"):
                self.peak_mb = int(line.split()[1]) * 1024 // 10**6


def write_hollow_file(path: Path, draw: np.random.Generator) -> None:
    pings = {
        "agent_id": draw.integers(1, 500, PINGS_IN_A_FILE),
        "lat": draw.uniform(41, 42, PINGS_IN_A_FILE),
        "lon": draw.uniform(-88, -87, PINGS_IN_A_FILE),
        "timestamp": 1709510400 + draw.integers(0, 86400, PINGS_IN_A_FILE),
    }
    buffer = io.BytesIO()
    pq.write_table(pa.table(pings), buffer)
    whole = buffer.getvalue()
    # Parquet ends with its footer, the footer's length, and four bytes of magic.
    footer = len(whole) - 8 - int.from_bytes(whole[-8:-4], "little")
    with path.open("wb") as file:
        file.write(whole[:footer])
        file.seek(FILE_BYTES)
        file.write(whole[footer:])


def write_lake(lake: Path, gib: int) -> None:
    lake.mkdir()
    draw = np.random.default_rng(0)
    for number in range(gib * FILES_IN_A_GIB):
        if number < DISTINCT_FILES:
            write_hollow_file(lake / f"{number}.parquet", draw)
        else:
            os.link(lake / f"{number % DISTINCT_FILES}.parquet", lake / f"{number}.parquet")


def measure(binary: str, lake: Path, executors: int) -> tuple[Cost, Cost]:
    """The scheduler's cost and the client's."""
    scheduler, client = Cost(), Cost()
    with tempfile.TemporaryDirectory(dir=lake.parent) as folder, Cluster(binary, Path(folder)) as cluster:
        job = cluster.start(executors).submit("count", "--input", lake, "--output", Path(folder, "run"))
        while job.running:
            client.look_at(job)
            time.sleep(0.02)
        job.finish()
        scheduler.look_at(cluster.scheduler)
    return scheduler, client


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--throng", required=True, help="the binary")
    args = parser.parse_args()

    print("| input | executors | the scheduler's CPU and memory | the client's |\n|---|---|---|---|")
    for name, gib in SIZES_IN_GIB.items():
        with tempfile.TemporaryDirectory(prefix="throng-scheduling-") as folder:
            lake = Path(folder, "lake")
            write_lake(lake, gib)
            for executors in EXECUTORS:
                scheduler, client = measure(args.throng, lake, executors)
                print(f"| {name} | {executors} | {scheduler} | {client} |", flush=True)


if __name__ == "__main__":
    main()
