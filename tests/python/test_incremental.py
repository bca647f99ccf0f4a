"""`run --incremental` on tables, in a store, on a cluster, when killed, and from Airflow."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import deltalake
import pandas as pd
import pytest
from cluster import PATIENCE, differing_tables, files_under
from expected import MONDAY, manifest, town
from lakes import add_deletion_vector, arrow, delta_actions, delta_rows, new_iceberg
from s3 import HANG_UP

PROJECT = Path(__file__).parents[2]
FLAGS = ["--level", 11, "--bin", "2h", "--train", "1d", "--horizons", 1, "--partitions", 1]
PINGS = town(rows=8000, days=8).assign(day=lambda own: (own["timestamp"] - MONDAY).dt.days)


def part(day, which=None):
    rows = PINGS[PINGS["day"] == day]
    return rows if which is None else rows[rows["agent_id"] % 2 == which]


@pytest.fixture
def fresh(throng, tmp_path):
    """A plain run on these rows."""
    numbers = itertools.count()

    def run(rows):
        rows.to_parquet(tmp_path / "all.parquet", index=False)
        output = tmp_path / f"fresh-{next(numbers)}"
        throng("run", "--input", tmp_path / "all.parquet", *FLAGS, "--output", output)
        return output

    return run


@pytest.fixture
def night(throng, fresh, tmp_path):
    """Runs a night on tmp_path/table, which must give what these rows do. Returns what it revised."""

    def run(rows):
        throng("run", "--incremental", "--input", tmp_path / "table", *FLAGS, "--output", tmp_path / "run")
        assert differing_tables(tmp_path / "run", fresh(rows)) == []
        return manifest(tmp_path / "run")["incremental"]

    return run


def test_a_delta_table_through_deletes_compaction_and_retention(night, tmp_path):
    table, options = tmp_path / "table", {"configuration": {"delta.enableDeletionVectors": "true"}}
    for day, which in itertools.product(range(6), range(2)):
        deltalake.write_deltalake(table, arrow(part(day, which)), mode="append", partition_by=["day"], **options)
    night(delta_rows(table))

    add_deletion_vector(table, delta_actions(table, "add")[-3], range(100))
    done = night(delta_rows(table))
    assert (len(done["changed_files"]), done["resumed_at"]) == (1, "2024-03-08T00:00:00Z")

    deltalake.DeltaTable(table).optimize.compact()
    done = night(delta_rows(table))
    assert (len(done["new_files"]), done["revised"], done["expired_files"]) == (6, [], [])

    deltalake.DeltaTable(table).delete("agent_id = 3")
    rows = delta_rows(table)
    assert night(rows)["revised"]

    deltalake.DeltaTable(table).delete("timestamp < '2024-03-05T06:30:00Z'")
    deltalake.write_deltalake(table, arrow(part(6)), mode="append")
    done = night(pd.concat([rows, part(6)]))
    assert (done["revised"], done["not_revised"]) == ([], [])


def test_an_iceberg_table(night, tmp_path):
    table = new_iceberg(tmp_path, arrow(PINGS).schema)
    for day in range(5):
        table.append(arrow(part(day, 0 if day == 4 else None)))
    night(table.scan().to_pandas())
    table.append(arrow(pd.concat([part(4, 1), part(5)])))
    table.delete("day = 0")
    done = night(PINGS[PINGS["day"] <= 5])
    assert (len(done["expired_files"]), done["resumed_at"]) == (1, "2024-03-08T00:00:00Z")


def first_night(throng, folder):
    """Leaves a run of five days, and a lake that has a sixth and a late part. Returns the rows before and after."""
    (folder / "lake").mkdir()
    for day in range(5):
        part(day, 0 if day == 3 else None).to_parquet(folder / f"lake/{day}.parquet")
    before = pd.read_parquet(folder / "lake")
    throng("run", "--incremental", "--input", folder / "lake", *FLAGS, "--output", folder / "first")
    part(3, 1).to_parquet(folder / "lake/late.parquet")
    part(5).to_parquet(folder / "lake/5.parquet")
    return before, pd.read_parquet(folder / "lake")


def listed_only(run, copy):
    """The run as a reader sees it who takes the files that the manifest lists."""
    shutil.rmtree(copy, ignore_errors=True)
    for file in manifest(run)["files"]:
        (copy / file["path"]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(run / file["path"], copy / file["path"])
    (copy / "_SUCCESS").touch()
    return copy


def test_in_a_store_only_what_has_changed_is_read_or_written(start, store, bucket, fetch, fresh):
    def put(name, rows):
        store.put(bucket, f"lake/{name}.parquet", rows.to_parquet())

    line = ["run", "--incremental", "--input", f"s3://{bucket}/lake", *FLAGS, "--output", f"s3://{bucket}/run"]
    for day in range(7):
        put(day, part(day, 0 if day == 6 else None))
    start(*line).finish()
    oldest = min((file for file in manifest(fetch())["files"] if "from" in file), key=lambda file: file["from"])
    put("late", part(6, 1))
    put(7, part(7))
    store.calls.clear()
    start(*line).finish()
    assert differing_tables(fetch(), fresh(PINGS)) == []
    read = {Path(call.path).stem for call in store.calls if call.path.startswith(f"/{bucket}/lake/")}
    assert read == {"6", "7", "late"}
    assert oldest in manifest(fetch())["files"]
    assert not any(oldest["path"] in call.path for call in store.calls)

    store.calls.clear()
    assert start(*line).finish().stdout.startswith("Nothing new")
    assert {call.method for call in store.calls} <= {"GET", "HEAD"}


def test_a_kill_at_each_write_to_the_run_leaves_a_whole_one(throng, cluster, store, bucket, fetch, fresh, tmp_path):
    old, new = map(fresh, first_night(throng, tmp_path))
    outcomes = []
    for fatal in itertools.count(1):
        prefix, writes, reached = f"run-{fatal}", itertools.count(1), threading.Event()
        for file in files_under(tmp_path / "first"):
            store.put(bucket, f"{prefix}/{file.relative_to(tmp_path / 'first')}", file.read_bytes())

        def cut_off(call, fatal=fatal, writes=writes, reached=reached):
            in_the_run = any("/_tmp/" not in key or key.endswith("intent.json") for key in call.keys)
            if call.method not in ("GET", "HEAD") and in_the_run and next(writes) == fatal:
                reached.set()
            return HANG_UP if reached.is_set() else None

        line = ["run", "--incremental", "--input", tmp_path / "lake", *FLAGS, "--output", f"s3://{bucket}/{prefix}"]
        store.intercept = cut_off
        job = cluster.embedded(*line)
        job.until(lambda job=job, reached=reached: reached.is_set() or not job.running, "its write")
        job.kill()
        if not reached.is_set():
            break
        seen = listed_only(store.download(bucket, prefix, tmp_path / prefix), tmp_path / "seen")
        outcomes.append([differing_tables(seen, run) == [] for run in (old, new)].index(True))
        store.intercept = None
        cluster.embedded(*line).finish()
        finished = store.download(bucket, prefix, tmp_path / f"{prefix}-again")
        assert differing_tables(finished, new) == []
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {0, 1}


def test_a_kill_at_any_moment_on_disk(throng, cluster, fresh, tmp_path):
    runs = list(map(fresh, first_night(throng, tmp_path)))
    line = ["run", "--incremental", "--input", tmp_path / "lake", *FLAGS, "--output"]
    began = time.monotonic()
    throng(*line, shutil.copytree(tmp_path / "first", tmp_path / "timed"))
    seconds, statuses = time.monotonic() - began, set()
    for moment in range(1, 13):
        run = shutil.copytree(tmp_path / "first", tmp_path / f"run-{moment}")
        job = cluster.embedded(*line, run)
        time.sleep(seconds * moment / 12)
        job.kill()
        statuses.add(job.wait())
        assert [] in [differing_tables(listed_only(run, tmp_path / "seen"), own) for own in runs]
        throng(*line, run)
        assert differing_tables(run, runs[1]) == []
    assert -signal.SIGKILL in statuses


def test_of_two_nights_at_once_one_publishes(throng, cluster, store, bucket, fetch, fresh, tmp_path):
    _, rows = first_night(throng, tmp_path)
    for file in files_under(tmp_path / "first"):
        store.put(bucket, f"run/{file.relative_to(tmp_path / 'first')}", file.read_bytes())
    line = ["run", "--incremental", "--input", tmp_path / "lake", *FLAGS, "--output", f"s3://{bucket}/run"]
    reached, released = threading.Event(), threading.Event()

    def stall(call):
        if call.access_key.startswith("client") and call.method == "PUT" and call.path.endswith("/run/manifest.json"):
            reached.set()
            released.wait(PATIENCE)

    store.intercept = stall
    slow = cluster.embedded(*line)
    slow.until(reached.is_set, "it was about to switch")
    cluster.embedded(*line, env=store.env("rival")).finish()
    released.set()
    assert "another job" in slow.finish(2).stderr
    assert differing_tables(fetch(), fresh(rows)) == []


def test_the_airflow_example_imports_and_runs_the_job_file(throng, binary, tmp_path):
    throng("simulate", "--agents", 20, "--days", 4, "--interval", "30m", "--output", tmp_path / "demo/pings")
    script = """
import json, os, runpy, sys
dag = runpy.run_path(sys.argv[1])["nightly"]
dag.validate()
[task] = dag.tasks
results = [dag.max_active_runs, task.python_callable(), task.python_callable()]
os.environ["THRONG_JOB"] = "absent.toml"
try:
    task.python_callable()
except Exception as error:
    print(json.dumps([*results, type(error).__name__]))
"""
    env = {"AIRFLOW_HOME": str(tmp_path), "THRONG": binary, "THRONG_JOB": str(PROJECT / "jobs/incremental.toml")}
    command = [os.environ["AIRFLOW_PYTHON"], "-c", script, PROJECT / "jobs/airflow_dag.py"]
    done = subprocess.run(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, check=True, timeout=PATIENCE)
    at_once, first, second, failure = json.loads(done.stdout.splitlines()[-1])
    assert (at_once, first["up_to_date"], second["up_to_date"], failure) == (1, False, True, "AirflowFailException")
    assert first["end"].startswith("2024-03-07T23:")
