"""Measures throng beside DuckDB, ClickHouse and PyBATS, and prints the results as Markdown."""

import math
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import awkward_pings
import nights
import options
import published
import pyarrow.parquet as pq
from datasets import Datasets
from layout import duration, figure, size, table
from runner import Job, Peer, Runner

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "python"))

from cluster import Cluster  # noqa: E402

Rows = Iterator[list[str]]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
MODELS = ("auto", "paper")
BACKFILL_PINGS = 100e9
STORE_DELAY = 0.05
TURNS = 3


def ratio(work: str, beside: str, ours: float, theirs: float) -> list[str]:
    shown = f"{ours / theirs:.2f}" if ours * 50 > theirs else f"1/{theirs / ours:,.0f}"
    return [work, beside, duration(ours), duration(theirs), shown]


def with_memory(work: str, beside: str, job: Job, peer: Peer) -> list[str]:
    return [*ratio(work, beside, job.wall, peer.seconds), size(job.peak_bytes), size(peer.peak_bytes)]


def same_count(runner: Runner, engine: str, pings: Path, job: Job) -> Peer:
    """A peer's count of the same pings. Rounding may put a point on a cell's edge on its other side."""
    peer = runner.peer(engine.lower(), pings)
    if abs(peer.total - job.total) > 1e-6 * job.total:
        sys.exit(f"the counts of {pings} add up to {job.total:,} in throng and to {peer.total:,} in {engine}")
    return peer


def phones(runner: Runner, pings: Path) -> Rows:
    count = runner.job("count", pings)
    peers = {engine: same_count(runner, engine, pings, count) for engine in ("ClickHouse", "DuckDB")}
    for engine, peer in peers.items():
        yield with_memory("`count`, phones", f"{engine}'s count", count, peer)
    yield with_memory("`count`, phones", "DuckDB reading the four columns", count, runner.peer("read", pings))
    fastest = min(peers, key=lambda engine: peers[engine].seconds)
    yield with_memory("`run`, phones", f"{fastest}'s count", runner.job("run", pings), peers[fastest])


def beside_reading(runner: Runner, city: Path) -> Rows:
    job = runner.job("count", city)
    yield with_memory("`count`, the city", "DuckDB reading the four columns", job, runner.peer("read", city))


def beside_grid(command: str, what: str, runner: Runner, pings: Path) -> Rows:
    job = runner.job(command, pings)
    yield with_memory(f"`{command}`, {what}", "DuckDB's grid count", job, runner.peer("grid", pings))


def tight_memory(what: str, runner: Runner, pings: Path) -> Rows:
    job = runner.job("count", pings, "--memory-limit", "256MB")
    yield with_memory(what, "DuckDB's count, with no limit", job, same_count(runner, "DuckDB", pings, job))


def forecast(runner: Runner, series: Path) -> Rows:
    for model in MODELS:
        job = runner.job("forecast", series, "--model", model)
        work = f"`forecast --model {model}`, CPU a cell and bin"
        yield ratio(work, "PyBATS", job.cpu / job.cell_bins, runner.peer("pybats", series).seconds)


def on_cluster(what: str, runner: Runner, pings: Path) -> Rows:
    embedded = runner.job("run", pings, *([] if CORES == 2 else ["--threads", 2]))
    with Cluster(str(runner.throng), runner.scratch / f"cluster-{pings.name}") as cluster:
        job = runner.job("run", pings, "--cluster", cluster.start(executors=2).url)
    yield ratio(f"`run` on two one-thread executors, {what}", "embedded on two threads", job.wall, embedded.wall)


def with_tls(runner: Runner, city: Path) -> Rows:
    tls = runner.scratch / "tls"
    subprocess.run([runner.throng, "certs", "--output", tls, "--overwrite"], check=True, stdout=subprocess.DEVNULL)
    throng, best = str(runner.throng), {"plain": math.inf, "tls": math.inf}
    with Cluster(throng, runner.scratch / "plain") as plain, Cluster(throng, runner.scratch / "safe", tls=tls) as safe:
        flags = {"plain": ["--cluster", plain.start().url], "tls": ["--cluster", safe.start().url, "--tls", tls]}
        # In turns, since the difference is smaller than the machine's drift.
        for _ in range(TURNS):
            for name, own in flags.items():
                best[name] = min(best[name], runner.job("run", city, *own, again=True).wall)
    yield ratio("`run` on two executors with `--tls`, the city", "without it", best["tls"], best["plain"])


