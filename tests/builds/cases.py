"""The jobs on which two builds are compared. Their paths are those of the files that `data.py` writes."""

from collections.abc import Iterable
from dataclasses import dataclass

from builds.data import Facts

COMMANDS = "run count forecast update summary export report sql simulate scheduler executor certs"
# These run on a cluster as well, even if the others do not.
ALWAYS_ON_A_CLUSTER = ["run", "zones", "flows", "hold", "update", "nights"]


@dataclass(frozen=True)
class Command:
    """One call of throng, with what the old build must do for the comparison to mean anything."""

    line: str
    status: int = 0
    # A regular expression that its output must match, to show that it met what the case is about.
    shows: str = r"\S"
    # The file or folder that it writes, if `--output` does not say.
    writes: str | None = None
    # The new build does not make this call, and goes on from what the old one wrote.
    is_left_to_old: bool = False


@dataclass(frozen=True)
class Link:
    """Makes a file or folder appear under a second path, with its modification times."""

    source: str
    target: str


@dataclass(frozen=True)
class Remove:
    path: str


Step = Command | Link | Remove


@dataclass(frozen=True)
class Case:
    """Steps that run in order, in a folder that starts with only the inputs."""

    name: str
    steps: list[Step]
    is_on_cluster: bool = False


Steps = dict[str, list[Step]]


def all_cases(facts: Facts) -> list[Case]:
    """Every case in one process, then each that has jobs on a cluster."""
    jobs = counting(facts) | inputs(facts) | models(facts) | count_tables() | updates(facts) | nights(facts) | saved()
    others = spilling() | queries(facts) | reports(facts) | commands() | refusals()
    in_process = [Case(name, steps) for name, steps in (jobs | others).items()]
    return in_process + [Case(f"{name}-on-cluster", steps, is_on_cluster=True) for name, steps in jobs.items()]


def is_usual(case: Case) -> bool:
    """Whether the case runs without being asked for."""
    return not case.is_on_cluster or case.name.removesuffix("-on-cluster") in ALWAYS_ON_A_CLUSTER


def job(line: str, output: str = "out", shows: str = r"\S", is_left_to_old: bool = False) -> Command:
    return Command(f"{line} --output {output} --json", shows=shows, is_left_to_old=is_left_to_old)


def whole_feed(facts: Facts) -> str:
    return f"--input pings.parquet --timezone {facts.timezone}"


def coarse_feed(facts: Facts) -> str:
    """The flags of a job with few cells and bins, and so a quick one."""
    return f"{whole_feed(facts)} --level 12 --bin 1h"


def counting(facts: Facts) -> Steps:
    pings, coarse = whole_feed(facts), coarse_feed(facts)
    box = ",".join(map(str, facts.box))
    return {
        "run": [job(f"run {pings}")],
        "count": [job(f"count {pings} --level 16 --bin 5m --partitions 3")],
        "zones": [job(f"run {pings} --zones zones.geojson", shows=r'"rows_outside_zones": ?[1-9]')],
        "flows": [job(f"run {pings} --measure flows --level 11 --bin 1h")],
        "hold": [
            job(f"run {pings} --hold 1h --level 12"),
            job(f"count {pings} --hold 2h --zones zones.geojson", "zones"),
        ],
        "position": [job(f"count {pings} --bin 1h --position {which}", which) for which in ["first", "last", "mean"]],
        "where": [job(f"count --input days --where \"accuracy < 50 AND date <> '{facts.day(3)}'\"", shows="by_where")],
        "within": [
            job(f"count {pings} --within {box}", "box", shows="outside_within"),
            job(f"count {pings} --within zones.geojson", "polygons", shows="outside_within"),
        ],
        "h3": [job(f"run {pings} --grid h3 --level 6 --bin 1h --neighbours")],
        "geohash": [job(f"run {pings} --grid geohash --level 5 --bin 1h --parent-level 4")],
        "split": [job(f"run {pings} --level 10-15 --split-above 5 --bin 1h")],
        "span": [
            job(f"run {coarse} --start '{facts.day(1)} 06:20' --end {facts.day(9)}", shows="before_start"),
            job(f"count --input days --start {facts.day(4)} --end {facts.day(7)}", "pruned", r'_pruned": ?[1-9]'),
        ],
        "analyze": [job(f"run {coarse} --explain analyze", shows="output_rows=[1-9]")],
    }


