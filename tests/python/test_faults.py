"""Jobs on a cluster of real processes, some of which die."""

import json
import shutil
import signal
import subprocess
import time
import urllib.error

import pytest
from cluster import Cluster, files_under, free_port, names_in, wait_for
from faults import SLOWLY, assert_loss_reported, assert_same_and_tidy, assert_unfinished, disturb_an_executor

# The signal is ignored so that a write past the limit fails, as it does on a full disk.
SMALL_FILES_ONLY = ["sh", "-c", 'trap "" XFSZ; exec prlimit --fsize=3000 "$@"', "sh"]


@pytest.fixture(scope="module")
def pings(throng, tmp_path_factory):
    folder = tmp_path_factory.mktemp("city") / "pings"
    throng("simulate", "--agents", 150, "--days", 5, "--interval", "2m", "--output", folder)
    return folder


@pytest.fixture(scope="module")
def run(pings):
    """The arguments of a small job. Later flags beat earlier ones."""
    return lambda output, *flags: ["run", "--input", pings, "--output", output, "--level", 13, "--bin", "1h", *flags]


@pytest.fixture(scope="module")
def reference(throng, run, tmp_path_factory):
    output = tmp_path_factory.mktemp("reference") / "run"
    throng(*run(output))
    return output


@pytest.fixture
def cluster(binary, tmp_path):
    with Cluster(binary, tmp_path / "cluster") as cluster:
        yield cluster


@pytest.fixture
def output(tmp_path):
    return tmp_path / "run"


def last_line(process):
    return process.stderr.splitlines()[-1]


def contents(folder):
    return {path: path.read_bytes() for path in files_under(folder) if "_tmp" not in path.relative_to(folder).parts}


def hiding(folder):
    """A wrapper under which `folder` is empty."""
    wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', folder]
    if not shutil.which("unshare") or subprocess.run([*wrapper, "true"], capture_output=True).returncode != 0:
        pytest.skip("mount namespaces are not permitted")
    return wrapper


@pytest.mark.parametrize(("stage", "side"), [("counting", "map"), ("counting", "reduce"), ("modelling", "reduce")])
def test_a_killed_executor_costs_only_time(cluster, run, output, reference, stage, side):
    job = cluster.start().submit(*run(output, *SLOWLY))
    victim = disturb_an_executor(cluster, job, stage, side)
    job.finish()
    assert_same_and_tidy(output, reference)
    assert_loss_reported(job, victim)


@pytest.mark.parametrize(
    ("flags", "stage"),
    [
        ("--measure flows --level 11", "adding up"),
        ("--position mean", "adding up"),
        ("--level 12-15 --split-above 2", "sizing cells"),
        ("--parent-level 11", "modelling"),
        ("--neighbours", "modelling"),
    ],
)
def test_a_job_of_more_shuffles_outlives_an_executor(cluster, throng, run, output, tmp_path, flags, stage):
    throng(*run(tmp_path / "reference", *flags.split()))
    job = cluster.start().submit(*run(output, *SLOWLY, *flags.split()))
    victim = disturb_an_executor(cluster, job, stage, "reduce")
    job.finish()
    assert_same_and_tidy(output, tmp_path / "reference")
    assert_loss_reported(job, victim)


@pytest.mark.parametrize("is_secure", [False, True], ids=["plain", "tls"])
def test_a_frozen_executor_costs_only_time(binary, throng, run, output, reference, tmp_path, is_secure):
    throng("certs", "--output", tmp_path / "tls")
    with Cluster(binary, tmp_path / "cluster", tls=tmp_path / "tls" if is_secure else None) as cluster:
        job = cluster.start().submit(*run(output, *SLOWLY))
        job.until_receipt("counting", "reduce")
        cluster.executors[0].signal(signal.SIGSTOP)
        assert_unfinished(cluster, "counting")
        job.finish()
    assert_same_and_tidy(output, reference)
    assert_loss_reported(job, cluster.executors[0])


@pytest.mark.parametrize("change", ["removed", "replaced"])
def test_a_job_starts_again_if_its_input_changes(cluster, throng, pings, output, tmp_path, change):
    lake = shutil.copytree(pings, tmp_path / "lake")
    cluster.start_scheduler()
    job = cluster.submit("count", "--input", lake, "--output", output)
    job.until_it_says("has no executors")

    first, *_, last = sorted(lake.rglob("*.parquet"))
    last.replace(first if change == "replaced" else lake / "compacted.parquet")
    cluster.add_executor()
    assert "starts again" in job.finish().stderr
    throng("count", "--input", lake, "--output", tmp_path / "fresh")
    assert_same_and_tidy(output, tmp_path / "fresh")


def test_an_executor_says_little_of_a_scheduler_that_stays_down(cluster):
    [executor] = cluster.start(executors=1).executors
    cluster.scheduler.kill()
    time.sleep(5)
    assert executor.running and 0 < len(executor.stderr.splitlines()) < 15


