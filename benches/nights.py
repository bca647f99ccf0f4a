"""Times a night of `run --incremental`: a new day, and a late file with a quarter of the day before."""

import os
import shutil
import tempfile
from pathlib import Path

import pyarrow.parquet as pq
from datasets import write_pings
from runner import SHORT_REPEATS, Runner
from stopwatch import timed, warm


def files_of(day: Path) -> list[Path]:
    """A day is one file, or a folder of them."""
    return [day] if day.is_file() else sorted(day.glob("*.parquet"))


def one_night(runner: Runner, pings: Path) -> float:
    """In seconds."""
    *earlier, yesterday, today = sorted(day for day in pings.iterdir() if not day.name.startswith("_"))
    with tempfile.TemporaryDirectory(dir=runner.scratch) as folder:
        lake, first, run = (Path(folder, name) for name in ("lake", "first", "run"))
        lake.mkdir()
        on_time = files_of(yesterday)
        if len(on_time) == 1:
            rows, on_time = pq.read_table(yesterday), [Path(folder, "most.parquet"), Path(folder, "late.parquet")]
            write_pings(rows[len(rows) // 4 :], on_time[0])
            write_pings(rows[: len(rows) // 4], on_time[1])
        late = on_time.pop()

        def deliver(files: list[Path]) -> None:
            for file in files:
                os.link(file, lake / f"{file.parent.name}-{file.name}")

        command = [runner.throng, "run", "--incremental", "--input", lake, "--work-dir", runner.scratch, "--json"]
        deliver([*(file for day in earlier for file in files_of(day)), *on_time])
        timed(*command, "--output", first)
        deliver([late, *files_of(today)])
        warm(lake)
        seconds = []
        for _ in range(SHORT_REPEATS):
            shutil.rmtree(run, ignore_errors=True)
            shutil.copytree(first, run, copy_function=os.link)
            night = timed(*command, "--output", run)
            assert night.summary["incremental"]["revised"] and night.summary["incremental"]["resumed_at"]
            seconds.append(night.wall)
    return min(seconds)
