"""Runs the `throng` program that was installed with this module."""

import functools
import importlib.metadata
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ._errors import Error, InputError

# The program's exit status for a fault in the flags or the data.
_INPUT_FAULT = 2


@functools.cache
def program() -> Path:
    """Found through the wheel's own record, since another release may come first on PATH."""
    try:
        files = importlib.metadata.files("throng") or []
    except importlib.metadata.PackageNotFoundError:
        files = []
    recorded = [Path(str(file.locate())) for file in files if file.name == "throng"]
    # `pip install --target` moves the program after it has recorded it.
    for path in [*recorded, Path(__file__).parents[1] / "bin" / "throng"]:
        if path.is_file():
            return path
    raise Error("the throng program is missing from this installation; install the wheel again")


def failure(status: int, message: str) -> Error:
    """What to raise for a command that ended with this status and message."""
    if status < 0:
        return Error(f"throng was killed by signal {-status}; if memory ran out, lower memory_limit")
    return (InputError if status == _INPUT_FAULT else Error)(message.strip() or f"throng ended with status {status}")


def _failure_in(status: int, output: str) -> Error:
    """A job prints its failure as JSON, and any other command as a line."""
    try:
        printed = json.loads(output)
        error = failure(status, printed["error"]["message"])
        error.alerts = printed["alerts"]
    except (ValueError, KeyError, TypeError):
        return failure(status, output)
    return error


def _terminal() -> int | None:
    """The descriptor of `sys.stderr`, if that is a terminal."""
    try:
        return sys.stderr.fileno() if sys.stderr.isatty() else None
    except (AttributeError, OSError, ValueError):
        return None


def _relay(lines: IO[bytes]) -> None:
    """A notebook or a task's log sees only what goes through `sys.stderr`."""
    for line in lines:
        try:
            sys.stderr.write(line.decode(errors="replace"))
            sys.stderr.flush()
        except (AttributeError, OSError, ValueError):
            # With nowhere to show them, the lines must still be read, or the job would wait.
            continue


@contextmanager
def started(arguments: Sequence[str], *, stderr: int, supervised: bool = False) -> Iterator["subprocess.Popen[bytes]"]:
    """Starts the program with no shell. Leaving the block waits for its end."""
    environment = {name: value for name, value in os.environ.items() if name != "THRONG_SUPERVISED"}
    if supervised:
        environment["THRONG_SUPERVISED"] = "1"
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen([program(), *arguments], stdin=pipe, stdout=pipe, stderr=stderr, env=environment)
    except (OSError, ValueError) as cause:
        raise (InputError if isinstance(cause, ValueError) else Error)(f"cannot start throng: {cause}") from cause
    with process:
        yield process


def output_of(arguments: Sequence[str]) -> bytes:
    """Runs a command with its progress shown. Any exception here, Ctrl-C among them, cancels it."""
    terminal = _terminal()
    with started(arguments, stderr=subprocess.PIPE if terminal is None else terminal, supervised=True) as process:
        assert process.stdin and process.stdout
        relay = threading.Thread(target=_relay, args=[process.stderr or []], daemon=True)
        relay.start()
        try:
            output = process.stdout.read()
        except BaseException:
            # A supervised job stops when its input closes. It is given time to remove its temporary files.
            process.stdin.close()
            try:
                process.stdout.read()
            except BaseException:
                process.kill()
                raise
            raise
        finally:
            process.wait()
            relay.join()
    if process.returncode != 0:
        raise _failure_in(process.returncode, output.decode(errors="replace"))
    return output