def test_an_executor_stopped_politely_costs_only_time(cluster, run, output, reference):
    job = cluster.start().submit(*run(output, *SLOWLY))
    victim = disturb_an_executor(cluster, job, "counting", "reduce", signal.SIGTERM)
    job.finish()
    victim.finish()
    assert_same_and_tidy(output, reference)
    assert names_in(victim.work_dir) == []


def test_the_only_executor_is_killed_and_replaced(cluster, run, output, reference):
    job = cluster.start(executors=1).submit(*run(output, *SLOWLY, "--wait", "5m"))
    disturb_an_executor(cluster, job, "modelling", "reduce")
    job.until_it_says("has no executors")
    cluster.add_executor()
    job.finish()
    assert_same_and_tidy(output, reference)


def test_an_executor_that_joins_gets_work(cluster, run, output, reference):
    job = cluster.start(executors=1).submit(*run(output, *SLOWLY))
    job.until_receipt("counting")
    with cluster.frozen():
        assert_unfinished(cluster, "counting")
        newcomer = cluster.add_executor()
    job.until(newcomer.shuffle_files, "the new executor wrote a shuffle file")
    job.finish()
    assert_same_and_tidy(output, reference)


@pytest.mark.parametrize(("stage", "reuses_count"), [("counting", False), ("modelling", True)])
def test_the_same_command_works_after_the_client_is_killed(cluster, run, output, reference, stage, reuses_count):
    job = cluster.start().submit(*run(output, *SLOWLY))
    job.until_receipt(stage, "reduce")
    with cluster.frozen():
        assert_unfinished(cluster, stage)
        job.kill()
    assert names_in(output) == ["_tmp"]

    again = cluster.submit(*run(output, *SLOWLY)).finish()
    assert_same_and_tidy(output, reference)
    assert ("reusing the finished count" in again.stderr) == reuses_count
    assert ("counting:" in again.stderr) != reuses_count


def test_a_count_is_not_reused_once_an_input_has_changed(cluster, throng, pings, run, output, tmp_path):
    changing = shutil.copytree(pings, tmp_path / "pings")
    arguments = ["run", "--input", changing, "--level", 13, "--bin", "1h"]
    job = cluster.start().submit(*arguments, "--output", output, *SLOWLY)
    job.until_receipt("modelling")
    job.kill()
    throng(
        "simulate", "--agents", 150, "--days", 5, "--interval", "2m", "--seed", 1, "--output", changing, "--overwrite"
    )

    again = cluster.submit(*arguments, "--output", output, *SLOWLY).finish()
    throng(*arguments, "--output", tmp_path / "reference")
    assert "reusing" not in again.stderr
    assert_same_and_tidy(output, tmp_path / "reference")


@pytest.mark.parametrize(("number", "stage"), [(signal.SIGINT, "counting"), (signal.SIGTERM, "modelling")])
def test_an_interrupt_cancels_the_job_and_only_sigterm_keeps_the_count(cluster, run, output, number, stage):
    job = cluster.start().submit(*run(output, *SLOWLY))
    job.until_receipt(stage, "reduce")
    with cluster.frozen():
        assert_unfinished(cluster, stage)
        job.signal(number)
        job.finish(130)
    assert last_line(job) == "error: interrupted; nothing was published"
    wait_for(lambda: cluster.metric("job_cancelled_total") == 1, "the scheduler to cancel the job")
    wait_for(lambda: not any(executor.shuffle_files() for executor in cluster.executors), "shuffle files to go")
    if number == signal.SIGINT:
        assert not output.exists()
    else:
        assert "reusing the finished count" in cluster.embedded(*run(output)).finish().stderr


def test_a_killed_scheduler_is_a_clear_failure_that_keeps_the_count(cluster, run, output, reference):
    job = cluster.start().submit(*run(output, *SLOWLY, "--wait", "3s"))
    job.until_receipt("modelling")
    cluster.scheduler.kill()
    job.finish(1)
    assert last_line(job).startswith(f"error: no scheduler answers at {cluster.url}")
    assert names_in(output) == ["_tmp"]

    assert "reusing the finished count" in cluster.embedded(*run(output)).finish().stderr
    assert_same_and_tidy(output, reference)


def test_a_job_outlives_a_restart_of_the_scheduler(cluster, run, output, reference):
    job = cluster.start().submit(*run(output, *SLOWLY, "--wait", "5m"))
    job.until_receipt("counting", "reduce")
    cluster.scheduler.kill()
    job.until_it_says("no scheduler answers")
    cluster.start_scheduler()
    job.finish()
    assert "the scheduler restarted and forgot the job; retrying counting" in job.stderr
    assert_same_and_tidy(output, reference)


def test_no_scheduler_and_no_executors_fail_within_45_seconds_by_default(cluster, run, tmp_path):
    nowhere = f"df://127.0.0.1:{free_port()}"
    cluster.start(executors=0)
    began = time.monotonic()
    expected = {
        cluster.embedded(*run(tmp_path / "a", "--cluster", nowhere)): f"no scheduler answers at {nowhere}",
        cluster.submit(*run(tmp_path / "b")): f"the scheduler at {cluster.url} has no executors",
        cluster.embedded(
            "executor", "--scheduler", nowhere, "--bind", f"127.0.0.1:{free_port()}", "--work-dir", tmp_path / "work"
        ): f"no scheduler answers at {nowhere}",
    }
    patient = cluster.submit(*run(tmp_path / "c", "--wait", "10m"))
    for process, words in expected.items():
        process.finish(1)
        assert last_line(process).startswith(f"error: {words}") and "--wait" in last_line(process)
    assert time.monotonic() - began < 45
    assert not (tmp_path / "a").exists() and not (tmp_path / "b").exists()

    cluster.add_executor()
    patient.finish()


