"""A cluster under mutual TLS: what it lets through, what it keeps out, and what it says. All on loopback."""

import os
import shutil
import socket
import socketserver
import ssl
import stat
import subprocess
import threading
import time
import urllib.error
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import pytest
from certificates import DAY, LOOPBACK, P256, Authority, openssl
from cluster import Cluster, free_port, names_in, tls_context
from faults import SLOWLY, assert_loss_reported, assert_same_and_tidy, disturb_an_executor

HTTP_1 = b"GET /api/executors HTTP/1.1\r\nHost: localhost\r\n\r\n"
# The preface and empty settings, which any gRPC server answers with its own.
HTTP_2 = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
# Several times what handshakes alone would pass.
SHUFFLE_BYTES = 20_000
TLS_ALERT_BYTES = 7


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tls")


@pytest.fixture(scope="module")
def run(throng, folder):
    throng("simulate", "--agents", 150, "--days", 5, "--interval", "2m", "--output", folder / "pings")
    return lambda output, *flags: ["run", "--input", folder / "pings", "--output", output, "--bin", "1h", *flags]


@pytest.fixture(scope="module")
def reference(throng, run, folder):
    throng(*run(folder / "reference"))
    return folder / "reference"


@pytest.fixture(scope="module")
def ours(throng, folder):
    throng("certs", "--output", folder / "ours")
    return folder / "ours"


@pytest.fixture(scope="module")
def theirs(throng, folder):
    throng("certs", "--output", folder / "theirs")
    return folder / "theirs"


@pytest.fixture
def cluster(binary, ours, tmp_path):
    with Cluster(binary, tmp_path / "cluster", tls=ours) as cluster:
        yield cluster


@pytest.fixture
def output(tmp_path):
    return tmp_path / "run"


def mixed(folder, authority, certificate, key=None):
    folder.mkdir(exist_ok=True)
    for source, name in [(authority, "ca.crt"), (certificate, "tls.crt"), (key or certificate, "tls.key")]:
        shutil.copy(source / name, folder / name)
    return folder


def executor_flags(cluster, host="127.0.0.1"):
    return ["executor", "--scheduler", f"df://{host}:{cluster.port}", "--bind", f"127.0.0.1:{free_port()}"]


def assert_one_sentence(process, *words):
    """The process stops well within the default --wait, and its last line has the cause and then the fix."""
    assert process.wait(20) == 2, process.stderr
    *before, error = process.stderr.splitlines()
    assert all("starting on" in line for line in before), process.stderr
    assert error.startswith("error: ") and "; " in error
    assert [word for word in words if str(word) not in error] == [], error


def listening_ports(process):
    descriptors = Path(f"/proc/{process.popen.pid}/fd")
    sockets = set()
    for name in names_in(descriptors):
        with suppress(FileNotFoundError):
            sockets.add(os.readlink(descriptors / name))
    tables = [table for table in map(Path, ["/proc/net/tcp", "/proc/net/tcp6"]) if table.exists()]
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    return [int(row[1].split(":")[1], 16) for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets]


def answer(port, request, context=None):
    try:
        with (
            socket.create_connection(("127.0.0.1", port), timeout=20) as plain,
            context.wrap_socket(plain, server_hostname="localhost") if context else plain as link,
        ):
            link.sendall(request)
            return link.recv(4096)
    except (ssl.SSLError, ConnectionError):
        return b""


