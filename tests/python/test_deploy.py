"""The files under deploy/. No container engine is needed, and the schemas come with the validators."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from cluster import Cluster, Process, names_in

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
DOCKERFILE = DEPLOY / "Dockerfile"
COMPOSE = DEPLOY / "compose.yaml"
MANIFESTS = sorted((DEPLOY / "kubernetes").rglob("*.yaml"))
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
OBJECTS = [item for path in MANIFESTS for item in yaml.safe_load_all(path.read_text())]
PODS = {item["metadata"]["name"]: item["spec"]["template"] for item in OBJECTS if item["kind"] in ("Deployment", "Job")}
COMMANDS = {
    **{f"compose-{name}": service["command"] for name, service in SERVICES.items()},
    **{name: pod["spec"]["containers"][0]["args"] for name, pod in PODS.items()},
}


def validate(path):
    if path.name == "Dockerfile":
        tool, *flags = ["hadolint"]
    elif path.name == "compose.yaml":
        tool, *flags = ["check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    else:
        tool, *flags = ["kubernetes-validate", "--strict"]
    command = [Path(sys.executable).with_name(tool), *flags, path]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300)


def container(pod):
    (only,) = PODS[pod]["spec"]["containers"]
    return only


def selects(labels, pod):
    return labels.items() <= pod["metadata"]["labels"].items()


def may_connect(source, target, port):
    """What the network policies say of a connection between two pods of one namespace."""
    policies = [item["spec"] for item in OBJECTS if item["kind"] == "NetworkPolicy"]
    policies = [policy for policy in policies if selects(policy["podSelector"]["matchLabels"], target)]
    return not policies or any(
        any(selects(peer["podSelector"]["matchLabels"], source) for peer in rule["from"])
        and any(allowed["port"] == port for allowed in rule["ports"])
        for policy in policies
        for rule in policy.get("ingress", [])
    )


@pytest.mark.parametrize("path", [DOCKERFILE, COMPOSE, *MANIFESTS], ids=lambda path: path.name)
def test_a_file_is_valid(path):
    done = validate(path)
    # A kind that has no schema earns only a warning.
    assert done.returncode == 0 and "WARN" not in done.stdout, done.stdout


@pytest.mark.parametrize(
    ("name", "right", "wrong", "complaint"),
    [
        ("Dockerfile", "USER 10001:10001", "USER root", "DL3002"),
        ("compose.yaml", "healthcheck:", "health_check:", "health_check"),
        ("kubernetes/cluster/executors.yaml", "livenessProbe:", "livelinessProbe:", "livelinessProbe"),
        ("kubernetes/job.yaml", "backoffLimit: 3", "backoffLimit: three", "three"),
    ],
)
def test_a_broken_file_is_rejected(tmp_path, name, right, wrong, complaint):
    broken = tmp_path / Path(name).name
    broken.write_text((DEPLOY / name).read_text().replace(right, wrong))
    done = validate(broken)
    assert done.returncode != 0 and complaint in done.stdout, done.stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_the_flags_exist(throng, name):
    command, *words = COMMANDS[name]
    used = {word.split("=")[0] for word in words if word.startswith("--")}
    known = set(re.findall(r"^ +(--[a-z-]+)", throng(command, "--help").stdout, re.MULTILINE))
    assert used and used <= known


def test_every_image_has_the_binarys_version(throng):
    images = {service["image"] for service in SERVICES.values()} | {container(pod)["image"] for pod in PODS}
    assert images == {":".join(throng("--version").stdout.split())}


def test_pods_are_bounded_probed_and_not_root():
    (user,) = re.findall(r"^USER (\d+)", DOCKERFILE.read_text(), re.MULTILINE)
    for name, pod in PODS.items():
        assert pod["spec"]["securityContext"]["runAsUser"] == int(user) != 0
        assert "memory" in container(name)["resources"]["limits"]
    for name in ("throng-scheduler", "throng-executor"):
        assert {"readinessProbe", "livenessProbe"} <= container(name).keys()


def volume_at(pod, path):
    (name,) = [mount["name"] for mount in container(pod)["volumeMounts"] if mount["mountPath"] == path]
    (volume,) = [volume for volume in PODS[pod]["spec"]["volumes"] if volume["name"] == name]
    return volume


def test_every_process_uses_tls():
    for pod in PODS:
        (folder,) = re.findall(r"--tls[ =](\S+)", " ".join(container(pod)["args"]))
        assert volume_at(pod, folder)["secret"] == {"secretName": "throng-tls", "defaultMode": 0o440}
    for name in SERVICES.keys() - {"authority", "certs"}:
        assert not any(volume.startswith("authority:") for volume in SERVICES[name]["volumes"])
        assert "THRONG_TLS=/tls/cluster" in SERVICES[name]["environment"]
        assert "tls:/tls:ro" in SERVICES[name]["volumes"]


@pytest.mark.parametrize(
    ("certs", "probe", "folder"),
    [
        (SERVICES["certs"]["command"], SERVICES["scheduler"]["healthcheck"]["test"][1:], "/tls/cluster"),
        *[
            (
                ["certs", "--output", "/etc/throng/tls", "--host", "throng-scheduler"],
                container("throng-scheduler")[probe]["exec"]["command"],
                "/etc/throng/tls",
            )
            for probe in ("readinessProbe", "livenessProbe")
        ],
    ],
    ids=["compose", "readiness", "liveness"],
)
def test_the_schedulers_probe_passes_under_tls_before_any_executor_joins(
    binary, throng, tmp_path, certs, probe, folder
):
    """Executors register through the Service, which sends nothing to a pod that is not ready."""
    with Cluster(binary, tmp_path) as cluster:

        def here(words):
            words = [word.replace("/authority/", f"{tmp_path}/") for word in words]
            return [word.replace(folder, str(tmp_path / "tls")).replace("50050", str(cluster.port)) for word in words]

        def passes():
            return subprocess.run(here(probe), env=cluster.env, capture_output=True, timeout=30).returncode == 0

        throng(*here(SERVICES["authority"]["command"]))
        throng(*here(certs))
        assert (tmp_path / "tls/ca.key").exists() == ("--authority" not in certs)
        assert not passes()
        scheduler = cluster.embedded("scheduler", "--bind", f"127.0.0.1:{cluster.port}", "--tls", tmp_path / "tls")
        scheduler.until(passes, "the probe passed")


def test_only_throngs_own_pods_and_prometheus_reach_it():
    scheduler, executor, client = (PODS[f"throng-{name}"] for name in ("scheduler", "executor", "run"))
    stranger = {"metadata": {"labels": {"app.kubernetes.io/name": "other"}}}
    assert may_connect(client, scheduler, 50050) and may_connect(executor, scheduler, 50050)
    assert may_connect(executor, executor, 50051)
    prometheus = {"metadata": {"labels": {"app.kubernetes.io/name": "prometheus"}}}
    assert may_connect(prometheus, scheduler, 50050) and not may_connect(prometheus, executor, 50051)
    assert not may_connect(stranger, scheduler, 50050) and not may_connect(stranger, executor, 50051)
    assert not any("ports" in service for service in SERVICES.values())


def test_the_local_cluster_runs_a_job_and_stops_cleanly(binary, throng, tmp_path):
    throng("simulate", "--agents", 5, "--days", 1, "--output", tmp_path / "pings")
    (work := tmp_path / "work").mkdir()
    with Cluster(binary, tmp_path / "logs") as cluster:
        env = {**os.environ, "PORT": str(cluster.port), "TMPDIR": str(work)}
        script = Process([DEPLOY / "local-cluster.sh", binary], tmp_path / "script", env)
        try:
            script.until(lambda: cluster.url in script.stdout, "it was ready")
            addresses = [f"127.0.0.1:{cluster.port}", *cluster.registered()]
            assert len(addresses) == 3
            cluster.submit("count", "--input", tmp_path / "pings", "--output", tmp_path / "run").finish()
        finally:
            script.signal(signal.SIGTERM)
            script.finish(130)
    assert names_in(work) == []
    for address in addresses:
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", int(address.split(":")[1])))


def test_advertised_addresses_work_across_network_namespaces(binary):
    namespaces = ["unshare", "--map-root-user", "--net", "--mount", "--pid", "--mount-proc", "--fork"]
    probe = [*namespaces, "ip", "link", "add", "type", "veth"]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode != 0:
        pytest.skip("network namespaces are not permitted")
    done = subprocess.run([DEPLOY / "netns-check.sh", binary], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0 and done.stdout.count("ok: ") == 3, done.stdout + done.stderr
