"""Input and output in an S3-compatible store, embedded and on a cluster."""

import filecmp
import threading
from collections import Counter

import pytest
from cluster import PATIENCE, differing_tables, files_under, tables
from s3 import credentials, error
from stores import SMALL, run_in


def assert_no_secret(text, where):
    for who in ("client", "executor"):
        for name, secret in credentials(who).items():
            assert secret not in text, f"the {who}'s {name} is in {where}"


def test_a_run_in_a_store_equals_one_on_disk(start, store, bucket, fetch, reference):
    start(*run_in(bucket)).finish()
    assert differing_tables(fetch(), reference) == []
    published = [call.path for call in store.calls if call.method == "PUT" and "/_tmp/" not in call.path]
    assert any(call.headers.get("if-none-match") == "*" for call in store.calls if call.path == published[-2])
    assert published[-2:] == [f"/{bucket}/run/manifest.json", f"/{bucket}/run/_SUCCESS"]


def test_a_listing_of_over_1000_objects_is_read_to_its_end(cluster, store, bucket, fetch):
    agents = 1050
    for agent in range(agents):
        store.put(
            bucket, f"many/{agent}.csv", f"agent_id,lat,lon,timestamp\n{agent},39.1,-94.58,2024-03-04T08:00:00Z\n"
        )
    cluster.start().submit("count", "--input", f"s3://{bucket}/many/", "--output", f"s3://{bucket}/run").finish()
    assert tables(fetch())["counts"]["count"].to_pylist() == [agents]
    assert any("continuation-token" in call.query for call in store.calls)


def test_a_passing_503_is_retried(start, store, bucket, fetch, reference):
    seen, refused = set(), Counter()

    def refuse_once(call):
        kind = (call.method, call.path, str(call.query))
        if kind in seen:
            return None
        seen.add(kind)
        refused[call.method] += 1
        return error(503, "SlowDown")

    store.intercept = refuse_once
    start(*run_in(bucket)).finish()
    assert differing_tables(fetch(), reference) == []
    assert {"GET", "HEAD", "PUT", "POST"} <= refused.keys()


def test_keys_may_hold_odd_characters(start, store, bucket, fetch, days, reference):
    names = ["a b+c", "100%25 #1", "day=2024-03-06 00%3A00", "zürich/東京", "what?&[x]'~"]
    for name, day in zip(names, days, strict=True):
        store.put(bucket, f"odd pings+é/{name}.parquet", day.read_bytes())
    output = "runs/50% a+b=ü #2"
    start("run", "--input", f"s3://{bucket}/odd pings+é", "--output", f"s3://{bucket}/{output}", *SMALL).finish()
    assert differing_tables(fetch(output), reference) == []


def test_overwrite_replaces_only_the_run(cluster, store, bucket, fetch, reference):
    cluster.embedded(*run_in(bucket, "--level", 10, "--backtest")).finish()
    store.put(bucket, "run/notes.txt", b"mine")
    store.put(bucket, "run-2/counts/other.parquet", b"a neighbour")
    old = store.keys(bucket)
    assert "--overwrite" in cluster.embedded(*run_in(bucket)).finish(2).stderr
    assert store.keys(bucket) == old

    store.intercept = lambda call: error(403, "AccessDenied") if "/modelling-" in call.path else None
    assert "denied" in cluster.embedded(*run_in(bucket, "--overwrite")).finish(2).stderr
    assert store.keys(bucket) == old

    store.intercept = None
    cluster.embedded(*run_in(bucket, "--overwrite")).finish()
    assert differing_tables(fetch(besides=["notes.txt"]), reference) == []
    assert store.get(bucket, "run-2/counts/other.parquet") == b"a neighbour"


def test_update_carries_on_a_run_in_a_store(start, throng, bucket, fetch, days, tmp_path):
    def carry_on(run, days, root):
        run("run", "--input", *days[:-1], "--output", f"{root}/first", *SMALL)
        run("update", "--from", f"{root}/first", "--input", days[-1], "--output", f"{root}/second")

    carry_on(throng, days, tmp_path)
    carry_on(
        lambda *words: start(*words).finish(), [f"s3://{bucket}/pings/{day.name}" for day in days], f"s3://{bucket}"
    )
    assert differing_tables(fetch("second"), tmp_path / "second") == []


def test_report_and_sql_read_a_store(cluster, store, bucket, fetch, days, reference, tmp_path):
    run = f"s3://{bucket}/run"
    cluster.embedded(*run_in(bucket)).finish()
    copy = store.download(bucket, "run", tmp_path / "run")
    for place in (run, copy):
        cluster.embedded("report", place).finish()
    assert filecmp.cmp(copy / "report.html", fetch(besides=["report.html"]) / "report.html", shallow=False)

    def answer(*arguments):
        return int(cluster.embedded("sql", "--format", "csv", *arguments).finish().stdout.split()[-1])

    total = sum(tables(reference)["counts"]["count"].to_pylist())
    assert answer("--run", run, "SELECT sum(count) FROM counts") == total
    assert answer(f"SELECT count(DISTINCT agent_id) FROM 's3://{bucket}/pings/{days[0].name}'") == 60


