"""Credentials, their limits, and a store that is slow to say yes."""

import hashlib
import json
import sys
import time

import pytest
from cluster import differing_tables
from s3 import REGION, Answer, credentials, error
from stores import SMALL, run_in

KEY_ID, SECRET = credentials("profile").values()
ROLE = {"accessKeyId": KEY_ID, "secretAccessKey": SECRET, "sessionToken": ""}


def test_a_wrong_secret_is_denied(cluster, bucket):
    job = cluster.embedded(*run_in(bucket), env={"AWS_SECRET_ACCESS_KEY": "not-the-secret"}).finish(2)
    assert "was denied" in job.stderr


def test_rights_to_the_input_and_output_prefixes_are_enough(start, store, bucket, fetch, reference, tmp_path):
    def as_s3_does_with_such_a_policy(call):
        if not all(key.startswith(("pings/", "run/")) for key in call.keys):
            return error(403, "AccessDenied")
        answer = store.forward(call)
        # Without the right to list the whole bucket, a key that is not there is denied too.
        return error(403, "AccessDenied") if answer.status == 404 and call.method != "PUT" else answer

    store.intercept = as_s3_does_with_such_a_policy
    start(*run_in(bucket, "--level", 9)).finish()
    start("run", "--input", f"s3://{bucket}/pings/*.parquet", *run_in(bucket, "--overwrite")[3:]).finish()
    assert differing_tables(fetch(), reference) == []
    start("forecast", "--counts", f"s3://{bucket}/run", "--output", tmp_path / "again").finish()
    assert "was denied" in start(*run_in(bucket), "--output", f"s3://{bucket}/elsewhere").finish(2).stderr


@pytest.fixture
def home(cluster, store, tmp_path):
    """A home folder, for processes with no AWS variable but the one that turns the metadata service off."""
    (tmp_path / "home/.aws").mkdir(parents=True)
    for name in store.env():
        del cluster.env[name]
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        del cluster.env[name]
    cluster.env["HOME"] = str(tmp_path / "home")
    return tmp_path / "home/.aws"


def write_profile(home, store, *lines):
    settings = [f"region = {REGION}", f"endpoint_url = {store.endpoint}", *lines]
    (home / "config").write_text("[profile night]\n" + "\n".join(settings) + "\n")


def sign_in_with_sso(home, store):
    start = "https://example.invalid/start"
    account = ["sso_account_id = 1", "sso_role_name = reader", f"sso_region = {REGION}", f"sso_start_url = {start}"]
    write_profile(home, store, *account)
    (home / "sso/cache").mkdir(parents=True)
    token = {"accessToken": "sso-test-token", "expiresAt": "2100-01-01T00:00:00Z"}
    (home / f"sso/cache/{hashlib.sha1(start.encode()).hexdigest()}.json").write_text(json.dumps(token))

    def portal(call):
        if call.path != "/federation/credentials":
            return None
        assert call.headers["x-amz-sso_bearer_token"] == "sso-test-token"
        body = json.dumps({"roleCredentials": {**ROLE, "expiration": int(time.time() + 3600) * 1000}}).encode()
        return Answer(200, [("Content-Length", str(len(body)))], body)

    store.intercept = portal


@pytest.mark.parametrize("source", ["file", "process", "sso"])
def test_a_profile_gives_credentials_that_show_nowhere(cluster, store, bucket, fetch, reference, home, source):
    if source == "file":
        write_profile(home, store)
        (home / "credentials").write_text(f"[night]\naws_access_key_id = {KEY_ID}\naws_secret_access_key = {SECRET}\n")
    elif source == "process":
        answer = {"Version": 1, "AccessKeyId": KEY_ID, "SecretAccessKey": SECRET}
        (home / "keys.py").write_text(f"print({json.dumps(answer)!r})")
        write_profile(home, store, f"credential_process = {sys.executable} {home / 'keys.py'}")
    else:
        sign_in_with_sso(home, store)
        cluster.env["AWS_ENDPOINT_URL_SSO"] = store.endpoint
    cluster.env.update(AWS_PROFILE="night", RUST_LOG="info,aws_config=trace,aws_smithy_runtime=trace")
    cluster.start(executors=1).submit(*run_in(bucket)).finish()
    assert differing_tables(fetch(), reference) == []
    assert {call.access_key for call in store.calls if bucket in call.path} == {KEY_ID}

    portal = store.intercept or (lambda call: None)
    store.intercept = lambda call: portal(call) or error(400, "InvalidToken", f"{KEY_ID} {SECRET}")
    assert "the store failed" in cluster.submit(*run_in(bucket, "--overwrite")).finish(1).stderr
    for process in cluster.processes:
        assert not any(secret in process.stderr + process.stdout for secret in (KEY_ID, SECRET, "sso-test-token"))