def spilling() -> Steps:
    """The limit is that of the process which is given it, so on a cluster these would not spill."""
    count = "count --input crowd.parquet --memory-limit 64MiB --explain analyze"
    spills = "spill_count=[1-9]"
    return {
        "memory": [
            job(f"{count} --level 10", "cells", shows=spills),
            job(f"{count} --measure flows --level 9 --bin 1d", "flows", shows=spills),
        ],
    }


def inputs(facts: Facts) -> Steps:
    hourly = f"--timezone {facts.timezone} --level 12 --bin 1h"
    return {
        "strays": [job(f"run --input pings.parquet strays.parquet bad.parquet {hourly}", shows="stray_time")],
        "patchy": [
            job(f"run --input patchy.parquet {hourly} --backtest", shows=r'"outage_bins": ?\[\s*".*"agents"'),
            job(f"run --input patchy.parquet {hourly} --thin-bins missing --empty-bins zero", "by-flags"),
        ],
        "csv": [job(f"run --input dates {hourly}", shows='"start": ?"2024-04-10')],
        "text": [
            job(f"count --input pings.jsonl.gz {hourly}", "json"),
            job(f"count --input headless.csv --columns agent_id,lat,lon,time --input-timezone UTC {hourly}", "csv"),
        ],
        "phones": [
            Command("simulate --feed phones --agents 500 --days 5 --seed 3 --output phones"),
            job("run --input phones --level 9 --bin 1h --hold 6h"),
        ],
        "job-file": [job("run --config job.toml --backtest=false --ahead 6h")],
    }


def models(facts: Facts) -> Steps:
    run = f"run {coarse_feed(facts)}"
    extras = f"--end {facts.day(13)} --holidays holidays.csv --covariates weather.parquet"
    return {
        "paper": [
            job(f"{run} --model paper --backtest"),
            job(f"{run} --model paper --family dcmm --seasons 1d:3,1w:2 --propagate-variance --paths 2", "dcmm"),
        ],
        "tune": [job("forecast --counts counts.parquet --model paper --tune")],
        "backtest": [job(f"{run} --backtest --horizons 1,3h,2d --intervals 50,99.5 --train 4d --ahead 2d")],
        "paths": [job(f"{run} --paths 5 --seed 7")],
        "holidays": [job(f"{run} --holidays holidays.csv")],
        "covariates": [job(f"{run} {extras}", "auto"), job(f"{run} {extras} --model paper", "paper")],
        "covariates-by-cell": [
            job(f"forecast --counts counts.parquet --covariates prices.parquet --model {model}", model)
            for model in ["auto", "paper"]
        ],
        "parent-level": [job(f"{run} --parent-level 10")],
        "neighbours": [
            job(f"{run} --neighbours", "auto"),
            job(f"{run} --neighbours --parent-level 9 --model paper", "paper"),
        ],
        "forecast-run": [job(f"count {coarse_feed(facts)}", "counted"), job("forecast --counts counted")],
    }


def count_tables() -> Steps:
    anomalies = r'"anomalies": ?[1-9]'
    return {
        "integer-keys": [job("forecast --counts counts.parquet --backtest --paths 3", shows=anomalies)],
        "text-keys": [job("forecast --counts counts.csv --timezone Europe/Berlin --false-alarms 5", shows=anomalies)],
        "absent-missing": [job("forecast --counts counts.parquet --absent missing")],
        "table-shapes": [job("forecast --counts flows.parquet", "flows"), job("forecast --counts wide.csv", "wide")],
        "years": [job("forecast --counts daily.parquet --holidays US --train 28d --ahead 14d --horizons 1,7d")],
    }


def updates(facts: Facts) -> Steps:
    first = f"run {coarse_feed(facts)} --end {facts.day(8)}"
    update = "update --from first --input pings.parquet"
    from_counts = "forecast --counts counts.csv --end 2024-03-25"
    return {
        "update": [
            job(f"{first} --neighbours", "first"),
            job(f"{update} --end {facts.day(10)} --backtest", "second", shows="already_modelled"),
            job("update --from second --input pings.parquet --paths 2", "third"),
        ],
        "update-flows": [job(f"{first} --measure flows --level 10 --model paper", "first"), job(update)],
        "update-counts": [job(from_counts, "first"), job("update --from first --counts counts.csv --backtest")],
        "update-from-old": [
            job(f"{first} --hold 2h --holidays holidays.csv", "first", is_left_to_old=True),
            job(update),
            job(f"{from_counts} --model paper", "table", is_left_to_old=True),
            job("update --from table --counts counts.csv", "table-updated"),
        ],
    }


