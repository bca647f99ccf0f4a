"""A scheduler, executors and clients as real processes on loopback, and ways to watch and disturb them."""

import json
import os
import random
import signal
import socket
import ssl
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

T = TypeVar("T")

# Only a hang takes this long, even with a debug binary on a busy machine.
PATIENCE = 240.0
# Enough for a scheduler and two executors side by side.
PORTS_IN_A_ROW = 5

_ports_given: set[int] = set()


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_port() -> int:
    """The first of a few free ports in a row. They lie below the range that outgoing connections draw from."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000, PORTS_IN_A_ROW)
        if port not in _ports_given and all(map(is_free, range(port, port + PORTS_IN_A_ROW))):
            _ports_given.add(port)
            return port


def wait_for(condition: Callable[[], T | None], what: str, every: float = 0.02, seconds: float = PATIENCE) -> T:
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:.0f} s for {what}")
        time.sleep(every)
    return value


def tls_context(trusted: Path, shown: Path | None) -> ssl.SSLContext:
    """OpenSSL's side of a link, which trusts one folder's authority and shows another's certificate, or none."""
    context = ssl.create_default_context(cafile=trusted / "ca.crt")
    if shown:
        context.load_cert_chain(shown / "tls.crt", shown / "tls.key")
    return context


def files_under(folder: Path) -> list[Path]:
    """Safe while other processes add and remove files."""
    return sorted(Path(parent, name) for parent, _, names in os.walk(folder) for name in names)


def names_in(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []


def tables(run: Path) -> dict[str, pa.Table]:
    """A finished run's tables in a fixed order, read as a user would: every file in each folder."""
    assert (run / "_SUCCESS").exists(), f"{run} is not finished"
    found = {}
    for folder in sorted(run.iterdir()):
        if folder.is_dir() and not folder.name.startswith("_"):
            table = pq.read_table(folder)
            order = [(field.name, "ascending") for field in table.schema if not pa.types.is_binary(field.type)]
            found[folder.name] = table.sort_by(order)
    assert found["counts"].num_rows > 0
    return found


def differing_tables(run: Path, reference: Path) -> list[str]:
    ours, theirs = tables(run), tables(reference)
    return [name for name in sorted(ours.keys() | theirs.keys()) if ours.get(name) != theirs.get(name)]


class Process:
    """A process whose output goes to files, so that it never blocks on a pipe."""

    def __init__(self, command: Sequence[object], logs: Path, env: Mapping[str, str]) -> None:
        self._stdout, self._stderr = logs.with_suffix(".out"), logs.with_suffix(".err")
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.popen = subprocess.Popen(
                [str(word) for word in command], stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, env=env
            )

    @property
    def stdout(self) -> str:
        return self._stdout.read_text(errors="replace")

    @property
    def stderr(self) -> str:
        return self._stderr.read_text(errors="replace")

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    def signal(self, number: int) -> None:
        self.popen.send_signal(number)

    def kill(self) -> None:
        self.popen.kill()
        self.popen.wait()

    def wait(self, seconds: float = PATIENCE) -> int:
        return self.popen.wait(seconds)

    def finish(self, status: int = 0) -> Self:
        try:
            actual = self.wait()
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"{self.popen.args!r} hangs:\n{self.stderr[-3000:]}") from None
        assert actual == status, f"exit status {actual}, not {status}:\n{self.stderr[-3000:]}"
        return self

    def until(self, condition: Callable[[], T | None], what: str, every: float = 0.02) -> T:
        """Waits for something that cannot happen once this process has ended."""

        def check() -> T | None:
            ended = not self.running
            value = condition()
            assert value or not ended, f"the process ended before {what}:\n{self.stderr[-3000:]}"
            return value

        return wait_for(check, what, every)

    def until_it_says(self, words: str) -> None:
        self.until(lambda: words in self.stderr, f"it said {words!r}")


class Executor(Process):
    address: str
    work_dir: Path

    def shuffle_files(self) -> list[Path]:
        return files_under(self.work_dir)


class Job(Process):
    output: Path

    def steps(self, stage: str) -> list[Path]:
        """The temporary folders of a stage, such as "counting", if the output is local."""
        scratch, prefix = self.output / "_tmp", stage.replace(" ", "-") + "-"
        folders = [scratch / job for job in names_in(scratch)]
        return [folder / step for folder in folders for step in names_in(folder) if step.startswith(prefix)]

    def receipts(self, stage: str, side: str = "") -> list[str]:
        """One for each task that has finished. `side` is "map", before the shuffle, or "reduce"."""
        names = [name for step in self.steps(stage) for name in names_in(step / "receipts")]
        return [name for name in names if name.startswith(side) and not name.startswith(".")]

    def until_receipt(self, stage: str, side: str = "map") -> None:
        self.until(lambda: self.receipts(stage, side), f"a {side} task of {stage} finished", every=0.002)