@pytest.mark.parametrize("hidden", ["input", "output"])
def test_a_path_that_an_executor_cannot_see_is_explained(cluster, pings, run, tmp_path, hidden):
    outputs = tmp_path / "outputs"
    outputs.mkdir()
    folder = pings if hidden == "input" else outputs
    cluster.start(executors=0).add_executor(hiding(folder))
    job = cluster.submit(*run(outputs / "run")).finish(2)
    assert last_line(job).startswith(f"error: an executor cannot see {folder}/")
    assert names_in(outputs) == []


def test_the_second_of_two_jobs_for_one_output_is_refused(cluster, run, output, reference):
    first = cluster.start().submit(*run(output, *SLOWLY))
    first.until_receipt("counting")
    first.signal(signal.SIGSTOP)
    second = cluster.submit(*run(output, "--level", 12, "--overwrite")).finish(2)
    first.signal(signal.SIGCONT)
    assert f"another job is writing {output}" in last_line(second)
    first.finish()
    assert_same_and_tidy(output, reference)


def test_two_jobs_share_a_cluster(cluster, run, reference, tmp_path):
    cluster.start()
    for job in [cluster.submit(*run(tmp_path / name)) for name in "ab"]:
        assert_same_and_tidy(job.finish().output, reference)


@pytest.mark.parametrize("where", ["embedded", "executor"])
def test_a_full_disk_keeps_the_old_result(cluster, throng, run, output, reference, where):
    throng(*run(output, "--level", 10))
    old = contents(output)
    arguments = run(output, "--overwrite")
    if where == "embedded":
        job = cluster.embedded(*arguments, wrapper=SMALL_FILES_ONLY).finish(1)
    else:
        cluster.start(executors=0).add_executor(SMALL_FILES_ONLY)
        job = cluster.submit(*arguments).finish(1)
        assert "after 4 attempts" in last_line(job)
    assert "File too large" in last_line(job)
    assert contents(output) == old

    throng(*arguments)
    assert_same_and_tidy(output, reference)


def test_jobs_leave_executors_disks_as_they_were(cluster, pings, run, output, tmp_path):
    def disks():
        return [sorted(executor.work_dir.glob("*/*")) + executor.shuffle_files() for executor in cluster.executors]

    def wait_until_clean(after):
        wait_for(lambda: disks() == before, f"executors to clean up after {after}", every=0.2, seconds=60)

    cluster.start()
    before, day = disks(), files_under(pings)[0]
    for _ in range(10):
        cluster.submit("count", "--input", day, "--output", output, "--overwrite").finish()
    wait_until_clean("ten jobs")

    # It sorts last, so that other tasks have written shuffle files by the time that it is read.
    damaged = shutil.copytree(pings, tmp_path / "damaged")
    (damaged / "z.parquet").write_bytes(day.read_bytes()[:-100])
    failed = cluster.submit("count", "--input", damaged, "--output", tmp_path / "failed").finish(2)
    assert "z.parquet" in last_line(failed) and "retrying" not in failed.stderr
    wait_until_clean("a failed job")

    cancelled = cluster.submit(*run(tmp_path / "cancelled", *SLOWLY))
    cancelled.until_receipt("counting", "reduce")
    assert disks() != before
    cancelled.signal(signal.SIGINT)
    cancelled.finish(130)
    wait_until_clean("a cancelled job")


def test_the_scheduler_and_the_client_show_progress(cluster, run, output):
    cluster.start(executors=0)
    with pytest.raises(urllib.error.HTTPError, match="503"):
        cluster.get("/readyz")
    executor = cluster.add_executor()
    assert cluster.get("/readyz")
    assert cluster.registered() == [executor.address]

    job = cluster.submit(*run(output, *SLOWLY, "--json"))
    job.until_receipt("counting", "reduce")
    with cluster.frozen():
        job.until_it_says(" left\n")
        (running,) = cluster.api("jobs")
        assert (running["job_name"], running["status"]) == ("throng: counting", "Running")
        assert len(cluster.api(f"job/{running['job_id']}/stages")["stages"]) == 2
    job.finish()

    assert json.loads(job.stdout)
    assert "\x1b" not in job.stderr and "\r" not in job.stderr
    assert {"counting", "modelling", "listing cells"} <= {line.split(":")[0] for line in job.stderr.splitlines()}
    wait_for(lambda: cluster.metric("job_completed_total") == 3, "three stages to show as completed")
    assert cluster.metric("job_failed_total") == 0
    assert "authentication" not in cluster.scheduler.stderr + executor.stderr
