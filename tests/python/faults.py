"""Ways to disturb a job on a cluster, and to check that it came through."""

import json
import signal

from cluster import differing_tables

# Each task waits for its executor's next poll, so with many of them a stage lasts long enough to be
# caught in the act, however fast the binary is.
SLOWLY = ["--partitions", 24]


def assert_same_and_tidy(output, reference):
    assert differing_tables(output, reference) == []
    assert not (output / "_tmp").exists()
    ours, theirs = (json.loads((run / "manifest.json").read_text()) for run in (output, reference))
    assert ours["rows_read"] == theirs["rows_read"]


def assert_loss_reported(job, victim):
    """A job that ends before the scheduler misses the executor cannot name it."""
    assert f"lost the executor at {victim.address}" in job.stderr or "lost an executor" in job.stderr, job.stderr


def assert_unfinished(cluster, stage):
    running = [job["job_name"] for job in cluster.api("jobs") if job["status"] == "Running"]
    assert running == [f"throng: {stage}"], f"{stage} was over before the fault"


def disturb_an_executor(cluster, job, stage, side, number=signal.SIGKILL):
    """Signals an executor that holds shuffle files which tasks to come still need."""

    def latest(executor):
        # Ballista keeps them in JOB/STAGE, numbers jobs in order, and begins with stage 1.
        paths = [path.relative_to(executor.work_dir).parts for path in executor.shuffle_files()]
        return max((job for _, job, stage, *_ in paths if stage == "1"), default="")

    job.until_receipt(stage, side)
    with cluster.frozen():
        assert_unfinished(cluster, stage)
        victim = max(cluster.executors, key=latest)
        victim.signal(number)
    return victim
