"""Takes one build through a case, and keeps what each command printed and wrote, untouched."""

import json
import os
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cluster import Cluster

from builds.cases import Case, Command, Link, Remove

JOBS = ["run", "count", "forecast", "update"]
# Only a hang takes this many seconds, even with a debug build and real pings.
PATIENCE = 1800


@dataclass
class Build:
    """A binary. Its cluster starts when it is first needed, and stops when `cleanup` closes."""

    binary: Path
    cluster_logs: Path
    cleanup: ExitStack

    @cached_property
    def cluster_url(self) -> str:
        cluster = self.cleanup.enter_context(Cluster(str(self.binary), self.cluster_logs))
        return cluster.start(executors=2).url


@dataclass
class Stage:
    """The folder in which commands run. A run records absolute paths, so both builds must use the same one in turn."""

    folder: Path
    inputs: Path

    def record(self, build: Build, case: Case, recording: Path, by_old: Path | None = None) -> None:
        """Fills `recording` with a folder for each command. `by_old` is the old build's, if this is the new one."""
        remove(recording)
        remove(self.folder)
        link(self.inputs, self.folder)
        for number, step in enumerate(case.steps):
            match step:
                case Link(source, target):
                    link(self.folder / source, self.folder / target)
                case Remove(path):
                    remove(self.folder / path)
                case Command(is_left_to_old=True) if by_old:
                    link(by_old / str(number) / "written", self.folder)
                case Command():
                    self.record_command(build, step, case.is_on_cluster, recording / str(number))

    def record_command(self, build: Build, command: Command, is_on_cluster: bool, record: Path) -> None:
        """Writes `calls.json`, and copies the command's output into `written/`.

        A job that should succeed is also explained before it runs, and summarised in words afterwards.
        """
        words = shlex.split(command.line)
        output = words[words.index("--output") + 1] if "--output" in words else command.writes
        if words[0] in JOBS and output and command.status == 0:
            where = ["--cluster", build.cluster_url] if is_on_cluster else []
            in_words = [word for word in words if word != "--json"]
            calls = {
                "--explain": self.call(build, [*in_words, *where, "--explain"]),
                "command": self.call(build, [*words, *where]),
                "summary": self.call(build, ["summary", output]),
            }
        else:
            calls = {"command": self.call(build, words)}

        (record / "written").mkdir(parents=True)
        (record / "calls.json").write_text(json.dumps(calls, indent=2))
        if output and (self.folder / output).is_dir():
            shutil.copytree(self.folder / output, record / "written" / output)
        elif output and (self.folder / output).is_file():
            shutil.copy(self.folder / output, record / "written")

    def call(self, build: Build, words: list[str]) -> dict[str, object]:
        """Both builds are called by the name `throng`, which their help repeats."""
        environment = {name: value for name, value in os.environ.items() if name not in ("THRONG_TLS", "RUST_LOG")}
        done = subprocess.run(
            ["throng", *words],
            executable=build.binary,
            cwd=self.folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="backslashreplace",
            timeout=PATIENCE,
        )
        return {"status": done.returncode, "stdout": done.stdout, "stderr": done.stderr}


def link(source: Path, target: Path) -> None:
    """Copies a file or a folder by hard links, so that every copy has the same modification times."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, copy_function=os.link, dirs_exist_ok=True)
    else:
        os.link(source, target)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
