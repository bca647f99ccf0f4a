"""Count tables, covariates and holidays as they are published, each against the same data in our own layout."""

import decimal
import json

import numpy as np
import pandas as pd
import pytest
from cluster import differing_tables
from expected import MONDAY, manifest, s2_cell, town

HOURS = pd.date_range(MONDAY, periods=14 * 24, freq="h", unit="us")


def panel(starts=HOURS, cells=(1, 2, 3)):
    rows = pd.MultiIndex.from_product([cells, starts], names=["cell", "bin_start"]).to_frame(index=False)
    return rows.assign(count=np.random.default_rng(0).poisson(40, len(rows)))


COUNTS = panel()
CLOCK = COUNTS["bin_start"].dt


@pytest.fixture
def forecast(throng, tmp_path):
    """Saves a table as CSV unless it is a path, and gives its run's folder."""

    def run(rows, *flags, name="run", status=0):
        path = tmp_path / f"{name}.csv" if isinstance(rows, pd.DataFrame) else rows
        if isinstance(rows, pd.DataFrame):
            rows.to_csv(path, index=False)
        done = throng("forecast", "--counts", path, "--output", tmp_path / name, "--overwrite", *flags, status=status)
        return done.stderr if status else tmp_path / name

    return run


def assert_counts(run, expected):
    found = pd.read_parquet(run / "counts")
    assert sorted(found.itertuples(index=False)) == sorted(expected.itertuples(index=False))


def test_own_names(forecast):
    rows = COUNTS.rename(columns={"cell": "gate", "bin_start": "period", "count": "people"}).assign(estimated="N")
    message = forecast(rows, status=2)
    assert '"gate", "period", "people", "estimated"' in message
    assert "no header" not in message
    flags = ["--time-column", "period", "--count-column", "people"]
    assert "--key-column" in forecast(rows, *flags, status=2)
    assert_counts(forecast(rows, *flags, "--key-column", "gate"), COUNTS)


def test_one_series_and_a_column_for_each(forecast, tmp_path):
    one = COUNTS[COUNTS["cell"] == 1]
    assert_counts(forecast(pd.DataFrame({"ds": one["bin_start"], "y": one["count"]})), one.assign(cell="y"))
    wide = COUNTS.pivot(index="bin_start", columns="cell", values="count").reset_index()
    assert_counts(forecast(wide.assign(weekday="Mon", hour=wide["bin_start"].dt.hour)), COUNTS)
    gates = {1: "N", 2: "S", 3: "Gate 3"}
    wide.rename(columns=gates).to_parquet(tmp_path / "wide.parquet")
    assert_counts(forecast(tmp_path / "wide.parquet"), COUNTS.assign(cell=COUNTS["cell"].map(gates)))


