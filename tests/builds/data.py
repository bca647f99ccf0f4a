"""The input files of the cases. They follow from a seed and from one table of pings, simulated or real."""

import gzip
import json
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

PING_COLUMNS = ["agent_id", "lat", "lon", "timestamp"]
LEAST_DAYS = 13
SAVED_RUNS = Path(__file__).resolve().parents[1] / "fixtures" / "saved"

HOUR = 3600
DAY = 24 * HOUR
# Monday 2024-03-04, 00:00 UTC, on which the hourly count tables start.
MONDAY = 1_709_510_400
TABLE_HOURS = 28 * 24
TABLE_SERIES = 21


@dataclass(frozen=True)
class Facts:
    """What the cases' flags need to know about the pings."""

    timezone: str
    first_date: str
    # West, south, east and north of a box that holds most of the pings.
    box: list[float]

    def day(self, number: int) -> str:
        """The local date so many days after that of the first ping."""
        return str(date.fromisoformat(self.first_date) + timedelta(days=number))


def write_all(folder: Path, throng: Path, real_pings: Path | None, timezone: str) -> Facts:
    """Fills a folder with every input. `throng` simulates the pings, unless there are real ones."""
    random = np.random.default_rng(0)
    if real_pings:
        shutil.copyfile(real_pings, folder / "pings.parquet")
    else:
        pq.write_table(simulated_pings(throng, random), folder / "pings.parquet", row_group_size=50_000)
    pings = pq.read_table(folder / "pings.parquet", columns=PING_COLUMNS)
    facts = facts_of(pings, timezone)

    write_days(folder, pings, facts, random)
    write_faulty_feeds(folder, pings, facts)
    write_text_pings(folder, pings)
    write_zones(folder, facts)
    write_crowd(folder, random)
    write_hourly_counts(folder, random)
    write_daily_counts(folder, random)
    write_covariates(folder, facts, random)
    write_small_files(folder, facts)
    shutil.copytree(SAVED_RUNS, folder / "saved")
    return facts


def simulated_pings(throng: Path, random: np.random.Generator) -> pa.Table:
    """A small city over two weeks. A third of the pings are dropped, so that agents fall silent as real ones do."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--agents", "120", "--days", "14", "--interval", "10m", "--output", folder]
        subprocess.run([str(throng), "simulate", *flags], check=True, capture_output=True)
        pings = pq.read_table(folder)
    return pings.filter(random.random(len(pings)) < 2 / 3)


def facts_of(pings: pa.Table, timezone: str) -> Facts:
    days = local_seconds(pings, timezone) // DAY
    if days.max() - days.min() < LEAST_DAYS:
        raise ValueError(f"the pings must span more than {LEAST_DAYS} days")
    west, east = np.nanquantile(pings["lon"].to_numpy(), [0.1, 0.9])
    south, north = np.nanquantile(pings["lat"].to_numpy(), [0.1, 0.9])
    box = [round(float(edge), 4) for edge in (west, south, east, north)]
    return Facts(timezone, str(np.datetime64(int(days.min()), "D")), box)


def local_seconds(pings: pa.Table, timezone: str) -> np.ndarray:
    """Each ping's time as the local clock shows it, in seconds since 1970."""
    local = pc.local_timestamp(pings["timestamp"].cast(pa.timestamp("us", timezone)))
    return local.cast(pa.int64()).to_numpy() // 1_000_000


def days_and_hours(pings: pa.Table, timezone: str) -> tuple[np.ndarray, np.ndarray]:
    """Each ping's local day, from 0, and its hour of that day."""
    seconds = local_seconds(pings, timezone)
    return seconds // DAY - seconds.min() // DAY, seconds % DAY // HOUR


def agent_numbers(pings: pa.Table) -> np.ndarray:
    return pings["agent_id"].combine_chunks().dictionary_encode().indices.to_numpy()


def instants(seconds: np.ndarray) -> pa.Array:
    return pa.array(seconds * 1_000_000, pa.timestamp("us", "UTC"))


def replaced(table: pa.Table, name: str, values: object) -> pa.Table:
    """The table with other values in one column."""
    return table.set_column(table.column_names.index(name), name, pa.array(values))


def write_days(folder: Path, pings: pa.Table, facts: Facts, random: np.random.Generator) -> None:
    """`days/date=.../` has two files for each day: `late.parquet` with a fifth of the agents, and `main.parquet`."""
    days, _ = days_and_hours(pings, facts.timezone)
    is_late = agent_numbers(pings) % 5 == 0
    pings = pings.append_column("accuracy", pa.array(random.integers(1, 100, len(pings))))
    for day in range(LEAST_DAYS):
        partition = folder / "days" / f"date={facts.day(day)}"
        partition.mkdir(parents=True)
        pq.write_table(pings.filter((days == day) & ~is_late), partition / "main.parquet")
        pq.write_table(pings.filter((days == day) & is_late), partition / "late.parquet")