def test_missing_credentials_and_profiles_are_named(cluster, store, bucket, home):
    env = {"AWS_ENDPOINT_URL": store.endpoint}
    assert "no AWS credentials were found" in cluster.embedded(*run_in(bucket), env=env).finish(2).stderr
    write_profile(home, store)
    job = cluster.embedded(*run_in(bucket), env={**env, "AWS_PROFILE": "nihgt"}).finish(2)
    assert '"nihgt"' in job.stderr and "AWS_PROFILE" in job.stderr
    assert store.calls == []


def test_jobs_outlast_45_seconds_of_slowdown_on_any_request(cluster, store, bucket, fetch, reference):
    """Each job has an output of its own, and meets its refusals at another kind of request."""
    kinds = {
        "listing": lambda call, key: "list-type" in call.query,
        "reading": lambda call, key: call.method == "GET" and key.endswith(".parquet"),
        "tasks": lambda call, key: call.method == "PUT" and ("/receipts/" in key or "/beats/" in key),
        "copying": lambda call, key: "x-amz-copy-source" in call.headers,
        "switching": lambda call, key: call.method == "PUT" and key.endswith("manifest.json") and "_tmp" not in key,
        "deleting": lambda call, key: "delete" in call.query,
    }
    began = {}

    def slow_down(call):
        key = call.keys[0]
        kind = key.split("/")[0]
        if kind in kinds and kinds[kind](call, key):
            return error(503, "SlowDown") if time.monotonic() - began.setdefault(kind, time.monotonic()) < 45 else None
        return None

    store.intercept = slow_down
    cluster.start()
    arguments = ["run", "--input", f"s3://{bucket}/pings", *SMALL, "--output"]
    jobs = {
        kind: (cluster.submit if kind == "tasks" else cluster.embedded)(*arguments, f"s3://{bucket}/{kind}")
        for kind in kinds
    }
    for kind, job in jobs.items():
        assert "retrying" not in job.finish().stderr, kind
        assert differing_tables(fetch(kind), reference) == []
    assert began.keys() == kinds.keys()


def test_a_store_that_rejects_conditions_still_takes_runs(cluster, store, bucket, fetch, reference):
    conditions = {"if-match", "if-none-match"}
    store.intercept = lambda call: error(501, "NotImplemented") if conditions & call.headers.keys() else None
    cluster.embedded(*run_in(bucket, "--level", 9)).finish()
    cluster.embedded(*run_in(bucket, "--overwrite")).finish()
    assert differing_tables(fetch(), reference) == []


def test_a_stage_that_only_prunes_or_waits_its_turn_is_not_repeated(cluster, store, bucket, days, tmp_path):
    """The first job's tasks read nothing for 40 s but footers. The second waits behind it."""
    for copy in range(8):
        store.put(bucket, f"slow/{copy}.parquet", days[0].read_bytes())
    store.put(bucket, "slow/z.parquet", days[-1].read_bytes())
    until = []

    def hold_footers(call):
        if call.method == "GET" and "/slow/" in call.path and "z.parquet" not in call.path:
            until.append(until[0] if until else time.monotonic() + 40)
            time.sleep(min(max(until[0] - time.monotonic(), 0), 20))
            return error(503, "SlowDown") if time.monotonic() < until[0] else None
        return None

    store.intercept = hold_footers
    cluster.start(executors=1)
    first = cluster.submit(
        "count", "--input", f"s3://{bucket}/slow", "--start", "2024-03-08", "--output", tmp_path / "a"
    )
    first.until(lambda: until, "it read a footer")
    second = cluster.submit("count", "--input", days[0], "--output", tmp_path / "b")
    for job in (first, second):
        assert "retrying" not in job.finish().stderr
