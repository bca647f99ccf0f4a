"""Runs a command, and measures its wall time, CPU time and peak memory."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Timed:
    wall: float
    cpu: float
    peak_bytes: int
    summary: dict[str, Any]
    """The JSON that the command printed."""


def timed(*command: object) -> Timed:
    """A child's peak memory starts at its parent's, so the command gets a small parent: this file."""
    done = subprocess.run([sys.executable, "-S", __file__, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return Timed(**json.loads(done.stdout))


def warm(folder: Path) -> None:
    """Reads a data set into the page cache."""
    buffer = bytearray(1 << 22)
    for path in folder.rglob("*.parquet"):
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


def main() -> None:
    start = time.perf_counter()
    child = subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE)
    assert child.stdout
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    wall = time.perf_counter() - start
    if status:
        sys.exit(f"exit status {os.waitstatus_to_exitcode(status)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps(vars(Timed(wall, usage.ru_utime + usage.ru_stime, peak, json.loads(output)))))


if __name__ == "__main__":
    main()