def nights(facts: Facts) -> Steps:
    def path(day: int, file: str = "") -> str:
        return f"date={facts.day(day)}/{file}"

    def arrive(days: Iterable[int], file: str = "") -> list[Step]:
        return [Link(f"days/{path(day, file)}", f"lake/{path(day, file)}") for day in days]

    def some(files: str) -> str:
        return rf'"{files}": ?\[\s*"'

    night = f"run --incremental --input lake --timezone {facts.timezone} --bin 1h"
    cells = f"{night} --level 12"
    zones = f"{night} --zones zones.geojson --hold 2h"
    flows = f"{night} --level 10 --measure flows --model paper --revise 2d"
    resumes = r'"resumed_at": ?"'
    return {
        "nights": [
            *arrive(range(7)),
            *arrive([7], "main.parquet"),
            job(cells),
            *arrive([8, 9]),
            job(cells, shows=resumes),
            *arrive([7], "late.parquet"),
            job(cells, shows=r'"revised": ?\[\s*\{'),
            Remove(f"lake/{path(0)}"),
            *arrive([10]),
            job(cells, shows=some("expired_files")),
            Remove(f"lake/{path(9, 'late.parquet')}"),
            job(cells, shows=some("withdrawn_files")),
            Remove(f"lake/{path(8, 'main.parquet')}"),
            Link(f"days/{path(8, 'late.parquet')}", f"lake/{path(8, 'main.parquet')}"),
            job(cells, shows=some("changed_files")),
            job(cells, shows=r'"up_to_date": ?true'),
            Command(f"{cells} --output out", shows="Nothing new"),
        ],
        "nights-replayed": [
            *arrive([0, 1, 3, 4, 5, 6, 7]),
            *arrive([2], "main.parquet"),
            job(flows),
            *arrive([2], "late.parquet"),
            *arrive([8]),
            job(flows, shows="replay"),
        ],
        "nights-from-old": [
            *arrive(range(7)),
            *arrive([7], "main.parquet"),
            job(zones, is_left_to_old=True),
            job(zones, shows=r'"up_to_date": ?true'),
            *arrive([7], "late.parquet"),
            *arrive([8]),
            job(zones, shows=resumes),
        ],
    }


def saved() -> Steps:
    """The runs that released versions wrote, in `tests/fixtures/saved`."""
    steps: Steps = {
        f"saved-{name}": [
            Command(f"summary saved/{name}"),
            Command(f"summary saved/{name} --json"),
            job(f"update --from saved/{name} --counts saved/counts.csv --backtest"),
        ]
        for name in ["v1-auto", "v1-paper", "v2-auto", "v2-paper"]
    }
    night = "run --incremental --input saved/pings.csv --zones saved/zones.csv --hold 2h --bin 1h --end 2024-03-12"
    steps["saved-v2-incremental"] = [
        Command("summary saved/v2-incremental"),
        Link("saved/v2-incremental", "out"),
        job(night, shows=r'"resumed_at": ?"2024-03-11'),
    ]
    return steps


def query(sql: str, flags: str = "") -> Command:
    """A query that must give a header and at least one row. It must order them."""
    return Command(f'sql --format csv {flags} "{sql}"', shows=r"\A[^\n]+\n[^\n]")


