"""The examples in the manual."""

import os
import re
import subprocess
from pathlib import Path

PROJECT = Path(__file__).parents[2]


def examples(page, language):
    """Each fenced block of a language, with the heading above it."""
    sections = re.split(r"^## ", (PROJECT / page).read_text("utf-8"), flags=re.MULTILINE)
    found = [
        (section.splitlines()[0], code)
        for section in sections
        for code in re.findall(rf"^```{language}\n(.*?)^```", section, flags=re.MULTILINE | re.DOTALL)
    ]
    assert found, f"{page} has no {language} example"
    return found


def shell(script, binary, folder, env=os.environ):
    """Runs a script in which `throng` is the binary under test. Gives its output, and stops what it left running."""
    link = Path(folder, ".bin", "throng")
    if not link.exists():
        link.parent.mkdir()
        link.symlink_to(binary)
    tidy = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n"
    env = {**env, "PATH": f"{link.parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", tidy + script], capture_output=True, text=True, cwd=folder, env=env)
    assert done.returncode == 0, done.stderr
    return done.stdout