def beside_plain_count(work: str, flags: list[object], runner: Runner, pings: Path) -> Rows:
    # In turns, as for TLS.
    turns = [[runner.job("count", pings, *own, again=True).wall for own in (flags, [])] for _ in range(TURNS)]
    ours, plain = map(min, zip(*turns, strict=True))
    yield ratio(work, "the plain count", ours, plain)


def in_zones(what: str, runner: Runner, pings: Path, zones: Path) -> Rows:
    work = f"`count` in 2,000 zones of 1,000 vertices, {what}"
    return beside_plain_count(work, ["--zones", zones / "zones.parquet"], runner, pings)


def with_hold(what: str, runner: Runner, pings: Path) -> Rows:
    return beside_plain_count(f"`count --hold 1h`, {what}", ["--hold", "1h"], runner, pings)


def update(runner: Runner, city: Path) -> Rows:
    before = runner.job("run", city, files=slice(-1))
    job = runner.job("update", city, "--from", before.output, files=slice(-1, None))
    yield ratio("`update`, one day of the city added to 27", "`run` on all 28", job.wall, runner.job("run", city).wall)


def incremental(what: str, runner: Runner, pings: Path) -> Rows:
    work = f"`run --incremental`, a new day and a late file, {what}"
    yield ratio(work, "`run` on all 28", nights.one_night(runner, pings), runner.job("run", pings).wall)


def longer_history(runner: Runner, month: Path, ten_months: Path) -> Rows:
    long, short = (nights.one_night(runner, pings) for pings in (ten_months, month))
    yield ratio("such a night after 280 days of a tenth of the city", "after 28 days", long, short)


def more_rows(what: str, runner: Runner, pings: Path, tenth: Path) -> Rows:
    large, small = (job.cpu / job.pings for job in (runner.job("count", pings), runner.job("count", tenth)))
    yield ratio(f"`count`, {what}, CPU a ping", "a tenth of the agents", large, small)


def more_cells(runner: Runner, series: Path, tenth: Path) -> Rows:
    for model in MODELS:
        jobs = [runner.job("forecast", data, "--model", model) for data in (series, tenth)]
        large, small = (job.cpu / job.cell_bins for job in jobs)
        yield ratio(f"`forecast --model {model}`, CPU a cell and bin", "a tenth of the cells", large, small)


def from_store(what: str, runner: Runner, pings: Path) -> Rows:
    (prompt, _), (slow, fetched) = (runner.count_from_store(pings, delay) for delay in (0, STORE_DELAY))
    files = [pq.read_metadata(path) for path in pings.rglob("*.parquet")]
    groups = [file.row_group(group) for file in files for group in range(file.num_row_groups)]
    needed = sum(group.column(column).total_compressed_size for group in groups for column in range(4))
    times = [duration(prompt), duration(slow), f"{slow / prompt:.2f}"]
    yield [f"`count`, {what}", size(needed), f"{fetched / needed:.3f}", *times]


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


def cores_used(command: str, what: str, runner: Runner, pings: Path) -> Rows:
    job = runner.job(command, pings)
    times = [duration(job.wall), duration(job.cpu), f"{job.cpu / job.wall:.2f} of {CORES}"]
    yield [f"`{command}`, {what}", f"{job.pings:,}", *times]


def backfill(what: str, runner: Runner, pings: Path) -> Rows:
    for command in ("count", "run"):
        job = runner.job(command, pings)
        shuffled = job.summary["bytes_shuffled"] / job.pings
        hours = job.cpu / job.pings * BACKFILL_PINGS / 3600
        estimate = f"{size(shuffled * BACKFILL_PINGS)} shuffled, {figure(hours)} CPU hours"
        yield [f"`{command}`, {what}", size(shuffled), duration(job.cpu / job.pings), estimate]


