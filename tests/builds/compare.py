"""Runs two builds of throng over every kind of job, and prints where they differ.

The exit status is 0 if they are the same, and 1 if they differ or a case fails to do what it is there for.
"""

import argparse
import fcntl
import hashlib
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

# For this package, and for the system tests' cluster.
TESTS = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(TESTS), str(TESTS / "python")]

from builds import data, recording  # noqa: E402
from builds.cases import Case, Command, all_cases, is_usual  # noqa: E402
from builds.differences import differences, shortcomings  # noqa: E402
from builds.recording import Build, Stage, remove  # noqa: E402


def parse_arguments() -> argparse.Namespace:
    def path(text: str) -> Path:
        return Path(text).resolve()

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=path, help="the binary whose behaviour is right")
    parser.add_argument("new", type=path, help="the binary to check")
    parser.add_argument("--only", metavar="NAME,...", help="run these cases; a wrong name lists them all")
    parser.add_argument("--cluster", action="store_true", help="run every job on a cluster as well, not just a few")
    parser.add_argument(
        "--pings",
        type=path,
        metavar="FILE",
        help=f"Parquet with two weeks or more of {', '.join(data.PING_COLUMNS)}, in place of simulated pings",
    )
    # The clocks there change during the simulated weeks.
    parser.add_argument("--timezone", default="America/Chicago", metavar="ZONE", help="the clock of the pings")
    parser.add_argument("--work", type=path, metavar="DIR", help="keep the inputs and the old build's results here")
    arguments = parser.parse_args()
    for file in (arguments.old, arguments.new, arguments.pings):
        if file and not file.is_file():
            parser.error(f"{file} is no file")
    return arguments


def fingerprint(*things: object) -> str:
    """A short hash of the content of files, and of the text of anything else."""
    digest = hashlib.sha256()
    for thing in things:
        if isinstance(thing, Path):
            with thing.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        else:
            digest.update(repr(thing).encode())
    return digest.hexdigest()[:16]


def prepare_inputs(kept: Path, arguments: argparse.Namespace) -> data.Facts:
    """Writes the inputs unless they are there. The facts about them are written last, as the mark of a whole set."""
    facts_file, inputs = kept / "facts.json", kept / "inputs"
    if not facts_file.exists():
        remove(inputs)
        inputs.mkdir(parents=True)
        facts = data.write_all(inputs, arguments.old, arguments.pings, arguments.timezone)
        facts_file.write_text(json.dumps(asdict(facts)))
    return data.Facts(**json.loads(facts_file.read_text()))


def choose(cases: list[Case], only: str | None, with_cluster: bool) -> list[Case]:
    if only is None:
        return [case for case in cases if with_cluster or is_usual(case)]
    names, known = only.split(","), [case.name for case in cases]
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"there is no case {unknown[0]!r}; choose among {', '.join(known)}")
    if with_cluster:
        names += [f"{name}-on-cluster" for name in names]
    return [case for case in cases if case.name in names]


def commands_of(case: Case) -> Iterator[tuple[str, Command]]:
    """Each command, with the name of its folder in a recording."""
    return ((str(number), step) for number, step in enumerate(case.steps) if isinstance(step, Command))


def compare(case: Case, stage: Stage, old: Build, new: Build, kept: Path) -> Iterator[str]:
    """The problems with one case. The old build's recording is kept for next time, but only if it is sound."""
    by_old = kept / "old" / f"{case.name}-{fingerprint(case, Path(recording.__file__))}"
    if not (by_old / "sound").exists():
        stage.record(old, case, by_old)
        faults = [
            f"{case.name}, step {number}: throng {command.line}\n  the old build fails the case: {fault}"
            for number, command in commands_of(case)
            for fault in shortcomings(command, by_old / number)
        ]
        if faults:
            yield from faults
            return
        (by_old / "sound").touch()

    by_new = kept / "new" / case.name
    stage.record(new, case, by_new, by_old)
    for number, command in commands_of(case):
        if not command.is_left_to_old and (found := list(differences(by_old / number, by_new / number))):
            yield "\n  ".join([f"{case.name}, step {number}: throng {command.line}", *found])


def main(cleanup: ExitStack) -> int:
    arguments = parse_arguments()
    work = arguments.work or Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="compare-")))
    # A recording holds absolute paths, so it is of no use in a folder that has moved.
    kept = work / fingerprint(arguments.old, arguments.pings, arguments.timezone, Path(data.__file__), str(work))
    kept.mkdir(parents=True, exist_ok=True)
    # A second comparison would use the same stage, so it waits.
    fcntl.flock(cleanup.enter_context((kept / "lock").open("w")), fcntl.LOCK_EX)

    facts = prepare_inputs(kept, arguments)
    cases = choose(all_cases(facts), arguments.only, arguments.cluster)
    stage = Stage(kept / "stage", kept / "inputs")
    remove(kept / "clusters")
    old = Build(arguments.old, kept / "clusters" / "old", cleanup)
    new = Build(arguments.new, kept / "clusters" / "new", cleanup)

    failed = []
    for case in cases:
        began = time.monotonic()
        problems = list(compare(case, stage, old, new, kept))
        verdict = "FAILED" if problems else "same"
        print(f"{verdict:<7}{case.name} ({time.monotonic() - began:.1f} s)", *problems, sep="\n", flush=True)
        if problems:
            failed.append(case.name)
    if failed:
        print(f"{len(failed)} of {len(cases)} failed: {','.join(failed)}")
        return 1
    print(f"{len(cases)} of {len(cases)} are the same")
    return 0


if __name__ == "__main__":
    with ExitStack() as stack:
        sys.exit(main(stack))
