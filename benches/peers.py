"""The peers' side of the comparison: `peers.py WORK DATA SCRATCH` prints its seconds as JSON.

The peers get the benefit of every doubt. Starting Python and importing are not timed. DuckDB and ClickHouse find S2's
cells but do not number them as S2 does, and write no table of cells. PyBATS uses its interpolation tables in place of
solvers, and does not tune, score or write anything.
"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
import panels
import pyarrow.compute as pc
import pyarrow.parquet as pq

CELLS_A_SIDE = 1 << 14
BIN_SECONDS = 900
HORIZONS = (1, 4, 24, 96)
PERCENTILES = (2.5, 5, 10, 50, 90, 95, 97.5)
SAMPLES = 500


def literal(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def pings_in(folder: Path, reader: str) -> str:
    """Every data set begins with the same four columns, under its own names."""
    names = pq.read_schema(next(folder.rglob("*.parquet"))).names
    columns = ", ".join(f'"{name}" AS {role}' for name, role in zip(names, ("who", "y", "x", "t"), strict=False))
    return f"(SELECT {columns} FROM {reader}({literal(folder / '**' / '*.parquet')}))"


def s2_count(pings: str, bin_of_t: str, whole: str, distinct: str) -> str:
    """S2 projects a point onto a cube's face, and cuts the face evenly after a square root."""

    def column(side: str) -> str:
        return whole.format(f"sign({side}) * (sqrt(1 + 3 * abs({side} / depth)) - 1) * {CELLS_A_SIDE // 2}")

    rays = (
        f"SELECT who, {bin_of_t} AS bin, cos(radians(x)) AS a, sin(radians(x)) AS b, tan(radians(y)) AS c FROM {pings}"
    )
    axes = f"SELECT *, if(abs(c) >= greatest(abs(a), abs(b)), 2, if(abs(b) >= abs(a), 1, 0)) AS axis FROM ({rays})"
    faces = f"""
        SELECT who, bin, axis, if(axis = 0, a, if(axis = 1, b, c)) AS depth, if(axis = 0, b, a) AS across,
            if(axis = 2, b, c) AS up
        FROM ({axes})
    """
    cell = f"((axis * 2 + if(depth < 0, 1, 0)) * 65536 + {column('across')}) * 65536 + {column('up')}"
    return f"SELECT {cell} AS cell, bin, {distinct} AS count FROM ({faces}) GROUP BY cell, bin"


def duckdb_query(work: str, folder: Path) -> str:
    pings = pings_in(folder, "read_parquet")
    bin_of_t = f"epoch_us(t) // {BIN_SECONDS * 10**6}"
    return {
        # Aggregates that cost next to nothing, and that the files' statistics cannot answer.
        "read": f"SELECT bit_xor(hash(who)), sum(y), sum(x), bit_xor(epoch_us(t)), count(*) AS count FROM {pings}",
        # In the simulated city, these cells have the area of S2's at level 14.
        "grid": f"""
            SELECT floor(y * 200)::INT, floor(x * 150)::INT, {bin_of_t}, count(DISTINCT who) AS count
            FROM {pings} GROUP BY ALL
        """,
        "duckdb": s2_count(pings, bin_of_t, "floor({})::BIGINT", "count(DISTINCT who)"),
    }[work]


def duckdb_seconds(work: str, folder: Path, counts: Path) -> float:
    """Wall time on all cores."""
    import duckdb

    connection = duckdb.connect(config={"preserve_insertion_order": False, "temp_directory": str(counts.parent)})
    connection.execute("SET enable_progress_bar = false")
    query = f"COPY ({duckdb_query(work, folder)}) TO {literal(counts)}"
    start = time.perf_counter()
    connection.execute(query)
    return time.perf_counter() - start


def clickhouse_seconds(folder: Path, counts: Path) -> float:
    """Wall time on all cores, with the settings that make it fastest here."""
    import chdb

    bin_of_t = f"intDiv(toUnixTimestamp(t), {BIN_SECONDS})"
    query = f"""
        INSERT INTO FUNCTION file({literal(counts)}, Parquet)
        {s2_count(pings_in(folder, "file"), bin_of_t, "toInt64(floor({}))", "uniqExact(who)")}
        SETTINGS max_threads = {os.cpu_count()}, engine_file_truncate_on_insert = 1,
            schema_inference_make_columns_nullable = 0, short_circuit_function_evaluation = 'disable'
    """
    start = time.perf_counter()
    chdb.query(query)
    return time.perf_counter() - start


def pybats_seconds(counts: Path) -> float:
    """CPU time for one bin of one series, over five days of the first ten series, which have the whole table's mix."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests/fixtures/pybats"))
    import reference

    sample = panels.read(counts)[:10, : 5 * panels.DAY].astype(float)
    models = [reference.build(reference.choose_family(series), 0.97, interpolate=True) for series in sample]
    start = time.thread_time()
    for model, series in zip(models, sample, strict=True):
        for count in series:
            np.percentile([model.forecast_marginal(k, nsamps=SAMPLES).ravel() for k in HORIZONS], PERCENTILES, axis=1)
            model.update(y=count)
    return (time.thread_time() - start) / sample.size


def measure(work: str, data: Path, scratch: Path) -> dict[str, float]:
    if work == "pybats":
        return {"seconds": pybats_seconds(data)}
    counts = scratch / "peer.parquet"
    seconds = clickhouse_seconds(data, counts) if work == "clickhouse" else duckdb_seconds(work, data, counts)
    return {"seconds": seconds, "total": pc.sum(pq.read_table(counts, columns=["count"])["count"]).as_py()}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))))