class Cluster:
    """Owns the processes that it starts, and kills what is left of them on leaving a `with` block."""

    def __init__(
        self, binary: str, folder: Path, env: Mapping[str, str] | None = None, tls: Path | None = None
    ) -> None:
        """`tls` is the folder of certificates that every process uses, unless its flags say otherwise."""
        self.binary, self.folder, self.port, self.tls = binary, folder, free_port(), tls
        self.url = f"df://127.0.0.1:{self.port}"
        # No process may come upon the credentials or endpoints of whoever runs the tests.
        hidden = ("AWS_", "AZURE_", "GOOGLE_", "RUST_LOG", "THRONG_TLS", "HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY")
        self.env = {name: value for name, value in os.environ.items() if not name.upper().startswith(hidden)}
        nowhere = str(folder / "no-such-file")
        self.env.update(AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=nowhere, AWS_SHARED_CREDENTIALS_FILE=nowhere)
        self.env.update(env or {}, **({"THRONG_TLS": str(tls)} if tls else {}))
        self.processes: list[Process] = []
        self.executors: list[Executor] = []
        folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            process.kill()

    def _logs(self, role: str) -> Path:
        return self.folder / f"{len(self.processes)}-{role}"

    def start(self, executors: int = 2) -> Self:
        self.start_scheduler()
        for _ in range(executors):
            self.add_executor()
        return self

    def start_scheduler(self) -> None:
        command = [self.binary, "scheduler", "--bind", f"127.0.0.1:{self.port}"]
        self.scheduler = Process(command, self._logs("scheduler"), self.env)
        self.processes.append(self.scheduler)
        self.scheduler.until(self._answers, "the scheduler answered")

    def add_executor(
        self,
        wrapper: Sequence[object] = (),
        env: Mapping[str, str] | None = None,
        advertise: str = "127.0.0.1",
    ) -> Executor:
        """An executor with one slot. `wrapper` is a command that ends by executing its arguments."""
        port, logs = free_port(), self._logs("executor")
        address = f"{advertise}:{port}"
        flags = ["--scheduler", self.url, "--bind", f"127.0.0.1:{port}", "--work-dir", logs, "--threads", 1]
        flags += ["--advertise", advertise] if advertise != "127.0.0.1" else []
        executor = Executor([*wrapper, self.binary, "executor", *flags], logs, {**self.env, **(env or {})})
        executor.address, executor.work_dir = address, logs
        self.processes.append(executor)
        self.executors.append(executor)
        executor.until(lambda: address in self.registered(), "the executor registered")
        return executor

    def embedded(self, *arguments: object, wrapper: Sequence[object] = (), env: Mapping[str, str] | None = None) -> Job:
        """Starts any command, and does not point it at the scheduler."""
        job = Job([*wrapper, self.binary, *arguments], self._logs("client"), {**self.env, **(env or {})})
        if "--output" in arguments:
            job.output = Path(str(arguments[arguments.index("--output") + 1]))
        self.processes.append(job)
        return job

    def submit(self, *arguments: object, env: Mapping[str, str] | None = None) -> Job:
        return self.embedded(*arguments, "--cluster", self.url, env=env)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Holds the executors still. The scheduler gives up on them after ten seconds."""
        held = list(self.executors)
        for executor in held:
            executor.signal(signal.SIGSTOP)
        try:
            yield
        finally:
            for executor in held:
                executor.signal(signal.SIGCONT)

    def get(self, path: str) -> str:
        secure = urllib.request.HTTPSHandler(context=tls_context(self.tls, self.tls)) if self.tls else None
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), *([secure] if secure else []))
        with opener.open(f"{'https' if secure else 'http'}://127.0.0.1:{self.port}{path}", timeout=30) as response:
            return response.read().decode()

    def api(self, what: str) -> Any:
        return json.loads(self.get(f"/api/{what}"))

    def metric(self, name: str) -> float:
        lines = [line.split() for line in self.get("/api/metrics").splitlines()]
        return next(float(words[1]) for words in lines if words[:1] == [name])

    def registered(self) -> list[str]:
        return [f"{executor['host']}:{executor['port']}" for executor in self.api("executors")]

    def _answers(self) -> bool:
        try:
            return bool(self.get("/healthz"))
        except OSError:
            return False
