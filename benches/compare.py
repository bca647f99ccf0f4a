"""Measures throng beside DuckDB and PyBATS, and prints the results as Markdown."""

import os
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import options
import published
from datasets import Datasets
from layout import duration, figure, size, table
from runner import Runner

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "python"))

from cluster import Cluster  # noqa: E402

Rows = Iterator[list[str]]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
MODELS = ("auto", "paper")
BACKFILL_PINGS = 100e9


def at_most(work: str, beside: str, ours: float, theirs: float, must: float, goal: float | None) -> list[str]:
    ratio = ours / theirs
    met = "goal" if goal and ratio <= goal else "must" if ratio <= must else "**no**"
    limits = [f"≤ {must}", f"≤ {goal}" if goal else ""]
    return [work, beside, duration(ours), duration(theirs), f"{ratio:.2f}", *limits, met]


def count(runner: Runner, city: Path) -> Rows:
    ours, theirs = runner.job("count", city).wall, runner.peer("read", city)
    yield at_most("`count`", "DuckDB reading the four columns", ours, theirs, 2, 1.5)


def beside_grid(command: str, what: str) -> Callable[[Runner, Path], Rows]:
    def measure(runner: Runner, pings: Path) -> Rows:
        ours, theirs = runner.job(command, pings).wall, runner.peer("grid", pings)
        yield at_most(f"`{command}`, {what}", "DuckDB's distinct count on a lat/lon grid", ours, theirs, 1, 0.5)

    return measure


def forecast(runner: Runner, series: Path) -> Rows:
    theirs, must, goal = runner.peer("pybats", series), 1000, 10_000
    for model in MODELS:
        job = runner.job("forecast", series, "--model", model)
        ours = job.cpu / job.cell_bins
        speed = theirs / ours
        met = "goal" if speed >= goal else "must" if speed >= must else "**no**"
        work = f"`forecast --model {model}`, CPU a cell and bin"
        ratios = [f"1/{speed:,.0f}", f"≤ 1/{must:,}", f"≤ 1/{goal:,}"]
        yield [work, "PyBATS", duration(ours), duration(theirs), *ratios, met]


def on_cluster(runner: Runner, city: Path) -> Rows:
    embedded = runner.job("run", city, *([] if CORES == 2 else ["--threads", 2]))
    with Cluster(str(runner.throng), runner.scratch / "cluster") as cluster:
        job = runner.job("run", city, "--cluster", cluster.start(executors=2).url)
    yield at_most("`run` on two one-thread executors", "embedded on two threads", job.wall, embedded.wall, 1.5, 1.2)


def update(runner: Runner, city: Path) -> Rows:
    before = runner.job("run", city, files=slice(-1))
    job = runner.job("update", city, "--from", before.output, files=slice(-1, None))
    yield at_most("`update`, one day added to 27", "`run` on all 28", job.wall, runner.job("run", city).wall, 0.2, None)


def more_rows(runner: Runner, city: Path, tenth: Path) -> Rows:
    large, small = (job.cpu / job.pings for job in (runner.job("count", city), runner.job("count", tenth)))
    yield at_most("`count`, CPU a ping", "a tenth of the pings", large, small, 1.15, 1)


def more_cells(runner: Runner, series: Path, tenth: Path) -> Rows:
    for model in MODELS:
        jobs = [runner.job("forecast", data, "--model", model) for data in (series, tenth)]
        large, small = (job.cpu / job.cell_bins for job in jobs)
        work = f"`forecast --model {model}`, CPU a cell and bin"
        yield at_most(work, "a tenth of the cells", large, small, 1.15, 1)


def level_flags(level: int) -> list[object]:
    """None for the default, so that one run serves every row that needs it."""
    return [] if level == 14 else ["--level", level]


def levels(runner: Runner, city: Path) -> Rows:
    for level, minutes in published.MINUTES.items():
        job = runner.job("run", city, *level_flags(level))
        theirs = f"{minutes:.0f} min on 48 cores, {sum(published.FAMILIES[level]):,} cells"
        yield [f"`run --level {level}`", f"{job.series:,}", duration(job.wall), size(job.peak_bytes), theirs]


def memory_limit(runner: Runner, city: Path) -> Rows:
    job = runner.job("run", city, *level_flags(17), "--memory-limit", "1GB")
    yield ["`run --level 17 --memory-limit 1GB`", f"{job.series:,}", duration(job.wall), size(job.peak_bytes), ""]


def largest(runner: Runner, series: Path) -> Rows:
    job = runner.job("forecast", series)
    work = f"`forecast`, {job.summary['span']['bins']} hourly bins"
    yield [work, f"{job.series:,}", duration(job.wall), size(job.peak_bytes), published.LARGEST_TIME]


