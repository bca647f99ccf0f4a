"""An S3 server on loopback: moto, behind a layer that records requests and can answer in its place."""

import logging
import re
import threading
from dataclasses import dataclass
from urllib.parse import parse_qs

import boto3
from botocore.config import Config
from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

REGION = "us-east-1"


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    query: dict
    access_key: str
    token: str


def credentials(who):
    return {
        "AWS_ACCESS_KEY_ID": f"{who}-test-key-id",
        "AWS_SECRET_ACCESS_KEY": f"{who}-test-secret",
        "AWS_SESSION_TOKEN": f"{who}-test-token",
    }


def error(status, code, message=""):
    return Response(f"<Error><Code>{code}</Code><Message>{message}</Message></Error>", status, mimetype="text/xml")


class Store:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.calls = []
        # Sees each call first, and may wait, or return a response to send in place of moto's.
        self.intercept = None
        self._moto = create_backend_app("s3")
        # Moto's buckets are not safe to list while another thread writes.
        self._one_at_a_time = threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self._server.server_port}"
        self.client = boto3.client(
            "s3",
            endpoint_url=self.endpoint,
            region_name=REGION,
            aws_access_key_id="harness",
            aws_secret_access_key="harness",
            config=Config(proxies={}, defaults_mode="legacy"),
        )

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def env(self, who="client"):
        """With static keys and an endpoint, a process asks no metadata service and no real store."""
        return {"AWS_ENDPOINT_URL": self.endpoint, "AWS_REGION": REGION, **credentials(who)}

    def _serve(self, environ, start_response):
        request = Request(environ, populate_request=False, shallow=True)
        key = re.search(r"Credential=([^/]*)", request.headers.get("Authorization", ""))
        token = request.headers.get("X-Amz-Security-Token", "")
        call = Call(request.method, request.path, parse_qs(environ["QUERY_STRING"]), key[1] if key else "", token)
        response = None
        if call.access_key != "harness":
            self.calls.append(call)
            response = self.intercept(call) if self.intercept else None
        if response is None:
            with self._one_at_a_time:
                response = Response.from_app(self._moto, environ, buffered=True)
        return response(environ, start_response)

    def keys(self, bucket, prefix=""):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]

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
