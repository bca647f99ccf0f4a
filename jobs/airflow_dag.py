"""An Airflow DAG that keeps a run up to date. THRONG names the program and THRONG_JOB the job file.

It needs Airflow 3.3.1 or later. An earlier one signals only a stopped task's own process, and leaves throng running.
"""

import json
import os
import subprocess
from datetime import UTC, datetime, timedelta
from typing import Any

from airflow.sdk import dag, task
from airflow.sdk.exceptions import AirflowFailException

# throng's status for a fault in the flags or the data, or an alert under `fail-on`. Another try would meet it again.
FAULT_IN_THE_INPUT = 2


@task(retries=3, retry_delay=timedelta(minutes=10))
def bring_up_to_date() -> dict[str, Any]:
    """A try that is killed leaves last night's run, so it is always safe to try again."""
    program, job = os.environ.get("THRONG", "throng"), os.environ.get("THRONG_JOB", "jobs/incremental.toml")
    done = subprocess.run([program, "run", "--config", job, "--json"], stdout=subprocess.PIPE, text=True)
    if done.returncode == FAULT_IN_THE_INPUT:
        raise AirflowFailException(json.loads(done.stdout)["error"]["message"])
    done.check_returncode()
    summary = json.loads(done.stdout)
    return {
        "up_to_date": summary["incremental"]["up_to_date"],
        "end": summary["span"]["end"],
        "revised": summary["incremental"]["revised"],
        "warnings": summary["warnings"],
        "alerts": summary["alerts"],
    }


# One run takes in all that has come since the last, so missed nights need no catching up.
@dag(schedule="0 3 * * *", start_date=datetime(2024, 3, 4, tzinfo=UTC), catchup=False, max_active_runs=1)
def throng_nightly() -> None:
    bring_up_to_date()


nightly = throng_nightly()
