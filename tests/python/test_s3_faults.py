"""Faults of the moment in a store: none is the user's, and none gives a wrong run."""

import json
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pyarrow.parquet as pq
from cluster import differing_tables
from s3 import Answer, credentials, error
from stores import run_in


def test_an_object_that_is_replaced_midway_is_read_again(cluster, store, bucket, tmp_path):
    def pings(lat):
        rows = (f"{row % 5000 + 1},{lat},-87.61234,{1709510400 + row // 5}\n" for row in range(400_000))
        return ("agent_id,lat,lon,timestamp\n" + "".join(rows)).encode()

    old_is_gone, turn = threading.Event(), threading.Lock()

    def replace(call):
        with turn:
            if call.path.endswith("a.csv") and not call.headers.get("range", "bytes=0-").startswith("bytes=0-"):
                if not old_is_gone.is_set():
                    store.put(bucket, "text/a.csv", pings(42.8))
                old_is_gone.set()
            return store.forward(call)

    store.put(bucket, "text/a.csv", pings(41.8))
    store.intercept = replace
    cluster.embedded("count", "--input", f"s3://{bucket}/text", "--output", tmp_path / "run").finish()
    assert old_is_gone.is_set()
    assert [round(lat) for lat in pq.read_table(tmp_path / "run/cells")["lat"].to_pylist()] == [43]


def test_a_stalled_upload_and_an_empty_page_token_cost_nothing(cluster, store, bucket, fetch, reference):
    stalled = []

    def misbehave(call):
        if call.method == "PUT" and call.path.endswith(".parquet") and not stalled:
            stalled.append(call)
            return error(400, "RequestTimeout")
        if "list-type" not in call.query:
            return None
        end = b"</ListBucketResult>"
        body = store.forward(call).body.replace(end, b"<NextContinuationToken></NextContinuationToken>" + end)
        return Answer(200, [("Content-Length", str(len(body)))], body)

    store.intercept = misbehave
    cluster.embedded(*run_in(bucket)).finish()
    assert stalled and differing_tables(fetch(), reference) == []


def test_sigterm_does_not_wait_for_a_store_that_is_down(cluster, store, bucket):
    is_down = threading.Event()

    def go_down(call):
        if call.method == "PUT" and call.path.endswith(".parquet"):
            is_down.set()
        return error(503, "SlowDown") if is_down.is_set() else None

    store.intercept = go_down
    job = cluster.embedded(*run_in(bucket))
    job.until(is_down.is_set, "the store went down")
    job.signal(signal.SIGTERM)
    assert job.finish(130).stderr.splitlines()[-1].startswith("error: interrupted")

    store.intercept = None
    cluster.embedded(*run_in(bucket)).finish()


def test_a_blip_of_the_credential_service_is_waited_out(cluster, bucket, fetch, reference):
    key, secret = credentials("client").values()
    keys = {"AccessKeyId": key, "SecretAccessKey": secret, "Token": "", "Expiration": "2099-01-01T00:00:00Z"}
    # More failures than the SDK's own retries cover.
    statuses = [503] * 5

    class Service(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(statuses.pop() if statuses else 200)
            self.end_headers()
            self.wfile.write(json.dumps(keys).encode())

    with HTTPServer(("127.0.0.1", 0), Service) as service:
        threading.Thread(target=service.serve_forever, daemon=True).start()
        for name in credentials("client"):
            del cluster.env[name]
        env = {"AWS_CONTAINER_CREDENTIALS_FULL_URI": f"http://127.0.0.1:{service.server_port}/keys"}
        cluster.embedded(*run_in(bucket), env=env).finish()
        service.shutdown()
    assert not statuses and differing_tables(fetch(), reference) == []
