"""The four commands that write a run. A path may be left out if `config` names a job file that has it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ._flags import CountFlags, ForecastFlags, PathLike, Paths, RunFlags, UpdateFlags, arguments
from ._run import Run, run_of

if TYPE_CHECKING:
    # Python has its own only from 3.11.
    from typing_extensions import Unpack


def _job(command: str, flags: Mapping[str, object]) -> Run:
    paths = {name: value.path if isinstance(value, Run) else value for name, value in flags.items()}
    return run_of([command, "--json", *arguments(paths)])


def run(input: Paths | None = None, output: PathLike | None = None, **flags: "Unpack[RunFlags]") -> Run:
    """Counts pings, then forecasts."""
    return _job("run", {"input": input, "output": output, **flags})


def count(input: Paths | None = None, output: PathLike | None = None, **flags: "Unpack[CountFlags]") -> Run:
    """Counts distinct agents per cell and bin."""
    return _job("count", {"input": input, "output": output, **flags})


def forecast(
    counts: PathLike | Run | None = None, output: PathLike | None = None, **flags: "Unpack[ForecastFlags]"
) -> Run:
    """Models a run's counts, or any table of `cell`, `bin_start` and `count`."""
    return _job("forecast", {"counts": counts, "output": output, **flags})


def update(
    from_: PathLike | Run | None = None,
    input: Paths | None = None,
    output: PathLike | None = None,
    **flags: "Unpack[UpdateFlags]",
) -> Run:
    """Carries the models of the run `from_` over new pings, or new `counts`, into a new run."""
    return _job("update", {"from_": from_, "input": input, "output": output, **flags})
