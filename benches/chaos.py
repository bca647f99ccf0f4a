"""Kills an executor at seeded random moments of a job, and prints how the jobs ended.

Each trial has a new scheduler and two executors of one slot each. It passes if the job's tables equal the undisturbed
run's, within 2.5 times the usual time plus 60 seconds.
"""

import argparse
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "python"))

from cluster import Cluster, differing_tables  # noqa: E402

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


def undisturbed(binary: str, work: Path, output: Path) -> float:
    with Cluster(binary, work / "cluster") as cluster:
        cluster.start()
        began = time.monotonic()
        cluster.submit(*RUN, "--input", work / "pings", "--output", output, "--overwrite").finish()
        return time.monotonic() - began


def disturbed(binary: str, work: Path, moment: float, victim: int, bound: float) -> Trial | None:
    """None if the job ended before the moment came."""
    for folder in ("cluster", "run"):
        shutil.rmtree(work / folder, ignore_errors=True)
    with Cluster(binary, work / "cluster") as cluster:
        cluster.start()
        began = time.monotonic()
        job = cluster.submit(*RUN, "--input", work / "pings", "--output", work / "run")
        time.sleep(moment)
        if not job.running:
            job.finish()
            return None
        cluster.executors[victim].kill()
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
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="chooses the moments and the victims")
    parser.add_argument("--agents", type=int, default=1000)
    parser.add_argument("--days", type=int, default=14)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory(prefix="throng-chaos-") as folder:
        work = Path(folder)
        city = ["--agents", str(args.agents), "--days", str(args.days), "--output", str(work / "pings")]
        subprocess.run([args.throng, "simulate", *city], check=True)
        usual = statistics.median(undisturbed(args.throng, work, work / "reference") for _ in range(UNDISTURBED_RUNS))
        bound = 2.5 * usual + 60
        print(f"usual time {usual:.1f} s, bound {bound:.1f} s")

        chance, trials = random.Random(args.seed), list[Trial]()
        while len(trials) < args.kills:
            moment = chance.uniform(0, usual)
            if trial := disturbed(args.throng, work, moment, chance.randrange(2), bound):
                trials.append(trial)
                said = "reported" if trial.reported else "not reported"
                print(
                    f"{len(trials):3}  killed at {moment:5.1f} s  {trial.stage:14}  ended at {trial.seconds:5.1f} s"
                    f"  {trial.outcome}, {said}",
                    flush=True,
                )

    outcomes, times = [trial.outcome for trial in trials], [trial.seconds for trial in trials]
    print(", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in ("equal", "wrong", "failed", "too slow")))
    print(f"median {statistics.median(times):.1f} s, worst {max(times):.1f} s, bound {bound:.1f} s")
    return 0 if set(outcomes) == {"equal"} else 1


if __name__ == "__main__":
    sys.exit(main())
