"""Fixtures for the tests that use a store. A test file's own fixture of the same name beats one here."""

import json
import uuid

import pytest
from cluster import Cluster, files_under
from s3 import Server, Store

SMALL = ["--level", 12, "--bin", "1h"]


@pytest.fixture(scope="session")
def days(throng, tmp_path_factory):
    folder = tmp_path_factory.mktemp("city") / "pings"
    throng("simulate", "--agents", 60, "--days", 5, "--interval", "5m", "--output", folder)
    return files_under(folder)


@pytest.fixture(scope="session")
def reference(throng, days, tmp_path_factory):
    output = tmp_path_factory.mktemp("reference") / "run"
    throng("run", "--input", *days, "--output", output, *SMALL)
    return output


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("seaweedfs"))
    yield server
    server.close()


@pytest.fixture
def store(server):
    store = Store(server)
    yield store
    store.close()


@pytest.fixture
def bucket(store, days):
    """Holds the city under pings/."""
    name = f"test-{uuid.uuid4().hex}"
    store.client.create_bucket(Bucket=name)
    for day in days:
        store.put(name, f"pings/{day.name}", day.read_bytes())
    return name


@pytest.fixture
def cluster(binary, store, tmp_path):
    with Cluster(binary, tmp_path / "cluster", store.env()) as cluster:
        yield cluster


@pytest.fixture(params=["embedded", "cluster"])
def start(request, cluster):
    """Starts a job, on each engine in turn."""
    return cluster.embedded if request.param == "embedded" else cluster.start().submit


@pytest.fixture
def fetch(store, bucket, tmp_path):
    """Downloads a run, and checks that it holds what its manifest lists and nothing more."""

    def download(prefix="run", besides=()):
        run = store.download(bucket, prefix, tmp_path / uuid.uuid4().hex)
        listed = [file["path"] for file in json.loads((run / "manifest.json").read_text())["files"]]
        found = [str(path.relative_to(run)) for path in files_under(run)]
        assert sorted(found) == sorted([*listed, "manifest.json", "state.bin", "_SUCCESS", *besides])
        return run

    return download


def run_in(bucket, *flags):
    return ["run", "--input", f"s3://{bucket}/pings", "--output", f"s3://{bucket}/run", *SMALL, *flags]
