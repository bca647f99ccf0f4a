"""What works on S3 works on Azure's store and on Google's."""

import gzip
import json
import time
import uuid
from contextlib import closing

import pytest
from clouds import Azurite, Google
from cluster import Cluster, differing_tables
from stores import SMALL


@pytest.fixture(params=[Azurite, Google])
def cloud(request, tmp_path):
    with closing(request.param(tmp_path)) as cloud:
        yield cloud


@pytest.fixture
def cluster(binary, cloud, tmp_path):
    with Cluster(binary, tmp_path / "cluster", cloud.env) as cluster:
        yield cluster


@pytest.fixture
def deliver(cloud):
    def put(days):
        for day in days:
            cloud.put(f"pings/{day.name}", day.read_bytes())

    return put


@pytest.fixture
def fetch(cloud, tmp_path):
    """Downloads the run, and checks that it holds what its manifest lists and nothing more."""

    def download():
        objects, run = cloud.objects("run"), tmp_path / uuid.uuid4().hex
        listed = [file["path"] for file in json.loads(objects["manifest.json"])["files"]]
        assert sorted(objects) == sorted([*listed, "manifest.json", "state.bin", "_SUCCESS"])
        for path, body in objects.items():
            (run / path).parent.mkdir(parents=True, exist_ok=True)
            (run / path).write_bytes(body)
        return run

    return download


def run_in(cloud, *flags):
    return ["run", "--input", f"{cloud.root}/pings", "--output", f"{cloud.root}/run", *SMALL, *flags]


def test_nights_give_a_fresh_runs_tables(cloud, cluster, deliver, days, fetch, reference):
    cluster.start(executors=1)
    for start, new in [(cluster.embedded, days[:-2]), (cluster.submit, days[-2:-1]), (cluster.embedded, days[-1:])]:
        deliver(new)
        start(*run_in(cloud, "--incremental")).finish()
    assert differing_tables(fetch(), reference) == []
    assert "Nothing new" in cluster.embedded(*run_in(cloud, "--incremental")).finish().stdout


def test_a_kill_leaves_a_whole_run_and_the_same_command_works(cloud, cluster, deliver, days, fetch, reference):
    deliver(days)
    command = run_in(cloud, "--overwrite")
    began = time.monotonic()
    cluster.embedded(*command).finish()
    usual = time.monotonic() - began

    for share in (0.5, 0.8, 0.9, 1.0):
        job = cluster.embedded(*command)
        time.sleep(share * usual)
        job.kill()
        rows = cluster.embedded("sql", "--run", f"{cloud.root}/run", "SELECT count(*) > 0 FROM forecasts")
        assert "true" in rows.finish().stdout
    cluster.embedded(*command).finish()
    assert differing_tables(fetch(), reference) == []


def test_of_two_jobs_at_once_one_publishes(cloud, cluster, deliver, days, fetch, reference):
    deliver(days)
    jobs = [cluster.embedded(*run_in(cloud)) for _ in range(2)]
    assert sorted(job.wait() for job in jobs) == [0, 2]
    # The loser may have been too late for the winner to tidy its files away.
    cluster.embedded(*run_in(cloud, "--overwrite")).finish()
    assert differing_tables(fetch(), reference) == []


def test_a_folders_marker_does_not_hide_its_pings(cloud, cluster, deliver, days, fetch, reference):
    cloud.put("pings", b"")
    deliver(days)
    cluster.embedded(*run_in(cloud)).finish()
    assert differing_tables(fetch(), reference) == []


@pytest.mark.parametrize("cloud", [Google], indirect=True)
def test_an_object_with_gzip_as_its_encoding_is_read(cloud, cluster, tmp_path):
    text = "agent_id,lat,lon,timestamp\n1,40.75,-73.98,2024-03-04T00:00:00Z\n"
    cloud.put("pings/a.csv", gzip.compress(text.encode()), is_gzip_encoded=True)
    job = cluster.embedded("count", "--input", f"{cloud.root}/pings", "--output", tmp_path / "run", "--json")
    assert json.loads(job.finish().stdout)["rows_read"] == 1
