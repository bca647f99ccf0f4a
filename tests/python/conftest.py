"""Shared by the system tests. THRONG names the binary to test."""

import os
import subprocess

import pytest
from expected import assert_same, manifest, plain_count, read_counts

pytest_plugins = ["stores"]


@pytest.fixture(scope="session")
def binary():
    return os.environ["THRONG"]


@pytest.fixture(scope="session")
def throng(binary):
    """Runs a command to its end, and checks its exit status."""

    def run(*arguments, status=0, env=None):
        command = [binary, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env=env, timeout=600)
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def counted(throng, tmp_path):
    """Counts into tmp_path/run, and gives the counts with tokens in place of ids."""

    def count(pings, *flags):
        throng("count", "--input", pings, "--output", tmp_path / "run", "--overwrite", *flags)
        return read_counts(tmp_path / "run")

    return count


@pytest.fixture
def refusal(throng, tmp_path):
    """The message of a count that is refused, and so writes nothing."""

    def refuse(pings, *flags):
        message = throng("count", "--input", pings, "--output", tmp_path / "refused", *flags, status=2).stderr
        assert not (tmp_path / "refused").exists()
        return message

    return refuse


@pytest.fixture
def counts_as(counted, tmp_path):
    """Checks that a count is that of these pings, and gives its manifest."""

    def check(path, pings, *flags):
        assert_same(counted(path, *flags), plain_count(pings))
        return manifest(tmp_path / "run")

    return check
