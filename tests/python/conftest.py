"""Shared by the system tests. THRONG names the binary to test."""

import os
import subprocess

import pytest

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