def state(runner: Runner, city: Path) -> Rows:
    job = runner.job("run", city, *level_flags(17))
    saved = sum(file["bytes"] for file in job.manifest["files"] if file["table"] == "models")
    yield ["a cell of the city at level 17", size(saved / job.series)]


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


RATIO = ["work", "beside", "throng", "the other", "ratio"]
WITH_MEMORY = [*RATIO, "throng's memory", "the other's"]

SECTIONS = [
    Section(
        "Beside ClickHouse and DuckDB",
        WITH_MEMORY,
        [
            Case("phones", phones, [Datasets.phones]),
            Case("count", beside_reading, [Datasets.city]),
            Case("run", partial(beside_grid, "run", "the city"), [Datasets.city]),
            Case("by-time", partial(beside_grid, "count", "the city sorted by time"), [Datasets.city_by_time]),
            Case("text-ids", partial(beside_grid, "count", "the city with text ids"), [Datasets.city_with_text_ids]),
        ],
    ),
    Section(
        "`count --memory-limit 256MB`",
        WITH_MEMORY,
        [
            Case(shape, partial(tight_memory, what), [partial(Datasets.awkward, shape=shape)])
            for shape, what in awkward_pings.SHAPES.items()
        ],
    ),
    Section(
        "From an object store",
        ["work", "columns needed", "fetched, over that", "with no delay", "with 50 ms a request", "ratio"],
        [
            Case("store", partial(from_store, "the city"), [Datasets.city]),
            Case("phone-store", partial(from_store, "phones"), [Datasets.phones]),
        ],
    ),
    Section("Beside PyBATS", RATIO, [Case("forecast", forecast, [Datasets.series])]),
    Section(
        "Beside itself",
        RATIO,
        [
            Case("rows", partial(more_rows, "the city"), [Datasets.city, Datasets.tenth_of_city]),
            Case("phone-rows", partial(more_rows, "phones"), [Datasets.phones, Datasets.tenth_of_phones]),
            Case("cells", more_cells, [Datasets.series, Datasets.tenth_of_series]),
            Case("cluster", partial(on_cluster, "the city"), [Datasets.city]),
            Case("phone-cluster", partial(on_cluster, "phones"), [Datasets.phones]),
            Case("tls", with_tls, [Datasets.city]),
            Case("zones", partial(in_zones, "the city"), [Datasets.city, Datasets.city_zones]),
            Case("phone-zones", partial(in_zones, "phones"), [Datasets.phones, Datasets.phone_zones]),
            Case("hold", partial(with_hold, "the city"), [Datasets.city]),
            Case("phone-hold", partial(with_hold, "phones"), [Datasets.phones]),
            Case("update", update, [Datasets.city]),
            Case("night", partial(incremental, "the city"), [Datasets.city]),
            Case("phone-night", partial(incremental, "half the phones"), [Datasets.month_of_phones]),
            Case("history", longer_history, [Datasets.tenth_of_city, Datasets.long_tenth_of_city]),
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
            Case("one-file", partial(cores_used, "count", "one file of many row groups"), [Datasets.one_file]),
            Case("one-row-group", partial(cores_used, "count", "one file of one row group"), [Datasets.one_row_group]),
            Case("csv", partial(cores_used, "count", "one CSV file"), [Datasets.one_csv]),
            Case("busy-cell", partial(cores_used, "run", "nine agents in ten in one cell"), [Datasets.busy_cell]),
        ],
    ),
    Section(
        "Sizing a backfill",
        ["work", "shuffled a ping", "CPU a ping", "estimate for 100 billion such pings"],
        [
            Case("backfill", partial(backfill, "the city"), [Datasets.city]),
            Case("phone-backfill", partial(backfill, "phones"), [Datasets.phones]),
        ],
    ),
    Section("Saved state", ["of", "size"], [Case("state", state, [Datasets.city])]),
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
    peers = f"DuckDB {version('duckdb')}, chDB {version('chdb')}, PyBATS {version('pybats')}"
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
