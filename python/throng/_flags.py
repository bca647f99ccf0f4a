"""The flags as keyword arguments: their types, and how each value is written for the command line."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Literal, TypedDict
from zoneinfo import ZoneInfo

from ._errors import InputError

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]
# Text such as "15m", or a number of bins.
Length = str | int | timedelta
Discounts = float | str | Sequence[float]


class Running(TypedDict, total=False):
    overwrite: bool | None
    config: PathLike | None
    exclude: str | Sequence[str] | None
    fail_on: str | Sequence[str] | None
    stale_after: Length | None
    explain: Literal["analyze"] | None
    cluster: str | None
    partitions: int | None
    threads: int | None
    memory_limit: str | int | None
    work_dir: PathLike | None
    wait: Length | None
    tls: PathLike | None


class SpaceAndTime(TypedDict, total=False):
    grid: Literal["s2", "h3", "geohash"] | None
    bin: str | timedelta | None
    timezone: str | ZoneInfo | None
    empty_bins: Literal["auto", "zero", "missing"] | None
    start: str | date | None
    end: str | date | None
    columns: str | Sequence[str] | None
    time_column: str | None
    time_format: str | None
    input_timezone: str | ZoneInfo | None
    train: Length | None


class Pings(TypedDict, total=False):
    agent_column: str | None
    agent_from: Literal["file", "folder"] | None
    lat_column: str | None
    lon_column: str | None
    where: str | None
    within: PathLike | Sequence[float] | None
    zones: PathLike | None
    zone_column: str | None
    level: int | str | None
    split_above: float | None
    position: Literal["all", "first", "last", "mean"] | None
    measure: Literal["occupancy", "flows"] | None
    hold: Length | None


class CountTables(TypedDict, total=False):
    key_column: str | None
    count_column: str | None
    absent: Literal["zero", "missing"] | None


class Models(TypedDict, total=False):
    model: Literal["auto", "paper"] | None
    ahead: Length | None
    intervals: float | str | Sequence[float] | None
    horizons: Length | Sequence[Length] | None
    backtest: bool | None
    holidays: PathLike | None
    covariates: PathLike | None
    false_alarms: float | None
    thin_bins: Literal["auto", "missing", "observed"] | None
    parent_level: int | None
    neighbours: bool | None
    paths: int | None
    seed: int | None
    propagate_variance: bool | None
    family: Literal["dlm", "poisson", "dlmm", "dcmm"] | None
    trend_discount: Discounts | None
    seasonal_discount: Discounts | None
    random_effect_discount: Discounts | None
    variance_discount: Discounts | None
    seasons: str | Sequence[str] | None
    tune: bool | Literal["search", "grid"] | None


class RunFlags(Running, SpaceAndTime, Pings, Models, total=False):
    incremental: bool | None
    revise: Length | None
    retention: Length | None
    keep_forecasts: Length | None


class CountFlags(Running, SpaceAndTime, Pings, total=False):
    pass


class ForecastFlags(Running, SpaceAndTime, CountTables, Models, total=False):
    pass


class UpdateFlags(Running, SpaceAndTime, Pings, CountTables, Models, total=False):
    counts: PathLike | None


# These can be turned off, to beat a job file or the run before. Any other switch is off unless it is given.
_TAKE_FALSE = {"backtest", "neighbours", "neighbors", "propagate_variance"}
# With these the program would print something else than a run's summary.
_NOT_FLAGS_HERE = {"help", "json", "version"}


def _text(value: object) -> str:
    if isinstance(value, os.PathLike | bytes):
        return os.fsdecode(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f}".removesuffix(".000000") + "s"
    return value.isoformat() if isinstance(value, date) else str(value)


def _spell(name: str, value: object) -> list[str]:
    """With `=`, no value can be taken for a flag."""
    flag = "--" + name.rstrip("_").replace("_", "-")
    if not name.isidentifier() or name in _NOT_FLAGS_HERE:
        raise InputError(f"{name} is not a flag of a job; see `throng run --help`")
    if name == "explain" and value not in (None, False, "analyze"):
        raise InputError('explain alone runs no job; pass explain="analyze", and the summary has the plans')
    if value is None or (value is False and name not in _TAKE_FALSE):
        return []
    if isinstance(value, bool):
        return [flag if value else f"{flag}=false"]
    items = value if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
    texts = [_text(item) for item in items]
    # A path or a glob may have a comma in it.
    return [f"{flag}={text}" for text in texts] if name in ("input", "exclude") else [f"{flag}={','.join(texts)}"]


def arguments(flags: Mapping[str, object]) -> list[str]:
    return [argument for name, value in flags.items() for argument in _spell(name, value)]