def cores_used(command: str, what: str) -> Callable[[Runner, Path], Rows]:
    def measure(runner: Runner, pings: Path) -> Rows:
        job = runner.job(command, pings)
        times = [duration(job.wall), duration(job.cpu), f"{job.cpu / job.wall:.2f} of {CORES}"]
        yield [f"`{command}`, {what}", f"{job.pings:,}", *times]

    return measure


def shuffle(runner: Runner, city: Path) -> Rows:
    for command in ("count", "run"):
        job = runner.job(command, city)
        per_ping = job.summary["bytes_shuffled"] / job.pings
        hours = job.cpu / job.pings * BACKFILL_PINGS / 3600
        yield [f"`{command}`, shuffled a ping", size(per_ping)]
        estimate = f"{size(per_ping * BACKFILL_PINGS)} shuffled, {figure(hours)} CPU hours"
        yield [f"`{command}` on 100 billion such pings (an estimate, scaled linearly)", estimate]


def state(runner: Runner, city: Path) -> Rows:
    job = runner.job("run", city, *level_flags(17))
    saved = sum(file["bytes"] for file in job.manifest["files"] if file["table"] == "models")
    yield ["saved state a cell at level 17 (must be at most 4 kB)", size(saved / job.series)]


@dataclass
class Case:
    name: str
    measure: Callable[..., Rows]
    data: list[Callable[[Datasets], Path]]


@dataclass
class Section:
    title: str
    header: list[str]
    cases: list[Case]


SECTIONS = [
    Section(
        "Targets",
        ["work", "beside", "throng", "the other", "ratio", "must", "goal", "met"],
        [
            Case("count", count, [Datasets.city]),
            Case("run", beside_grid("run", "all defaults"), [Datasets.city]),
            Case("cluster", on_cluster, [Datasets.city]),
            Case("update", update, [Datasets.city]),
            Case("rows", more_rows, [Datasets.city, Datasets.tenth_of_city]),
            Case("by-time", beside_grid("count", "rows sorted by time"), [Datasets.city_by_time]),
            Case("text-ids", beside_grid("count", "text ids"), [Datasets.city_with_text_ids]),
            Case("forecast", forecast, [Datasets.series]),
            Case("cells", more_cells, [Datasets.series, Datasets.tenth_of_series]),
        ],
    ),
    Section(
        "The paper's sizes",
        ["work", "cells", "wall time", "peak memory", "published, on other hardware and data"],
        [
            Case("levels", levels, [Datasets.city]),
            Case("memory-limit", memory_limit, [Datasets.city]),
            Case("largest", largest, [Datasets.largest]),
        ],
    ),
    Section(
        "Uneven input",
        ["work", "pings", "wall time", "CPU time", "cores used"],
        [
            Case("one-file", cores_used("count", "one file of many row groups"), [Datasets.one_file]),
            Case("one-row-group", cores_used("count", "one file of one row group"), [Datasets.one_row_group]),
            Case("busy-cell", cores_used("run", "nine agents in ten in one cell"), [Datasets.busy_cell]),
        ],
    ),
    Section(
        "Bytes",
        ["what", "size"],
        [Case("shuffle", shuffle, [Datasets.city]), Case("state", state, [Datasets.city])],
    ),
]


def main() -> None:
    cases = [case for section in SECTIONS for case in section.cases]
    parser = options.parser(__doc__, (case.name for case in cases))
    parser.add_argument("--repeats", type=int, default=1, help="keep the fastest of N runs (short jobs get at least 3)")
    parser.add_argument("--prepare", action="store_true", help="only make the data")
    flags = parser.parse_args()

    datasets = Datasets(flags.throng, flags.work, flags.scale)
    data = {case.name: [make(datasets) for make in case.data] for case in cases if case.name in flags.only}
    if flags.prepare:
        return
    # Data that is still being written back would slow the first jobs.
    os.sync()
    peers = f"DuckDB {version('duckdb')}, PyBATS {version('pybats')}"
    print(
        f"{CORES} {platform.machine()} cores, {peers}, scale {flags.scale:g}. Times are wall times unless marked CPU."
    )
    with tempfile.TemporaryDirectory(dir=flags.work) as scratch:
        runner = Runner(flags.throng, Path(scratch), flags.repeats)
        for section in SECTIONS:
            if chosen := [case for case in section.cases if case.name in data]:
                rows = (row for case in chosen for row in case.measure(runner, *data[case.name]))
                table(section.title, section.header, rows)


if __name__ == "__main__":
    main()