@contextmanager
def relay(host, port):
    """Passes connections on to the same port of 127.0.0.1, and yields every byte that went by."""
    seen = bytearray()

    def pump(source, sink):
        with suppress(OSError):
            while chunk := source.recv(65536):
                seen.extend(chunk)
                sink.sendall(chunk)
            sink.shutdown(socket.SHUT_WR)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as server:
                threading.Thread(target=pump, args=(self.request, server), daemon=True).start()
                pump(server, self.request)

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads, block_on_close = True, False

    with Server((host, port), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield seen
        server.shutdown()


def test_a_job_gives_the_embedded_tables_and_outlives_an_executor(cluster, run, output, reference):
    cluster.start().submit(*run(output)).finish()
    assert_same_and_tidy(output, reference)
    job = cluster.submit(*run(output, "--overwrite", *SLOWLY))
    victim = disturb_an_executor(cluster, job, "counting", "reduce")
    job.finish()
    assert_same_and_tidy(output, reference)
    assert_loss_reported(job, victim)


def test_the_routes_for_monitoring_are_served(cluster):
    assert cluster.start(executors=0).get("/healthz") == "ok"
    for path, status in [("/readyz", 503), ("/nothing", 404)]:
        with pytest.raises(urllib.error.HTTPError, match=str(status)):
            cluster.get(path)
    cluster.add_executor()
    assert cluster.get("/readyz").startswith("ready") and cluster.metric("job_submitted_total") == 0


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3], ids=lambda version: version.name)
def test_no_port_gives_a_stranger_anything(cluster, ours, theirs, run, output, version):
    cluster.start().submit(*run(output)).finish()
    ports = [port for server in [cluster.scheduler, *cluster.executors] for port in listening_ports(server)]
    assert len(ports) == 3
    member, *strangers = contexts = [tls_context(ours, shown) for shown in (ours, None, theirs)]
    for context in contexts:
        context.maximum_version = version
    assert b"127.0.0.1" in answer(cluster.port, HTTP_1, member)
    for port in ports:
        # A peer that says nothing must not keep a member waiting.
        with socket.create_connection(("127.0.0.1", port)):
            started = time.monotonic()
            assert answer(port, HTTP_2, member) and time.monotonic() - started < 8
        for request in (HTTP_1, HTTP_2):
            assert [answer(port, request, stranger) for stranger in strangers] == [b"", b""]
            plain = answer(port, request)
            assert plain[:1] == b"\x15" and len(plain) == TLS_ALERT_BYTES
    for words in ("showed no certificate", "another authority", "does not use TLS"):
        cluster.scheduler.until_it_says(words)


@pytest.mark.parametrize("is_secure", [False, True], ids=["plain", "tls"])
def test_a_relay_between_executors_reads_the_shuffle_only_without_tls(binary, ours, run, output, reference, is_secure):
    with Cluster(binary, output.with_name("cluster"), tls=ours if is_secure else None) as cluster:
        # The certificate does not name this address, but it names the scheduler's.
        behind = cluster.start(executors=1).add_executor(advertise="127.0.0.2")
        with relay("127.0.0.2", int(behind.address.split(":")[1])) as seen:
            # How much crosses the relay depends on which executor takes which task.
            for _ in range(10):
                cluster.submit(*run(output, "--partitions", 8, "--overwrite")).finish()
                if len(seen) > 2 * SHUFFLE_BYTES:
                    break
    assert_same_and_tidy(output, reference)
    assert len(seen) > SHUFFLE_BYTES
    # The method of the call, and columns in the Arrow stream's schema.
    telltales = [b"PRI * HTTP/2.0", b"stretch", b"agent"]
    assert [word in seen for word in telltales] == [not is_secure] * 3


def test_tls_on_one_side_only_is_named(binary, cluster, ours, run, output):
    with Cluster(binary, output.with_name("plain")) as plain:
        cluster.start(executors=0), plain.start(executors=0)
        for command in (run(output, "--cluster", cluster.url), executor_flags(cluster)):
            assert_one_sentence(plain.embedded(*command), "uses TLS and this process does not", "--tls")
        for command in (run(output, "--cluster", plain.url), executor_flags(plain)):
            assert_one_sentence(cluster.embedded(*command), "does not use TLS and this process does", "--tls")
        assert cluster.registered() == plain.registered() == [] and not output.exists()


def test_another_authority_and_a_wrong_host_are_named(throng, cluster, ours, theirs, run, output, tmp_path):
    named, trusting = tmp_path / "named", mixed(tmp_path / "trusting", theirs, theirs)
    throng("certs", "--authority", ours, "--output", named, "--host", "127.0.0.1", "--host", "scheduler.example")
    (trusting / "ca.crt").write_text((ours / "ca.crt").read_text() + (theirs / "ca.crt").read_text())
    cluster.env["THRONG_TLS"] = str(named)
    cluster.start(executors=0)
    for tls, host, words in [
        (theirs, "127.0.0.1", ["certificate of the scheduler", "another authority", theirs / "ca.crt"]),
        (trusting, "127.0.0.1", ["refuses the certificate", trusting / "tls.crt", "another authority"]),
        (ours, "localhost", ["is for 127.0.0.1, scheduler.example", "--host localhost"]),
    ]:
        for command in (run(output, "--cluster", f"df://{host}:{cluster.port}"), executor_flags(cluster, host)):
            assert_one_sentence(cluster.embedded(*command, "--tls", tls), *words)
    throng("certs", "--authority", ours, "--output", named, "--host", "node7.example", "--overwrite")
    assert_one_sentence(cluster.embedded(*executor_flags(cluster)), "is for node7.example", "--advertise")
    assert not output.exists()


