"""An S3 server on loopback: SeaweedFS, which checks signatures and conditions, behind a proxy that injects faults."""

import http.client
import json
import os
import re
import subprocess
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from cluster import free_port, wait_for

REGION = "us-east-1"
USERS = ("harness", "client", "executor", "rival", "profile")


def credentials(who):
    return {"AWS_ACCESS_KEY_ID": f"{who}-test-key-id", "AWS_SECRET_ACCESS_KEY": f"{who}-test-secret"}


class Server:
    """WEED names the SeaweedFS program."""

    def __init__(self, folder):
        def identity(who):
            key, secret = credentials(who).values()
            actions = ["Admin", "Read", "Write", "List"]
            return {"name": who, "credentials": [{"accessKey": key, "secretKey": secret}], "actions": actions}

        (folder / "s3.json").write_text(json.dumps({"identities": [identity(who) for who in USERS]}))
        ports = {part: free_port() for part in ("master", "volume", "filer", "s3")}
        flags = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", f"-dir={folder}"]
        flags += ["-s3", f"-s3.config={folder / 's3.json'}", "-s3.port.iceberg=0"]
        flags += ["-volume.max=5000", "-master.volumeSizeLimitMB=64", "-volume.minFreeSpace=0"]
        for part, port in ports.items():
            flags += [f"-{part}.port={port}", f"-{part}.port.grpc={port + 1}"]
        self.port = ports["s3"]
        with (folder / "log").open("w") as log:
            self._process = subprocess.Popen([os.environ["WEED"], "server", *flags], cwd=folder, stdout=log, stderr=log)
        key, secret = credentials("harness").values()
        self.client = boto3.client(
            "s3",
            endpoint_url=f"http://127.0.0.1:{self.port}",
            region_name=REGION,
            aws_access_key_id=key,
            aws_secret_access_key=secret,
            config=Config(proxies={}, defaults_mode="legacy", retries={"max_attempts": 0}),
        )
        wait_for(self._takes_objects, f"SeaweedFS to start; see {folder / 'log'}", every=0.2)

    def _takes_objects(self):
        assert self._process.poll() is None, "SeaweedFS stopped"
        with suppress(BotoCoreError, ClientError):
            self.client.create_bucket(Bucket="ready")
        with suppress(BotoCoreError, ClientError):
            return self.client.put_object(Bucket="ready", Key="probe", Body=b"x" * 5000)

    def close(self):
        self._process.kill()
        self._process.wait()


@dataclass
class Call:
    method: str
    # With the bucket, and not escaped.
    path: str
    query: dict
    # The path and the query as they were sent.
    target: str
    headers: dict
    body: bytes
    # Bytes in the answer's body, once there is one.
    sent: int = 0

    @property
    def access_key(self):
        key = re.search(r"Credential=([^/]*)", self.headers.get("authorization", ""))
        return key[1] if key else ""

    @property
    def keys(self):
        """The keys that it is about, or the prefix that it lists."""
        if "delete" in self.query:
            return re.findall(r"<Key>(.*?)</Key>", self.body.decode())
        return self.query.get("prefix", [""]) if "list-type" in self.query else [self.path.split("/", 2)[2]]


@dataclass
class Answer:
    status: int
    headers: list
    body: bytes


def error(status, code, message=""):
    body = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()
    return Answer(status, [("Content-Type", "text/xml"), ("Content-Length", str(len(body)))], body)


# In place of an answer: the connection is closed.
HANG_UP = Answer(0, [], b"")


class _Proxy(ThreadingHTTPServer):
    daemon_threads = True
    request_queue_size = 256

    def handle_error(self, request, client_address):
        """Clients are killed in the middle of requests."""


class Store:
    """A proxy to the server, which records its requests."""

    def __init__(self, server):
        self.calls = []
        # Sees each call first, and may wait, or return an answer to send in place of the server's.
        # It may get the server's from `forward`.
        self.intercept = None
        self.client = server.client
        self._server = server
        store = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def serve(self):
                store._serve(self)

            do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

            def log_message(self, *_):
                pass

        self._proxy = _Proxy(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._proxy.serve_forever, args=[0.02], daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self._proxy.server_port}"

    def close(self):
        self._proxy.shutdown()
        self._proxy.server_close()

    def env(self, who="client"):
        return {"AWS_ENDPOINT_URL": self.endpoint, "AWS_REGION": REGION, **credentials(who)}

    def _serve(self, handler):
        url = urlsplit(handler.path)
        headers = {name.lower(): value for name, value in handler.headers.items()}
        body = handler.rfile.read(int(headers.get("content-length", 0)))
        query = parse_qs(url.query, keep_blank_values=True)
        call = Call(handler.command, unquote(url.path), query, handler.path, headers, body)
        self.calls.append(call)
        answer = (self.intercept(call) if self.intercept else None) or self.forward(call)
        if answer is HANG_UP:
            handler.close_connection = True
            return
        handler.send_response_only(answer.status)
        for name, value in answer.headers:
            handler.send_header(name, value)
        handler.end_headers()
        if call.method != "HEAD":
            call.sent = len(answer.body)
            handler.wfile.write(answer.body)

    def forward(self, call):
        connection = http.client.HTTPConnection("127.0.0.1", self._server.port)
        try:
            connection.request(call.method, call.target, call.body or None, call.headers)
            response = connection.getresponse()
            body = response.read()
        finally:
            connection.close()
        dropped = {"transfer-encoding", "connection"} | (set() if call.method == "HEAD" else {"content-length"})
        headers = [(name, value) for name, value in response.getheaders() if name.lower() not in dropped]
        return Answer(response.status, headers + [("Content-Length", str(len(body)))] * (call.method != "HEAD"), body)

    def forward_without_conditions(self, call):
        """As a store does that ignores them. They are signed, so the write is made anew."""
        if call.method != "PUT" or not {"if-match", "if-none-match"} & call.headers.keys():
            return self.forward(call)
        _, bucket, key = call.path.split("/", 2)
        written = self.client.put_object(Bucket=bucket, Key=key, Body=call.body)
        return Answer(200, [("ETag", written["ETag"]), ("Content-Length", "0")], b"")

    def keys(self, bucket, prefix=""):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        keys = [entry["Key"] for page in pages for entry in page.get("Contents", [])]
        return sorted(key for key in keys if not key.endswith("/"))

    def put(self, bucket, key, body):
        self.client.put_object(Bucket=bucket, Key=key, Body=body)

    def get(self, bucket, key):
        return self.client.get_object(Bucket=bucket, Key=key)["Body"].read()

    def download(self, bucket, prefix, folder):
        for key in self.keys(bucket, f"{prefix}/"):
            path = folder / key.removeprefix(f"{prefix}/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self.get(bucket, key))
        return folder
