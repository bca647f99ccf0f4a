"""Serves a folder as a read-only S3 bucket on loopback, with a delay on each request, and counts the bytes sent.

A real server on the same cores would take much of the time that is being measured.
"""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit
from xml.sax.saxutils import escape

BUCKET = "bench"


class Bucket(ThreadingHTTPServer):
    daemon_threads = True
    request_queue_size = 256

    def __init__(self, folder: Path, delay: float) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.files = {f"pings/{path.relative_to(folder)}": path for path in sorted(folder.rglob("*.parquet"))}
        self.delay = delay
        self.sent: list[int] = []


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Bucket

    def log_message(self, *_: object) -> None:
        pass

    def begin(self, status: int, length: int, **headers: str) -> None:
        time.sleep(self.server.delay)
        self.send_response_only(status)
        for name, value in {"Content_Length": str(length), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def do_HEAD(self) -> None:
        """A job asks this only of the folder, which is no object."""
        self.begin(404, 0)

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        if prefix := parse_qs(url.query).get("prefix"):
            return self.send_listing(prefix[0])
        path = self.server.files[unquote(url.path).removeprefix(f"/{BUCKET}/")]
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        span = f"bytes {first}-{last}/{path.stat().st_size}"
        self.begin(206, last + 1 - first, Content_Range=span, ETag='"1"', Last_Modified="Mon, 04 Mar 2024 00:00:00 GMT")
        with path.open("rb") as file:
            self.server.sent.append(self.connection.sendfile(file, first, last + 1 - first))

    def send_listing(self, prefix: str) -> None:
        entries = (
            f"<Contents><Key>{escape(key)}</Key><Size>{path.stat().st_size}</Size>"
            "<LastModified>2024-03-04T00:00:00Z</LastModified></Contents>"
            for key, path in self.server.files.items()
            if key.startswith(prefix)
        )
        body = f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode()
        self.begin(200, len(body))
        self.wfile.write(body)


@contextmanager
def serving(folder: Path, delay: float) -> Iterator[tuple[Bucket, list[str]]]:
    """The server, and the start of a command under which the folder is `s3://bench/pings`."""
    with Bucket(folder, delay) as bucket:
        threading.Thread(target=bucket.serve_forever, daemon=True).start()
        endpoint = f"AWS_ENDPOINT_URL=http://127.0.0.1:{bucket.server_port}"
        keys = ["AWS_ACCESS_KEY_ID=bench", "AWS_SECRET_ACCESS_KEY=bench", "AWS_EC2_METADATA_DISABLED=true"]
        try:
            yield bucket, ["env", "-i", endpoint, *keys]
        finally:
            bucket.shutdown()