def test_a_flawed_folder_is_named_by_every_process(cluster, ours, theirs, run, output, tmp_path):
    authority = Authority(tmp_path / "authority")

    def spoiled(name, file, content):
        folder = mixed(tmp_path / name, ours, ours)
        (folder / file).unlink() if content is None else (folder / file).write_bytes(content)
        return folder

    locked = mixed(tmp_path / "locked", ours, ours)
    openssl("pkey", "-in", ours / "tls.key", "-aes256", "-passout", "pass:secret", "-out", locked / "tls.key")
    own = mixed(tmp_path / "own", authority.issue(tmp_path / "any"), authority.folder)
    cases = [
        (tmp_path / "nowhere", ["ca.crt does not exist", "throng certs"]),
        ("", ["is empty"]),
        *[(spoiled(f"no-{name}", name, None), [f"{name} does not exist"]) for name in ("tls.crt", "tls.key")],
        (spoiled("der", "ca.crt", ssl.PEM_cert_to_DER_cert((ours / "ca.crt").read_text())), ["ca.crt holds no", "PEM"]),
        (spoiled("cut", "tls.crt", (ours / "tls.crt").read_bytes()[:300]), ["tls.crt is cut short"]),
        (spoiled("cut-key", "tls.key", (ours / "tls.key").read_bytes()[:100]), ["tls.key holds no whole"]),
        (locked, ["tls.key needs a passphrase"]),
        (mixed(tmp_path / "odd-key", ours, ours, key=theirs), ["tls.key does not match", "tls.crt"]),
        (mixed(tmp_path / "odd-authority", theirs, ours), ["another authority", "ca.crt"]),
        (authority.issue(tmp_path / "old", start=-2 * DAY, end=-DAY), ["tls.crt expired on 20", "throng certs"]),
        (authority.issue(tmp_path / "early", start=DAY, end=2 * DAY), ["not valid until", "clock"]),
        (authority.issue(tmp_path / "mail", extensions=f"{LOOPBACK}\nextendedKeyUsage=emailProtection"), ["Auth"]),
        (own, ["authority's own certificate"]),
    ]
    scheduler = ["scheduler", "--bind", f"127.0.0.1:{cluster.port}"]
    for tls, words in cases:
        for command in (scheduler, executor_flags(cluster), run(output, "--cluster", cluster.url)):
            assert_one_sentence(cluster.embedded(*command, "--tls", tls), tls, *words)


def test_a_job_with_no_cluster_needs_no_certificates(cluster, run, output, reference):
    cluster.embedded(*run(output), env={"THRONG_TLS": ""}).finish()
    assert_same_and_tidy(output, reference)


def test_certificates_from_other_tools_work(binary, run, output, reference, tmp_path):
    """cert-manager's default is RSA in PKCS #1 with no extended usages, often under an intermediate authority."""
    authority = Authority(tmp_path / "intermediate", Authority(tmp_path / "root"))
    scheduler = authority.issue(tmp_path / "scheduler", key=("genrsa", "-traditional", "2048"))
    both = f"{LOOPBACK}\nextendedKeyUsage=serverAuth,clientAuth"
    keys = [("ecparam", "-genkey", "-name", "secp384r1"), ("genpkey", "-algorithm", "Ed25519")]
    client = authority.issue(tmp_path / "client", P256, extensions="extendedKeyUsage=clientAuth")
    for name in ("ca.crt", "tls.crt", "tls.key"):
        (client / name).write_text((client / name).read_text(), encoding="utf-8-sig", newline="\r\n")
    (job_file := tmp_path / "job.toml").write_text(f'tls = "{client}"')
    with Cluster(binary, tmp_path / "cluster", tls=scheduler) as cluster:
        cluster.start(executors=0)
        for number, key in enumerate(keys):
            cluster.add_executor(env={"THRONG_TLS": str(authority.issue(tmp_path / f"node{number}", key, both))})
        cluster.submit(*run(output, "--config", job_file), env={"THRONG_TLS": "/the/file/wins"}).finish()
    assert_same_and_tidy(output, reference)


def test_a_certificate_that_expires_in_service_is_named_and_renewed_in_place(binary, run, output, reference, tmp_path):
    authority = Authority(tmp_path / "authority")
    client, life = authority.issue(tmp_path / "client"), timedelta(seconds=8)
    scheduler, executor = (authority.issue(tmp_path / name, end=life) for name in ("scheduler", "executor"))
    with Cluster(binary, tmp_path / "cluster", tls=client) as cluster:
        cluster.env["THRONG_TLS"] = str(scheduler)
        worker = cluster.start(executors=0).add_executor(env={"THRONG_TLS": str(executor)})
        worker.until_it_says("joining the cluster again")
        assert_one_sentence(cluster.submit(*run(output, "--tls", client)), "of the scheduler", "expired on")
        authority.issue(scheduler), authority.issue(executor)
        cluster.submit(*run(output, "--tls", client)).finish()
        assert worker.running
    assert_same_and_tidy(output, reference)


