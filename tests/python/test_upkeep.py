"""Whatever upkeep a table gets, a night counts every ping that was delivered and not withdrawn."""

import json
import random

import deltalake
import pandas as pd
import pytest
from expected import MONDAY
from lakes import arrow, new_iceberg

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
AGENTS = range(16)
FIRST_DAYS, NIGHTS = 6, 10
PARTITIONINGS = [[], ["day"], ["provider", "day"], ["arrived"], ["agent_id"]]


def day_of_pings(day, draw):
    """Each agent pings twice an hour from one place, so a bin's counts add up to its agents."""
    times = [MONDAY + day * DAY + pd.Timedelta(minutes=30 * half) for half in range(48)]
    rows = pd.DataFrame(
        [(agent, time + pd.Timedelta(seconds=draw.randrange(1800))) for time in times for agent in AGENTS],
        columns=["agent_id", "ts"],
    )
    return rows.assign(
        ts=rows.ts.astype("datetime64[us, UTC]"),
        lat=48.1 + rows.agent_id % 3 / 20,
        lon=11.5,
        provider=rows.agent_id // 4,
        day=day,
        arrived=day,
    )


class Delta:
    def __init__(self, folder, schema, partitioning):
        self.path, self.partitioning = folder / "table", partitioning
        deltalake.DeltaTable.create(self.path, schema, partition_by=partitioning)

    def table(self):
        return deltalake.DeltaTable(self.path)

    def append(self, rows):
        deltalake.write_deltalake(self.path, arrow(rows), mode="append")

    def delete(self, condition):
        self.table().delete(condition)

    def compact(self):
        self.table().optimize.compact()

    def cluster(self):
        self.table().optimize.z_order(["lat"], target_size=12_000)

    def version(self):
        return self.table().version()

    def restore(self, version):
        self.table().restore(version)


class Iceberg:
    def __init__(self, folder, schema, partitioning):
        self.path, self.table = folder / "table", new_iceberg(folder, schema)
        with self.table.update_spec() as spec:
            for column in partitioning:
                spec.add_identity(column)

    def append(self, rows):
        self.table.append(arrow(rows))

    def delete(self, condition):
        self.table.delete(condition)

    def compact(self):
        self.table.overwrite(self.table.scan().to_arrow())

    def cluster(self):
        rows = self.table.scan().to_pandas()
        self.table.delete()
        for _, own in rows.groupby("lat"):
            self.append(own)

    def version(self):
        return self.table.current_snapshot().snapshot_id

    def restore(self, version):
        self.table.manage_snapshots().set_current_snapshot(snapshot_id=version).commit()


class Keeper:
    """Does upkeep to a table, and knows the pings that should count."""

    def __init__(self, table, draw):
        self.table, self.draw = table, draw
        self.counted = pd.concat([day_of_pings(day, draw) for day in range(FIRST_DAYS)])
        self.late = self.counted[:0]
        self.days, self.expired_until = FIRST_DAYS, MONDAY
        table.append(self.counted)

    def deliver(self):
        """Brings a day, but for one agent's pings, which come the night after."""
        rows = day_of_pings(self.days, self.draw)
        is_late = rows.agent_id == self.draw.choice(AGENTS)
        rows, self.late = pd.concat([rows[~is_late], self.late]).assign(arrived=self.days), rows[is_late]
        self.table.append(rows)
        self.counted = pd.concat([self.counted, rows])
        self.days += 1

    def erase(self, column, value):
        """Returns the rows that went. The bins that have lost pings to expiry cannot be counted again."""
        self.table.delete(f"{column} = {value}")
        goes = (self.counted[column] == value) & (self.counted.ts >= self.expired_until.ceil("h"))
        gone, self.counted = self.counted[goes], self.counted[~goes]
        return gone

    def erase_an_agent(self):
        self.erase("agent_id", self.draw.choice(AGENTS))

    def erase_a_provider(self):
        self.erase("provider", 0)

    def erase_a_day(self):
        """Not one of the oldest, which would be an expiry."""
        self.erase("day", self.days - 3)

    def correct_a_day(self):
        rows = self.erase("day", self.days - 2)
        rows = rows[rows.agent_id != self.draw.choice(AGENTS)].assign(lon=11.6)
        self.table.append(rows)
        self.counted = pd.concat([self.counted, rows])

    def expire(self):
        """Takes about a day, up to a time that may lie within a bin."""
        self.expired_until += DAY - self.draw.choice([0, 0.5, 5.25]) * HOUR
        self.table.delete(f"ts < '{self.expired_until.isoformat()}'")

    def compact(self):
        self.table.compact()

    def cluster(self):
        self.table.cluster()


UPKEEP = [
    Keeper.erase_an_agent,
    Keeper.erase_a_provider,
    Keeper.erase_a_day,
    Keeper.correct_a_day,
    Keeper.expire,
    Keeper.expire,
    Keeper.compact,
    Keeper.cluster,
]


def agents_by_hour(rows):
    return rows.groupby(rows.ts.dt.floor("h")).agent_id.nunique().to_dict()


@pytest.mark.filterwarnings("ignore:Delete operation did not match")
@pytest.mark.parametrize("kind", [Delta, Iceberg])
@pytest.mark.parametrize("seed", range(len(PARTITIONINGS)))
def test_each_night_counts_what_was_delivered_and_not_withdrawn(throng, tmp_path, kind, seed):
    draw = random.Random(f"{kind.__name__} {seed}")
    table = kind(tmp_path, arrow(day_of_pings(0, draw)).schema, PARTITIONINGS[seed % len(PARTITIONINGS)])
    keeper = Keeper(table, draw)

    def night(what):
        flags = ["--bin", "1h", "--level", 10, "--horizons", 1, "--partitions", 1]
        throng("run", "--incremental", "--input", table.path, *flags, "--output", tmp_path / "run")
        counts = pd.read_parquet(tmp_path / "run/counts")
        assert counts.groupby("bin_start")["count"].sum().to_dict() == agents_by_hour(keeper.counted), what

    night("the first")
    for _ in range(NIGHTS):
        keeper.deliver()
        upkeep = draw.choice(UPKEEP)
        version, counted, expired_until = table.version(), keeper.counted, keeper.expired_until
        upkeep(keeper)
        night(upkeep.__name__)

        if draw.random() < 0.2 and table.version() != version:
            table.restore(version)
            keeper.counted, keeper.expired_until = counted, expired_until
            night(f"undoing {upkeep.__name__}")


def test_a_change_of_schema_is_a_change_of_the_input(throng, tmp_path):
    rows = pd.concat(day_of_pings(day, random.Random(0)) for day in range(2))
    swapped = arrow(rows.rename(columns={"lat": "lon", "lon": "lat"}))
    table = new_iceberg(tmp_path, swapped.schema)
    table.append(swapped)

    def latitudes():
        throng("run", "--incremental", "--input", tmp_path / "table", "--bin", "1h", "--output", tmp_path / "run")
        return set(pd.read_parquet(tmp_path / "run/cells").lat.round())

    assert max(latitudes()) <= 12
    for old, new in [("lat", "spare"), ("lon", "lat"), ("spare", "lon")]:
        with table.update_schema() as schema:
            schema.rename_column(old, new)
    assert latitudes() == {48}
    assert len(json.loads((tmp_path / "run/manifest.json").read_text())["incremental"]["changed_files"]) == 1
