"""Kills, freezes or cuts off an executor at seeded random moments of a job, and prints how the jobs ended.

Each trial has a new scheduler and two executors of one slot each. It passes if the job's tables equal the undisturbed
run's, within 2.5 times the usual time plus 60 seconds.
"""

import argparse
import random
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from lossy_link import LossyLink

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "python"))

from cluster import Cluster, differing_tables, free_port  # noqa: E402

STAGES = ["counting", "modelling", "listing cells"]
REPORTS = ["lost the executor", "lost an executor", "retrying"]
UNDISTURBED_RUNS = 3
# Small cells, so that the models take about as long as the count.
RUN = ["run", "--level", "16"]


@dataclass
class Trial:
    stage: str
    seconds: float
    outcome: str
    reported: bool


def new_cluster(args: argparse.Namespace, work: Path) -> Cluster:
    return Cluster(args.throng, work / "cluster", tls=work / "tls" if args.tls else None)


def add_victim(cluster: Cluster, fault: str, links: ExitStack) -> Callable[[], None]:
    """Starts an executor, and returns what brings the fault on it."""
    if fault != "drop":
        victim = cluster.add_executor()
        return victim.kill if fault == "kill" else lambda: victim.signal(signal.SIGSTOP)

    # Its link to the scheduler, and the others' links to it, go through relays.
    is_cut, relay_port, direct = threading.Event(), free_port(), cluster.url
    links.enter_context(LossyLink(("127.0.0.1", relay_port), cluster.port, is_cut))
    cluster.url = f"df://127.0.0.1:{relay_port}"
    port = int(cluster.add_executor(advertise="127.0.0.2").address.rpartition(":")[2])
    cluster.url = direct
    links.enter_context(LossyLink(("127.0.0.2", port), port, is_cut))
    return is_cut.set


def undisturbed(args: argparse.Namespace, work: Path, output: Path) -> float:
    with new_cluster(args, work) as cluster:
        cluster.start()
        began = time.monotonic()
        cluster.submit(*RUN, "--input", work / "pings", "--output", output, "--overwrite").finish()
        return time.monotonic() - began


def disturbed(args: argparse.Namespace, work: Path, moment: float, bound: float) -> Trial | None:
    """None if the job ended before the moment came."""
    for folder in ("cluster", "run"):
        shutil.rmtree(work / folder, ignore_errors=True)
    with ExitStack() as links, new_cluster(args, work) as cluster:
        strike = add_victim(cluster.start(executors=1), args.fault, links)
        began = time.monotonic()
        job = cluster.submit(*RUN, "--input", work / "pings", "--output", work / "run")
        time.sleep(moment)
        if not job.running:
            job.finish()
            return None
        strike()
        stage = next((stage for stage in reversed(STAGES) if job.steps(stage)), "between stages")
        try:
            status = job.wait(bound - moment)
        except subprocess.TimeoutExpired:
            status = None
        seconds = time.monotonic() - began
        if status != 0:
            print(job.stderr, file=sys.stderr)
            outcome = "too slow" if status is None else "failed"
        else:
            outcome = "wrong" if differing_tables(work / "run", work / "reference") else "equal"
        return Trial(stage, seconds, outcome, any(words in job.stderr for words in REPORTS))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--throng", required=True, help="the binary")
    parser.add_argument("--fault", choices=["kill", "freeze", "drop"], default="kill", help="drop loses its packets")
    parser.add_argument("--tls", action="store_true")
    parser.add_argument("--trials", "--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="chooses the moments")
    parser.add_argument("--agents", type=int, default=1000)
    parser.add_argument("--days", type=int, default=14)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory(prefix="throng-chaos-") as folder:
        work = Path(folder)
        city = ["--agents", str(args.agents), "--days", str(args.days), "--output", str(work / "pings")]
        subprocess.run([args.throng, "simulate", *city], check=True)
        subprocess.run([args.throng, "certs", "--output", work / "tls"], check=True, stdout=subprocess.DEVNULL)
        usual = statistics.median(undisturbed(args, work, work / "reference") for _ in range(UNDISTURBED_RUNS))
        bound = 2.5 * usual + 60
        print(f"usual time {usual:.1f} s, bound {bound:.1f} s")

        chance, trials = random.Random(args.seed), list[Trial]()
        while len(trials) < args.trials:
            moment = chance.uniform(0, usual)
            if trial := disturbed(args, work, moment, bound):
                trials.append(trial)
                said = "reported" if trial.reported else "not reported"
                print(
                    f"{len(trials):3}  struck at {moment:5.1f} s  {trial.stage:14}  ended at {trial.seconds:5.1f} s"
                    f"  {trial.outcome}, {said}",
                    flush=True,
                )

    outcomes, times = [trial.outcome for trial in trials], [trial.seconds for trial in trials]
    print(", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in ("equal", "wrong", "failed", "too slow")))
    print(f"median {statistics.median(times):.1f} s, worst {max(times):.1f} s, bound {bound:.1f} s")
    return 0 if set(outcomes) == {"equal"} else 1


if __name__ == "__main__":
    sys.exit(main())