def queries(facts: Facts) -> Steps:
    pings = f"pings('pings.parquet', start => '{facts.day(2)}', end => '{facts.day(7)}')"
    hourly = (
        "SELECT s2_cell(lat, lon, 10) AS cell, date_bin(INTERVAL '1 hour', time) AS bin_start, "
        f"count(DISTINCT agent) AS count FROM {pings} GROUP BY cell, bin_start"
    )
    some_pings = f"SELECT * FROM {pings} ORDER BY time, agent, lat, lon LIMIT 200"
    series = "SELECT cell, dglm(count, bin_start, '6h') AS ahead FROM 'counts.parquet' GROUP BY cell ORDER BY cell"
    grid_functions = [
        query(
            f"SELECT cell, {grid}_token(cell), {grid}_from_token({grid}_token(cell)), {grid}_parent(cell, 3), "
            f"{grid}_centre(cell)['lat'], {grid}_polygon(cell) "
            f"FROM (SELECT DISTINCT {grid}_cell(lat, lon, {level}) AS cell FROM ({some_pings})) ORDER BY cell"
        )
        for grid, level in [("s2", 14), ("h3", 8), ("geohash", 6)]
    ]
    return {
        "sql-pings": [query(some_pings), query("SELECT * FROM pings('dates') ORDER BY time, agent, lat LIMIT 200")],
        "sql-grids": [*grid_functions],
        "sql-forecast": [
            query(f"WITH hourly AS ({hourly}) SELECT * FROM forecast('hourly', ahead => 6) ORDER BY cell, horizon")
        ],
        "sql-dglm": [Command(f'sql --format json "{series}"', shows="hi_90")],
        "sql-run": [
            query("SELECT * FROM forecast('counts', model => 'paper') ORDER BY cell, horizon", "--run saved/v2-auto"),
            Command('sql --run saved/v2-auto "SELECT * FROM metrics ORDER BY cell, horizon"', shows=r"\d\.\d"),
        ],
    }


def reports(facts: Facts) -> Steps:
    report = Command("report out", writes="out/report.html")
    return {
        "report": [job(f"run {coarse_feed(facts)}"), report],
        "report-flows": [job(f"run {coarse_feed(facts)} --measure flows --level 10"), report],
        "report-table": [job("forecast --counts counts.csv"), Command("report out --cell 'Straße 3' --output a.html")],
        "report-saved": [
            Command(f"report saved/{name} --output {name}.html") for name in ["v1-auto", "v2-paper", "v2-incremental"]
        ],
    }


def commands() -> Steps:
    of_commands = [Command(f"{command} --help", shows="Usage:") for command in COMMANDS.split()]
    return {
        "help": [Command("--help"), Command("--version"), *of_commands],
        "simulate": [Command("simulate --agents 30 --days 2 --interval 5m --seed 1 --output city --json")],
    }


def refusals() -> Steps:
    def refused(line: str, shows: str) -> Command:
        return Command(f"{line} --output out", status=2, shows=shows)

    run = "run --input pings.parquet"
    return {
        "refused-flags": [
            refused("run", "--input is missing"),
            refused(f"{run} --levle 3", "--levle"),
            refused(f"{run} --bin 7m", "--bin"),
            refused(f"{run} --timezone Mars/Olympus", "--timezone"),
            refused(f"{run} --level 10-14", "--split-above"),
            refused(f"{run} --measure flows --position mean", "drop --position"),
            refused(f"{run} --zones zones.geojson --level 12", "no meaning with --zones"),
            refused(f"{run} --start 2024-03-09 --end 2024-03-05", "not after --start"),
            refused(f"{run} --tune", "paper"),
            refused(f"{run} --revise 3d", "--incremental"),
            refused("run --config misspelt.toml", "levle"),
        ],
        "refused-data": [
            refused("run --input nowhere", "nowhere"),
            refused(f"{run} --where 'speed > 3'", "speed"),
            refused("count --input no-latitude.csv", "--lat-column"),
            refused("count --input metres.csv", "metres"),
            refused("count --input ragged.csv", "ragged.csv"),
            refused("count --input dates/ambiguous.csv", "--time-format"),
            refused("forecast --counts negative.csv", "-6"),
            refused("forecast --counts repeated.csv", "01:00"),
            Command('sql "SELECT s2_cell(1, 2, 99)"', status=2, shows="level"),
        ],
        "refused-runs": [
            Command("summary days", status=2, shows="days"),
            Command("report saved/v2-auto --cell 99", status=2, shows="no cell"),
            refused("update --from saved/v2-auto --input pings.parquet", "count table"),
            refused("update --from saved/v2-auto --counts saved/counts.csv --model paper", "--model"),
            Link("saved/v2-auto", "damaged"),
            Remove("damaged/state.bin"),
            Link("negative.csv", "damaged/state.bin"),
            refused("update --from damaged --counts saved/counts.csv", "is damaged"),
            Link("saved/v2-auto", "out"),
            refused(run, "--overwrite"),
        ],
    }