def write_faulty_feeds(folder: Path, pings: pa.Table, facts: Facts) -> None:
    """`patchy.parquet` has an outage and a thin day. `strays.parquet` has times far off, and `bad.parquet` bad rows."""
    days, hours = days_and_hours(pings, facts.timezone)
    is_out = (days == 5) & (hours >= 10) & (hours < 14)
    is_thinned = (days == 11) & (agent_numbers(pings) % 4 > 0)
    pq.write_table(pings.filter(~is_out & ~is_thinned), folder / "patchy.parquet")

    few = pings.slice(0, 6)
    seconds = local_seconds(few, "UTC")
    days_off = np.array([-4000, -400, -90, 90, 400, 4000])
    pq.write_table(replaced(few, "timestamp", instants(seconds + days_off * DAY)), folder / "strays.parquet")

    bad = replaced(few, "lat", [None, float("nan"), 95.0, 0.0, 40.0, 40.0])
    bad = replaced(bad, "lon", [10.0, 10.0, 10.0, 0.0, 10.0, 10.0])
    bad = replaced(bad, "timestamp", pa.array([*seconds[:4].tolist(), 0, None], pa.timestamp("s", "UTC")))
    pq.write_table(bad, folder / "bad.parquet")


def write_text_pings(folder: Path, pings: pa.Table) -> None:
    """Some of the pings as text, moved in time to start on 10 April 2024.

    In `dates/`, only the second file shows that the day comes first, and longitudes run from 0 to 360.
    """
    pings = pings.take(np.arange(0, len(pings), max(1, len(pings) // 20_000)))
    seconds = local_seconds(pings, "UTC")
    seconds -= seconds.min() // DAY * DAY
    times = pa.array(np.datetime64("2024-04-10", "s") + seconds)

    dated = replaced(pings, "timestamp", pc.strftime(times, "%d/%m/%Y %H:%M:%S"))
    dated = replaced(dated, "lon", pings["lon"].to_numpy() % 360)
    (folder / "dates").mkdir()
    pyarrow.csv.write_csv(dated.filter(seconds < 3 * DAY), folder / "dates" / "ambiguous.csv")
    pyarrow.csv.write_csv(dated.filter(seconds >= 3 * DAY), folder / "dates" / "decisive.csv")
    (folder / "dates" / "README.md").write_text("No pings here.\n")

    plain = replaced(pings, "timestamp", pc.strftime(times, "%Y-%m-%dT%H:%M:%S"))
    no_header = pyarrow.csv.WriteOptions(include_header=False, delimiter=";")
    pyarrow.csv.write_csv(plain, folder / "headless.csv", no_header)
    with gzip.open(folder / "pings.jsonl.gz", "wt") as lines:
        lines.writelines(json.dumps(row) + "\n" for row in plain.to_pylist())


def write_zones(folder: Path, facts: Facts) -> None:
    """Two halves of the box, of which one has a hole, and a triangle that overlaps both."""
    west, south, east, north = facts.box

    def ring(*corners: tuple[float, float]) -> list[list[float]]:
        """From corners that are given as shares of the box's width and height."""
        return [[west + x * (east - west), south + y * (north - south)] for x, y in (*corners, corners[0])]

    polygons = {
        "west": [ring((0, 0), (0.5, 0), (0.5, 1), (0, 1)), ring((0.2, 0.4), (0.2, 0.6), (0.4, 0.6), (0.4, 0.4))],
        "east": [ring((0.5, 0), (1, 0), (1, 1), (0.5, 1))],
        "centre": [ring((0.2, 0.2), (0.9, 0.3), (0.6, 0.9))],
    }
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": rings}}
        for name, rings in polygons.items()
    ]
    (folder / "zones.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_crowd(folder: Path, random: np.random.Generator) -> None:
    """So many agents that counting them spills to disk at the least memory limit."""
    rows = 700_000
    crowd = {
        "agent_id": random.integers(0, 500_000, rows),
        "lat": random.uniform(40.0, 41.0, rows),
        "lon": np.full(rows, -73.98),
        "timestamp": instants(MONDAY + random.integers(0, 3 * DAY, rows)),
    }
    pq.write_table(pa.table(crowd), folder / "crowd.parquet")


def hourly_counts(random: np.random.Generator) -> np.ndarray:
    """A row for each series, from nearly empty to busy. Among them are a constant, a newcomer and two anomalies."""
    hours = np.arange(TABLE_HOURS)
    shape = (1.2 + np.sin(2 * np.pi * hours / 24)) * np.where(hours // 24 % 7 < 5, 1.0, 0.6)
    rates = np.outer(np.geomspace(0.01, 2000, TABLE_SERIES), shape)
    rates[10, : 23 * 24] = 0
    rates[16, 17 * 24 + 4 : 17 * 24 + 9] *= 4
    rates[17, 24 * 24 + 2 : 24 * 24 + 10] = 0
    counts = random.poisson(rates)
    counts[11] = 7
    return counts


def write_hourly_counts(folder: Path, random: np.random.Generator) -> None:
    """The same counts by integer keys, by text keys, as flows, and with a column for each series."""
    counts = hourly_counts(random)
    series, hours = np.nonzero(counts)
    is_null = random.random(len(series)) < 0.01
    values = {"bin_start": instants(MONDAY + hours * HOUR), "count": pa.array(counts[series, hours], mask=is_null)}
    pq.write_table(pa.table({"cell": series, **values}), folder / "counts.parquet")
    pq.write_table(pa.table({"origin": series // 5, "destination": series % 5, **values}), folder / "flows.parquet")
    pyarrow.csv.write_csv(pa.table({"cell": [f"Straße {key}" for key in series], **values}), folder / "counts.csv")

    gates = {f"gate_{key}": counts[key] for key in range(12, 16)}
    bins = instants(MONDAY + np.arange(TABLE_HOURS) * HOUR)
    pyarrow.csv.write_csv(pa.table({"bin_start": bins, **gates}), folder / "wide.csv")


def write_daily_counts(folder: Path, random: np.random.Generator) -> None:
    """Three years with a yearly and a weekly shape, which the other tables are too short to have."""
    series, days = np.indices((4, 3 * 365)).reshape(2, -1)
    rates = 5.0 ** (series + 1) * (1.5 + np.sin(2 * np.pi * days / 365)) * np.where(days % 7 < 5, 1.0, 0.5)
    table = {"cell": series, "bin_start": instants(MONDAY + days * DAY), "count": random.poisson(rates)}
    pq.write_table(pa.table(table), folder / "daily.parquet")


def write_covariates(folder: Path, facts: Facts, random: np.random.Generator) -> None:
    """`weather.parquet` is shared by the cells of the pings. `prices.parquet` is by cell, for the hourly counts."""
    hours = np.arange(-48, (LEAST_DAYS + 4) * 24)
    start = np.datetime64(facts.first_date, "s").astype(np.int64)
    weather = {
        "bin_start": instants(start + hours * HOUR),
        "temperature": random.normal(15, 5, len(hours)),
        "rain": random.exponential(1, len(hours)),
    }
    pq.write_table(pa.table(weather), folder / "weather.parquet")

    series, hours = np.indices((TABLE_SERIES, TABLE_HOURS + 48)).reshape(2, -1)
    prices = {"cell": series, "bin_start": instants(MONDAY + hours * HOUR), "price": random.uniform(1, 3, len(hours))}
    pq.write_table(pa.table(prices), folder / "prices.parquet")


def write_small_files(folder: Path, facts: Facts) -> None:
    """Holidays, job files, and inputs that must be refused."""
    texts = {
        "holidays.csv": f"date,name\n{facts.day(5)},Fair\n{facts.day(10)},Fair\n{facts.day(14)},Parade\n",
        "job.toml": f'input = "pings.parquet"\nlevel = 11\nbin = "1h"\nbacktest = true\nwithin = {facts.box}\n',
        "misspelt.toml": 'input = "pings.parquet"\nlevle = 11\n',
        "no-latitude.csv": "agent_id,lon,timestamp\n1,-74.0,2024-03-04 10:00\n",
        "metres.csv": "agent_id,lat,lon,timestamp\n1,4500000,580000,2024-03-04 10:00\n",
        "ragged.csv": "agent_id,lat,lon,timestamp\n1,40.7,-74.0,2024-03-04\n2,40,7,-74,0,2024-03-04\n",
        "negative.csv": "cell,bin_start,count\n1,2024-03-04 00:00,5\n1,2024-03-04 01:00,-6\n",
        "repeated.csv": "cell,bin_start,count\n1,2024-03-04 00:00,5\n1,2024-03-04 01:00,6\n1,2024-03-04 01:00,7\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