def test_a_report_needs_no_rights_to_the_run_before(cluster, store, bucket, days):
    first, second = (f"s3://{bucket}/{name}" for name in ("first", "second"))
    cluster.embedded("run", "--input", *days[:-1], "--output", first, *SMALL).finish()
    cluster.embedded("update", "--from", first, "--input", days[-1], "--output", second).finish()
    store.intercept = lambda call: error(403, "AccessDenied") if call.keys[0].startswith("first") else None
    assert "for the last day only" in cluster.embedded("report", second).finish().stderr


def test_one_of_two_jobs_for_one_output_publishes(start, throng, store, bucket, fetch, days, tmp_path):
    both_ready = threading.Barrier(2, timeout=PATIENCE)

    def hold_until_both_are_about_to_publish(call):
        if call.method == "PUT" and "/_tmp/" in call.path and call.path.endswith("/manifest.json"):
            both_ready.wait()

    store.intercept = hold_until_both_are_about_to_publish
    jobs = {level: start(*run_in(bucket, "--level", level)) for level in (10, 11)}
    (_, winner), (_, loser) = outcomes = sorted((job.wait(), level) for level, job in jobs.items())
    assert [status for status, _ in outcomes] == [0, 2], [job.stderr for job in jobs.values()]
    assert "another job is writing" in jobs[loser].stderr
    throng("run", "--input", *days, "--output", tmp_path / "reference", *SMALL, "--level", winner)
    assert differing_tables(fetch(), tmp_path / "reference") == []


def test_the_same_command_works_after_a_kill_while_publishing(cluster, store, bucket, fetch, reference):
    reached, killed = threading.Event(), threading.Event()

    def hold_the_forecasts(call):
        if call.method == "PUT" and call.path.startswith(f"/{bucket}/run/forecasts/"):
            reached.set()
            killed.wait(PATIENCE)
            return error(503, "SlowDown")
        return None

    store.intercept = hold_the_forecasts
    job = cluster.embedded(*run_in(bucket))
    job.until(reached.is_set, "it published a forecast")
    job.kill()
    store.intercept = None
    killed.set()
    assert store.keys(bucket, "run/counts/") and not store.keys(bucket, "run/_SUCCESS")

    assert "reusing the finished count" in cluster.embedded(*run_in(bucket)).finish().stderr
    assert differing_tables(fetch(), reference) == []


def test_each_process_uses_its_own_credentials_and_shows_them_nowhere(cluster, store, bucket, fetch):
    cluster.env["RUST_LOG"] = (
        "info,ballista_core=trace,ballista_scheduler=trace,ballista_executor=trace,object_store=trace"
    )
    cluster.start(executors=0).add_executor(env=store.env("executor"))
    temporary = {}

    def keep_what_is_about_to_go(call):
        if call.method == "PUT" and call.path.endswith("/_SUCCESS"):
            temporary.update({key: store.get(bucket, key) for key in store.keys(bucket, "run/_tmp/")})

    store.intercept = keep_what_is_about_to_go
    cluster.submit(*run_in(bucket, "--json")).finish()

    readers = {call.access_key for call in store.calls if call.method == "GET" and "/pings/" in call.path}
    assert readers == {credentials("executor")["AWS_ACCESS_KEY_ID"]}
    assert any(key.endswith("/spec") for key in temporary)
    for key, body in temporary.items():
        assert_no_secret(body.decode(errors="replace"), key)
    for path in files_under(fetch()) + list(cluster.folder.glob("*.err")) + list(cluster.folder.glob("*.out")):
        assert_no_secret(path.read_text(errors="replace"), path)
    for job in cluster.api("jobs"):
        for page in ("", "/config", "/stages"):
            assert_no_secret(cluster.get(f"/api/job/{job['job_id']}{page}"), f"the scheduler's page {page}")


@pytest.mark.parametrize(("status", "exit_status", "words"), [(403, 2, "was denied"), (400, 1, "the store failed")])
def test_an_error_that_quotes_credentials_is_not_passed_on(start, cluster, store, bucket, status, exit_status, words):
    def quote_credentials(call):
        is_read = call.method == "GET" and "/pings/" in call.path
        return error(status, "InvalidToken", " ".join(credentials("client").values())) if is_read else None

    store.intercept = quote_credentials
    job = start(*run_in(bucket)).finish(exit_status)
    assert words in job.stderr.splitlines()[-1]
    for process in cluster.processes:
        assert_no_secret(process.stdout + process.stderr, process.popen.args)
    assert store.keys(bucket, "run/") == []


def test_a_missing_bucket_or_prefix_is_named(cluster, bucket, tmp_path):
    for path, named in [("s3://no-such-bucket/pings", "s3://no-such-bucket"), (f"s3://{bucket}/ping",) * 2]:
        job = cluster.embedded("count", "--input", path, "--output", tmp_path / "run").finish(2)
        assert job.stderr.startswith(f"error: {named}") and "does not exist" in job.stderr
