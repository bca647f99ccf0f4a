"""DuckDB's and PyBATS's side of the comparison: `peers.py read|grid|pybats DATA SCRATCH` prints its seconds as JSON.

The peers get the benefit of every doubt. Starting Python and importing are not timed. DuckDB computes no S2 cells.
PyBATS uses its interpolation tables in place of solvers, and does not tune, score or write anything.
"""

import json
import sys
import time
from pathlib import Path

import duckdb
import numpy as np
import panels

QUERIES = {
    # Aggregates that cost next to nothing, and that the files' statistics cannot answer.
    "read": """
        SELECT bit_xor(agent_id), sum(lat), sum(lon), bit_xor(epoch_us(timestamp)) FROM read_parquet($pings)
    """,
    # In the simulated city, these cells have the area of S2's at level 14.
    "grid": """
        COPY (
            SELECT floor(lat * 200)::INT AS y, floor(lon * 150)::INT AS x, epoch_us(timestamp) // 900000000 AS bin,
                count(DISTINCT agent_id) AS count
            FROM read_parquet($pings) GROUP BY ALL
        ) TO 'counts.parquet'
    """,
}
HORIZONS = (1, 4, 24, 96)
PERCENTILES = (2.5, 5, 10, 50, 90, 95, 97.5)
SAMPLES = 500


def duckdb_seconds(query: str, pings: Path, scratch: Path) -> float:
    """Wall time on all cores."""
    connection = duckdb.connect(config={"preserve_insertion_order": False, "temp_directory": str(scratch)})
    connection.execute("SET enable_progress_bar = false")
    query = query.replace("counts.parquet", str(scratch / "counts.parquet").replace("'", "''"))
    start = time.perf_counter()
    connection.execute(query, {"pings": str(pings / "*.parquet")}).fetchall()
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


if __name__ == "__main__":
    work, data, scratch = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    seconds = pybats_seconds(data) if work == "pybats" else duckdb_seconds(QUERIES[work], data, scratch)
    print(json.dumps({"seconds": seconds}))