def test_times_in_parts_folders_and_days(forecast, tmp_path):
    rest = COUNTS.drop(columns="bin_start")
    assert_counts(forecast(rest.assign(Date=CLOCK.strftime("%d/%m/%Y"), Hour=CLOCK.hour)), COUNTS)
    assert_counts(forecast(rest.assign(Year=2024, Month="March", Day=CLOCK.day, Hour=CLOCK.hour)), COUNTS)
    for name, parts in [
        ("whole", {"bin_start": CLOCK.strftime("%F %T")}),
        ("apart", {"dt": CLOCK.date, "hour": CLOCK.hour}),
    ]:
        rest.assign(**parts).to_parquet(tmp_path / name, partition_cols=list(parts), index=False)
        assert_counts(forecast(tmp_path / name), COUNTS)

    daily = panel(pd.date_range(MONDAY, periods=30, unit="us"))
    numbered = daily.assign(bin_start=daily["bin_start"].astype("int64") // 86_400_000_000)
    assert_counts(forecast(numbered), daily)
    early = numbered.assign(bin_start=numbered["bin_start"] - 19_000)
    assert "epoch-days" in forecast(early, status=2)
    assert manifest(forecast(early, "--time-format", "epoch-days"))["span"]["start"] == "1972-02-26T00:00:00Z"
    assert "bins over a day" in forecast(panel(pd.date_range(MONDAY, periods=30, freq="7D")), status=2)


def test_unsigned_keys_as_decimals(forecast, tmp_path):
    ids = [s2_cell(lat, -74.0).parent(14).id() for lat in (40.5, 40.6)]
    rows = panel(cells=ids)
    rows.assign(cell=[decimal.Decimal(int(cell)) for cell in rows["cell"]]).to_parquet(tmp_path / "p.parquet")
    assert_counts(forecast(tmp_path / "p.parquet", "--grid", "s2"), rows.assign(cell=rows["cell"].astype("int64")))


@pytest.mark.parametrize("width", ["1h", "15min"])
@pytest.mark.parametrize("order", ["by key", "by time", "newest first", "wide"])
def test_the_hour_that_autumn_repeats(forecast, order, width):
    rows = panel(pd.date_range("2024-10-30", "2024-11-06", freq=width, tz="America/New_York", unit="us"))
    written = {
        "by key": rows,
        "by time": rows.sort_values("bin_start"),
        "newest first": rows[::-1],
        "wide": rows.pivot(index="bin_start", columns="cell", values="count").reset_index(),
    }[order]
    local = written.assign(bin_start=written["bin_start"].dt.tz_localize(None))
    assert_counts(forecast(local, "--timezone", "America/New_York"), rows)


def test_the_hour_that_spring_skips(forecast):
    def instants(rows, skipped):
        return rows.assign(bin_start=rows["bin_start"].dt.tz_localize("America/New_York", nonexistent=skipped))

    rows = panel(HOURS.tz_localize(None))
    run = forecast(rows, "--timezone", "America/New_York")
    assert_counts(run, instants(rows, "NaT").dropna())
    assert manifest(run)["rows_skipped"] == {"in_skipped_hour": 3}
    assert "does not exist" in manifest(run)["warnings"][0]
    # The bin from 02:00 to 04:00 has an hour left.
    wider = panel(HOURS.tz_localize(None)[::2])
    assert_counts(forecast(wider, "--timezone", "America/New_York"), instants(wider, "shift_forward"))


@pytest.mark.parametrize("model", ["auto", "paper"])
def test_absent_rows_may_be_missing(forecast, throng, tmp_path, model):
    rows = COUNTS.assign(count=COUNTS["count"].where(COUNTS.index % 50 > 0, 0))
    is_absent = ((rows["cell"] == 1) & (CLOCK.day >= 17)) | ((rows["cell"] == 2) & (CLOCK.day < 6))
    nulls = forecast(rows.assign(count=rows["count"].mask(is_absent).astype("Int64")), "--model", model, name="nulls")
    absent = forecast(rows[~is_absent], "--absent", "missing", "--model", model, name="absent")
    assert differing_tables(nulls, absent) == ["counts", "models"], "only the rows, and those in the state, differ"
    assert "--absent missing" in manifest(forecast(rows[~is_absent]))["warnings"][0]

    first = forecast(rows[~is_absent & (CLOCK.day < 12)], "--absent", "missing", "--model", model, name="first")
    rows[~is_absent & (CLOCK.day >= 12)].to_csv(tmp_path / "later.csv", index=False)
    update = ["update", "--from", first, "--counts", tmp_path / "later.csv", "--output", tmp_path / "updated"]
    assert "--absent zero conflicts" in throng(*update, "--absent", "zero", status=2).stderr
    throng(*update)
    assert "forecasts" not in differing_tables(absent, tmp_path / "updated")


@pytest.mark.parametrize("by_cell", [False, True])
def test_a_days_covariate_holds_for_its_hours(forecast, tmp_path, by_cell):
    hourly = panel(pd.date_range(MONDAY, periods=16 * 24, freq="h")).drop(columns="count")
    local = hourly["bin_start"].dt.tz_convert("America/New_York")
    hourly = hourly.assign(rain=local.dt.day % 3 * (hourly["cell"] if by_cell else 1))
    daily = hourly.assign(bin_start=local.dt.date).rename(columns={"bin_start": "date"})
    runs = []
    for name, rows in [("hourly", hourly), ("daily", daily)]:
        (rows if by_cell else rows.drop(columns="cell")).drop_duplicates().to_csv(tmp_path / f"{name}.txt", index=False)
        runs.append(
            forecast(COUNTS, "--covariates", tmp_path / f"{name}.txt", "--timezone", "America/New_York", name=name)
        )
    assert differing_tables(*runs) == []


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_the_windows_around_holidays(forecast, tmp_path, kind):
    (tmp_path / "plain").write_text("2024-03-07\n2024-03-08\n2024-03-09\n2024-03-10\n2024-03-14\n")
    windows = pd.DataFrame(
        {"holiday": "a", "ds": ["2024-03-08", "2024-03-14"], "lower_window": [-1, None], "upper_window": [2, 0]}
    )
    getattr(windows, f"to_{kind}")(tmp_path / "windows")
    runs = [forecast(COUNTS, "--holidays", tmp_path / name, name=f"{name}-run") for name in ["plain", "windows"]]
    assert differing_tables(*runs) == []
    getattr(windows.assign(lower_window=1), f"to_{kind}")(tmp_path / "windows")
    assert "write it like -1 and 2" in forecast(COUNTS, "--holidays", tmp_path / "windows", status=2)


def test_the_summary_compares_with_the_best_naive_forecast(throng, forecast, tmp_path):
    town(rows=3000, days=8).to_parquet(tmp_path / "p.parquet")
    done = throng("run", "--input", tmp_path / "p.parquet", "--output", tmp_path / "sparse")
    assert "better" not in done.stdout
    assert "nothing can be forecast" in done.stderr

    walk = COUNTS.assign(count=2000 + np.random.default_rng(0).integers(-30, 31, len(COUNTS)).cumsum())
    walk.to_csv(tmp_path / "walk.csv", index=False)
    done = throng("forecast", "--counts", tmp_path / "walk.csv", "--output", tmp_path / "walk", "--json")
    for found in json.loads(done.stdout)["models"]["accuracy"][:2]:
        errors = walk.groupby("cell")["count"].diff(found["horizon"]).abs()[CLOCK.day >= 7]
        assert (found["best_naive"], found["best_naive_mae"]) == ("latest_count", pytest.approx(errors.mean()))
