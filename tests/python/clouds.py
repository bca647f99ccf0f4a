"""Azure's and Google's stores on loopback: Microsoft's emulator, and a mock of Google's XML API."""

import base64
import gzip
import hashlib
import itertools
import json
import os
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

from cluster import free_port, is_free, wait_for
from pyarrow import fs

BUCKET = "lake"


class Azurite:
    """AZURITE names the emulator's program for blobs. It checks signatures and conditions."""

    root = f"az://{BUCKET}"

    def __init__(self, folder):
        port, account, key = free_port(), "tests", base64.b64encode(b"a key for the tests").decode()
        flags = ["--blobHost", "127.0.0.1", "--blobPort", str(port), "--inMemoryPersistence"]
        flags += ["--disableTelemetry", "--skipApiVersionCheck", "--silent"]
        env = {**os.environ, "AZURITE_ACCOUNTS": f"{account}:{key}"}
        self._process = subprocess.Popen([os.environ["AZURITE"], *flags], cwd=folder, env=env)
        wait_for(lambda: not is_free(port), "Azurite to start", every=0.1)

        address = f"127.0.0.1:{port}"
        self._files = fs.AzureFileSystem(
            account,
            account_key=key,
            blob_storage_authority=address,
            dfs_storage_authority=address,
            blob_storage_scheme="http",
            dfs_storage_scheme="http",
        )
        self._files.create_dir(BUCKET)
        connection = f"AccountName={account};AccountKey={key};BlobEndpoint=http://{address}/{account}"
        self.env = {"AZURE_STORAGE_CONNECTION_STRING": connection}

    def put(self, key, body):
        with self._files.open_output_stream(f"{BUCKET}/{key}", compression=None) as stream:
            stream.write(body)

    def objects(self, prefix):
        found = self._files.get_file_info(fs.FileSelector(f"{BUCKET}/{prefix}", recursive=True))
        paths = [entry.path for entry in found if entry.is_file]
        return {path.removeprefix(f"{BUCKET}/{prefix}/"): self._files.open_input_file(path).read() for path in paths}

    def close(self):
        self._process.kill()
        self._process.wait()


class Google:
    """Follows Google's documentation of generations, copies and gzip, and checks no credential."""

    root = f"gs://{BUCKET}"

    def __init__(self, _folder):
        self._bodies, self._generations, self._gzipped = {}, {}, set()
        self._next_generation, self._turn = itertools.count(2), threading.RLock()
        store = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def serve(self):
                sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                with store._turn:
                    status, headers, body = store._answer(self.command, urlsplit(self.path), self.headers, sent)
                self.send_response_only(status)
                for name, value in {**headers, "Content-Length": len(body)}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(b"" if self.command == "HEAD" else body)

            do_GET = do_HEAD = do_PUT = do_DELETE = serve

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        address = f"127.0.0.1:{self._server.server_port}"
        account = dict.fromkeys(["private_key", "private_key_id", "client_email"], "none")
        account |= {"disable_oauth": True, "gcs_base_url": f"http://{address}"}
        self.env = {"GOOGLE_SERVICE_ACCOUNT_KEY": json.dumps(account)}
        self.env |= {"GCE_METADATA_HOST": address, "GCE_METADATA_IP": address}

    def put(self, key, body, is_gzip_encoded=False):
        with self._turn:
            self._bodies[key], self._generations[key] = body, next(self._next_generation)
            if is_gzip_encoded:
                self._gzipped.add(key)

    def objects(self, prefix):
        below = f"{prefix}/"
        return {key.removeprefix(below): body for key, body in self._bodies.items() if key.startswith(below)}

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, method, url, headers, sent):
        query, key = dict(parse_qsl(url.query)), unquote(url.path).removeprefix(f"/{BUCKET}/")
        if "list-type" in query:
            return 200, {}, self._listing(query.get("prefix", ""), "delimiter" in query)
        if method == "PUT":
            return self._write(key, headers, sent)
        if key not in self._bodies:
            return 404, {}, b""
        if method == "DELETE":
            del self._bodies[key], self._generations[key]
            return 204, {}, b""
        return self._read(key, headers)

    def _facts(self, key):
        return {
            "ETag": f'"{hashlib.md5(self._bodies[key]).hexdigest()}"',
            "Last-Modified": "Mon, 04 Mar 2024 00:00:00 GMT",
            "x-goog-generation": self._generations[key],
        }

    def _listing(self, prefix, is_one_level):
        entries = {}
        for key in sorted(key for key in self._bodies if key.startswith(prefix)):
            name, slash, _ = key.removeprefix(prefix).partition("/")
            if slash and is_one_level:
                entries[name + slash] = f"<CommonPrefixes><Prefix>{escape(prefix + name)}/</Prefix></CommonPrefixes>"
            else:
                entries[key] = (
                    f"<Contents><Key>{escape(key)}</Key><Size>{len(self._bodies[key])}</Size>"
                    f"<ETag>{self._facts(key)['ETag']}</ETag><LastModified>2024-03-04T00:00:00Z</LastModified></Contents>"
                )
        return f"<ListBucketResult>{''.join(sorted(entries.values()))}</ListBucketResult>".encode()

    def _write(self, key, headers, body):
        if source := headers.get("x-goog-copy-source"):
            body = self._bodies.get(unquote(source).removeprefix(f"{BUCKET}/"))
            if body is None:
                return 404, {}, b""
        generation = str(self._generations.get(key, 0))
        if headers.get("x-goog-if-generation-match", generation) != generation:
            return 412, {}, b""
        self.put(key, body)
        return 200, self._facts(key), b""

    def _read(self, key, headers):
        body = self._bodies[key]
        if key in self._gzipped and "gzip" not in headers.get("Accept-Encoding", ""):
            return 200, self._facts(key), gzip.decompress(body)
        if "Range" not in headers:
            return 200, self._facts(key), body
        first, last = map(int, headers["Range"].removeprefix("bytes=").split("-"))
        part = body[first : last + 1]
        return 206, self._facts(key) | {"Content-Range": f"bytes {first}-{first + len(part) - 1}/{len(body)}"}, part
