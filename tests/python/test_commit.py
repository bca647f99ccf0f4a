"""No stall, death or refusal, at any request to the store, loses a run or shows a mixture of two."""

import itertools
import json
import random
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest
from cluster import PATIENCE, Cluster, files_under
from s3 import HANG_UP, Store, credentials, error

BUCKET = "commits"
# A run is known by its level.
OLD, OURS, RIVALS = "9", "10", "11"
PINGS = "agent_id,lat,lon,timestamp\n1,39.1,-94.58,2024-03-04T08:00:00Z\n2,39.1,-94.58,2024-03-04T09:00:00Z\n"


@dataclass(frozen=True)
class Plot:
    # "stop", "kill", "refuse" or "lose the answer".
    fault: str
    has_rival: bool
    overwrites: bool
    honours_conditions: bool
    request: int


@pytest.fixture(scope="module")
def pings(server, tmp_path_factory):
    server.client.create_bucket(Bucket=BUCKET)
    path = tmp_path_factory.mktemp("commit") / "pings.csv"
    path.write_text(PINGS)
    return path


@pytest.fixture(scope="module")
def old_run(throng, pings):
    run = pings.with_name("old")
    throng("count", "--input", pings, "--output", run, "--level", OLD)
    return {str(path.relative_to(run)): path.read_bytes() for path in files_under(run)}


class Story:
    """One output, with a job that meets a fault at one of its requests."""

    def __init__(self, plot, store, cluster, pings):
        self.plot, self.store, self.cluster, self.pings = plot, store, cluster, pings
        self.prefix = uuid.uuid4().hex
        self.requests = 0
        self.reached, self.released = threading.Event(), threading.Event()
        self.mixtures = []
        self._writing = threading.Lock()
        store.intercept = self._intercept

    def _intercept(self, call):
        with self._writing:
            is_ours = call.access_key == credentials("client")["AWS_ACCESS_KEY_ID"]
            self.requests += is_ours
            is_chosen = is_ours and self.requests == self.plot.request
            comes_later = is_ours and self.requests > self.plot.request and not self.released.is_set()
        if comes_later:
            # The job's other threads stall with the chosen request.
            self.released.wait(PATIENCE)
            return HANG_UP if self.plot.fault == "kill" else self._forward(call)
        if not is_chosen:
            return self._forward(call)
        if self.plot.fault == "lose the answer":
            self._forward(call)
        self.reached.set()
        self.released.wait(PATIENCE)
        if self.plot.fault == "stop":
            return self._forward(call)
        return error(403, "AccessDenied") if self.plot.fault == "refuse" else HANG_UP

    def _forward(self, call):
        """Looks at the output after every change to it, as a reader might."""
        forward = self.store.forward if self.plot.honours_conditions else self.store.forward_without_conditions
        if call.method in ("GET", "HEAD") or all("/_tmp/" in key for key in call.keys):
            return forward(call)
        with self._writing:
            answer = forward(call)
            try:
                self.level()
            except AssertionError as mixture:
                self.mixtures.append(f"after {call.method} {call.keys}: {mixture}")
        return answer

    def names(self):
        return {key.split("/", 1)[1] for key in self.store.keys(BUCKET, f"{self.prefix}/")}

    def level(self):
        """The run that the manifest names, which must be whole, and alone if there is a `_SUCCESS`."""
        names = self.names()
        if "manifest.json" not in names:
            assert "_SUCCESS" not in names
            return None
        manifest = json.loads(self.store.get(BUCKET, f"{self.prefix}/manifest.json"))
        listed = {file["path"] for file in manifest["files"]}
        in_tables = {name for name in names if name.endswith(".parquet") and not name.startswith("_tmp/")}
        assert listed <= in_tables
        if "_SUCCESS" in names:
            assert listed == in_tables
            assert manifest["run_id"].encode() in self.store.get(BUCKET, f"{self.prefix}/state.bin")
        return manifest["settings"]["level"]

    def start(self, who, level, overwrites):
        flags = ["--level", level, "--partitions", 1, "--threads", 1, *["--overwrite"] * overwrites]
        output = f"s3://{BUCKET}/{self.prefix}"
        return self.cluster.embedded(
            "count", "--input", self.pings, "--output", output, *flags, env=self.store.env(who)
        )

    def start_ours(self):
        return self.start("client", OURS, self.plot.overwrites)

    def play(self, old_run):
        """Returns whether the job made as many requests as the plot needs."""
        plot = self.plot
        if plot.overwrites:
            for name, body in {**old_run, "notes.txt": b"mine"}.items():
                self.store.put(BUCKET, f"{self.prefix}/{name}", body)
        job = self.start_ours()
        job.until(lambda: self.reached.is_set() or not job.running, "its request", every=0.005)
        if not self.reached.is_set():
            job.finish()
            return False
        if plot.fault == "kill":
            job.kill()
        had_switched = self.level() == OURS
        if plot.has_rival:
            self.start("rival", RIVALS, overwrites=True).finish()
        self.released.set()
        succeeded = job.wait() == 0

        if not plot.has_rival:
            allowed = {OURS} if succeeded else {OURS, OLD if plot.overwrites else None}
            assert succeeded or plot.fault in ("kill", "refuse"), job.stderr
        elif succeeded and not had_switched:
            # It was held before it had looked at the output, so it came second.
            assert plot.overwrites and plot.request == 1
            allowed = {OURS}
        else:
            allowed = {RIVALS}
        level = self.level()
        assert level in allowed, job.stderr
        is_marked = "_SUCCESS" in self.names()
        assert is_marked or not (succeeded or plot.has_rival), job.stderr
        if level and not is_marked:
            # This reads the manifest, the counts and the state.
            report = self.cluster.folder / "report.html"
            self.cluster.embedded("report", f"s3://{BUCKET}/{self.prefix}", "--output", report).finish()

        again = self.start_ours()
        if is_marked and not plot.overwrites:
            assert "already holds a finished run" in again.finish(2).stderr
        else:
            again.finish()
            others = {name for name in self.names() if not name.startswith(("counts/", "cells/"))}
            assert self.level() == OURS
            assert others == {"manifest.json", "state.bin", "_SUCCESS", *["notes.txt"] * plot.overwrites}
        assert self.mixtures == []
        return True


@pytest.mark.parametrize("has_rival", [False, True], ids=["alone", "with a rival"])
@pytest.mark.parametrize("fault", ["stop", "kill", "refuse", "lose the answer"])
def test_a_fault_at_each_request_in_turn(binary, server, pings, old_run, tmp_path, fault, has_rival):
    def play(plot):
        store = Store(server)
        with Cluster(binary, tmp_path / uuid.uuid4().hex, store.env("rival")) as cluster:
            story = Story(plot, store, cluster, pings)
            try:
                return story.play(old_run)
            except AssertionError as failure:
                requests = "\n".join(f"{call.access_key[:6]} {call.method} {call.keys}" for call in store.calls)
                raise AssertionError(f"{plot}: {failure}\n{requests}") from failure
            finally:
                story.released.set()
                store.close()

    def requests_played(overwrites):
        seeded = random.Random(f"{fault} {has_rival} {overwrites}")
        for request in itertools.count(1):
            honours = seeded.random() < 0.7
            # A store that ignores conditions gets a few more requests, so both kinds must have run out.
            if not any(play(Plot(fault, has_rival, overwrites, kind, request)) for kind in (honours, not honours)):
                return request

    with ThreadPoolExecutor() as threads:
        assert min(threads.map(requests_played, [False, True])) > 30