def test_a_job_that_starts_in_the_middle_of_a_renewal_waits_for_its_end(throng, cluster, ours, run, output, tmp_path):
    cluster.start(executors=1)
    new, own = tmp_path / "new", shutil.copytree(ours, tmp_path / "own")
    throng("certs", "--authority", ours, "--output", new)
    shutil.copy(new / "tls.crt", own)
    job = cluster.submit(*run(output, "--tls", own))
    time.sleep(1)
    shutil.copy(new / "tls.key", own)
    job.finish()


def test_the_authority_is_replaced_under_a_running_cluster(binary, throng, run, output, reference, tmp_path):
    old, new, node = tmp_path / "old", tmp_path / "new", tmp_path / "node"
    throng("certs", "--output", old), throng("certs", "--output", new)
    throng("certs", "--authority", old, "--output", node)
    with Cluster(binary, tmp_path / "cluster", tls=node) as cluster:
        cluster.start()
        # Halfway through a copy, the servers keep what they had.
        shutil.copy(new / "tls.key", node)
        cluster.submit(*run(output, "--tls", old)).finish()
        assert "keeping the certificate in use" in cluster.scheduler.stderr
        only_new = (new / "ca.crt").read_text()
        (new / "ca.crt").write_text((old / "ca.crt").read_text() + only_new)
        throng("certs", "--authority", new, "--output", node, "--overwrite")
        (node / "ca.crt").write_text(only_new)
        for executor in cluster.executors:
            executor.until_it_says("joining the cluster again")
        cluster.submit(*run(output, "--overwrite")).finish()
        assert answer(cluster.port, HTTP_1, tls_context(new, old)) == b""
        for executor in cluster.executors:
            executor.popen.terminate()
            executor.finish()
    assert_same_and_tidy(output, reference)


def test_certs_writes_private_files_that_openssl_accepts_and_keeps_an_authority(throng, theirs, tmp_path):
    first, node = tmp_path / "deep" / "first", tmp_path / "node"
    throng("certs", "--output", first, "--host", "a.example", "10.0.0.1", "--host", "[::1]", "--host", "*.b.example")
    throng("certs", "--authority", first, "--output", node, "--host", "node.example", "--days", 2)
    assert names_in(first) == ["ca.crt", "ca.key", "tls.crt", "tls.key"]
    assert names_in(node) == ["ca.crt", "tls.crt", "tls.key"]
    modes = {stat.S_IMODE(path.stat().st_mode) for path in [*first.iterdir(), *node.iterdir()]}
    assert modes == {0o600} and stat.S_IMODE(first.stat().st_mode) == 0o700
    verify = ["verify", "-x509_strict", "-CAfile", first / "ca.crt"]
    for host in ["-verify_hostname=a.example", "-verify_hostname=x.b.example", "-verify_ip=10.0.0.1", "-verify_ip=::1"]:
        openssl(*verify, "-purpose", "sslserver", host, first / "tls.crt")
    openssl(*verify, "-purpose", "sslclient", node / "tls.crt")
    with pytest.raises(subprocess.CalledProcessError):
        openssl(*verify, "-attime", int(time.time() + (3 * DAY).total_seconds()), node / "tls.crt")

    before = {path: path.read_bytes() for path in [*first.iterdir(), *node.iterdir()]}
    for flags, words in [
        ([first], "add --overwrite"),
        ([node, "--overwrite"], "--authority"),
        ([first, "--overwrite", "--authority", theirs], "another authority's own folder"),
        ([tmp_path / "more", "--authority", node], "ca.key does not exist"),
        ([tmp_path / "more", "--host", "df://a.example:50050"], "no scheme or port"),
    ]:
        assert words in throng("certs", "--output", *flags, status=2).stderr
    assert before == {path: path.read_bytes() for path in before} and not (tmp_path / "more").exists()
    throng("certs", "--output", first, "--overwrite")
    assert sorted(path.name for path in before if path.read_bytes() != before[path]) == ["tls.crt", "tls.key"]


def test_the_warning_beyond_loopback_names_the_flag(cluster, ours):
    """The port is in use on loopback, so nothing wider is ever opened."""
    bind = ["scheduler", "--bind", f"0.0.0.0:{cluster.start(executors=0).port}"]
    assert "warning" not in cluster.embedded(*bind).finish(2).stderr
    del cluster.env["THRONG_TLS"]
    (warning,) = [line for line in cluster.embedded(*bind).finish(2).stderr.splitlines() if "warning" in line]
    assert "not loopback" in warning and "--tls" in warning
