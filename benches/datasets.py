"""The data that the benchmarks read. Each set is a folder of Parquet files, made once."""

import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import awkward_pings
import numpy as np
import panels
import published
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
import zones
from stopwatch import timed

AGENTS = 10_909
DAYS = 28
PHONES = 1_000_000
PHONE_DAYS = 14
AWKWARD_ROWS = 4_000_000
SERIES = 8000
SERIES_DAYS = 14
# As many days as fit in one of pyarrow's row groups.
CSV_DAYS = 1
ONE_FILE_DAYS = 4
GROUP_ROWS = 1 << 20


def days_of(city: Path) -> list[Path]:
    return sorted(city.glob("*.parquet"))


def write_pings(pings: pa.Table, path: Path, group_rows: int = GROUP_ROWS) -> None:
    """Encodes pings as `throng simulate` does."""
    pq.write_table(pings, path, group_rows, compression="snappy", use_dictionary=["agent_id", "timestamp"])


def sort_by_time(pings: pa.Table) -> pa.Table:
    return pings.sort_by("timestamp")


def name_agents(pings: pa.Table) -> pa.Table:
    """Gives each agent a random id of 32 hexadecimal digits."""
    random = np.random.default_rng(0)
    names = pa.array([random.bytes(16).hex() for _ in range(pc.max(pings["agent_id"]).as_py() + 1)])
    return pings.set_column(0, "agent_id", names.take(pings["agent_id"]))


def gather_crowd(pings: pa.Table) -> pa.Table:
    """Moves nine agents in ten to within a few metres of one point."""
    crowd = pings["agent_id"].to_numpy() % 10 > 0
    for name, centre in (("lat", 39.1), ("lon", -94.58)):
        degrees = pings[name].to_numpy()
        moved = np.where(crowd, centre + (degrees - centre) * 1e-5, degrees)
        pings = pings.set_column(pings.column_names.index(name), name, pa.array(moved))
    return pings


@dataclass
class Datasets:
    throng: Path
    work: Path
    scale: float

    def _cached(self, name: str, make: Callable[[Path], object]) -> Path:
        folder = self.work / name if self.scale == 1 else self.work / f"scale-{self.scale:g}" / name
        if not folder.exists():
            print(f"making {folder}", file=sys.stderr)
            draft = folder.with_name(f"{name}.draft")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            make(draft)
            draft.rename(folder)
        return folder

    def _scaled(self, count: int) -> int:
        return max(round(count * self.scale), 10)

    def _simulated(self, name: str, feed: str, agents: int, days: int) -> Path:
        command = (self.throng, "simulate", "--feed", feed, "--agents", self._scaled(agents), "--days", days, "--json")
        return self._cached(name, lambda folder: timed(*command, "--output", folder))

    def awkward(self, shape: str) -> Path:
        def make(folder: Path) -> None:
            awkward_pings.write(shape, self._scaled(AWKWARD_ROWS), folder / "pings.parquet")

        return self._cached(shape, make)

    def _rewritten(self, name: str, change: Callable[[pa.Table], pa.Table], days: int = DAYS) -> Path:
        def make(folder: Path) -> None:
            for day in days_of(self.city())[:days]:
                write_pings(change(pq.read_table(day)), folder / day.name)

        return self._cached(name, make)

    def _joined(self, name: str, group_rows: int) -> Path:
        def make(folder: Path) -> None:
            write_pings(pq.read_table(days_of(self.city())[:ONE_FILE_DAYS]), folder / "pings.parquet", group_rows)

        return self._cached(name, make)

    def _mixed(self, name: str, series: int) -> Path:
        def make(folder: Path) -> None:
            panels.write(folder / "counts.parquet", [panels.mixed(self._scaled(series), SERIES_DAYS)])

        return self._cached(name, make)

    def city(self) -> Path:
        return self._simulated("city", "city", AGENTS, DAYS)

    def tenth_of_city(self) -> Path:
        return self._simulated("city-tenth", "city", AGENTS // 10, DAYS)

    def long_tenth_of_city(self) -> Path:
        return self._simulated("city-tenth-long", "city", AGENTS // 10, 10 * DAYS)

    def phones(self) -> Path:
        return self._simulated("phones", "phones", PHONES, PHONE_DAYS)

    def month_of_phones(self) -> Path:
        return self._simulated("phones-month", "phones", PHONES * PHONE_DAYS // DAYS, DAYS)

    def tenth_of_phones(self) -> Path:
        return self._simulated("phones-tenth", "phones", PHONES // 10, PHONE_DAYS)

    def city_by_time(self) -> Path:
        return self._rewritten("city-by-time", sort_by_time)

    def city_with_text_ids(self) -> Path:
        return self._rewritten("city-text-ids", name_agents)

    def busy_cell(self) -> Path:
        return self._rewritten("busy-cell", gather_crowd, ONE_FILE_DAYS)

    def one_file(self) -> Path:
        return self._joined("one-file", GROUP_ROWS)

    def one_row_group(self) -> Path:
        return self._joined("one-row-group", 64 * GROUP_ROWS)

    def one_csv(self) -> Path:
        def write(folder: Path) -> None:
            days = [pq.read_table(day) for day in sorted(self.city().glob("*.parquet"))[:CSV_DAYS]]
            pyarrow.csv.write_csv(pa.concat_tables(days), folder / "pings.csv")

        return self._cached("one-csv", write)

    def _zones(self, pings: Path) -> Path:
        return self._cached(f"{pings.name}-zones", lambda folder: zones.write(pings, folder / "zones.parquet"))

    def city_zones(self) -> Path:
        return self._zones(self.city())

    def phone_zones(self) -> Path:
        return self._zones(self.phones())

    def series(self) -> Path:
        return self._mixed("series", SERIES)

    def tenth_of_series(self) -> Path:
        return self._mixed("series-tenth", SERIES // 10)

    def largest(self) -> Path:
        blocks = panels.fine_grained(self._scaled(published.LARGEST_SERIES), published.LARGEST_BINS)
        return self._cached("largest", lambda folder: panels.write(folder / "counts.parquet", blocks, minutes=60))
