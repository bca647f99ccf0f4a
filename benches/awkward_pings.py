"""Pings in shapes that are hard on a count's memory. Each set is one file, with a week of rows in no order."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

SHAPES = {
    "long-ids": "a million ids of 64 hexadecimal digits",
    "dictionary": "a dictionary of half a million ids",
    "hot-cell": "two million agents in one cell",
    "globe": "agents all over the globe",
}
MONDAY = np.datetime64("2024-03-04", "us")
WEEK_MICROS = 7 * 86_400 * 10**6


def hexadecimal(random: np.random.Generator, count: int, digits: int) -> pa.Array:
    return pa.array([random.bytes(digits // 2).hex() for _ in range(count)])


def write(shape: str, rows: int, path: Path) -> None:
    random = np.random.default_rng(0)
    rows_an_agent = {"long-ids": 4, "dictionary": 8, "hot-cell": 2, "globe": 20}[shape]
    agents = max(rows // rows_an_agent, 1)
    who = random.integers(agents, size=rows)
    if shape == "globe":
        # Each agent stays within a few hundred metres of a point of its own.
        homes = np.degrees(np.arcsin(random.uniform(-0.99, 0.99, agents))), random.uniform(-179, 179, agents)
        lat, lon = (home[who] + random.normal(0, 0.002, rows) for home in homes)
    else:
        spread_degrees = 1e-5 if shape == "hot-cell" else 0.1
        lat, lon = (random.normal(centre, spread_degrees, rows) for centre in (40.75, -73.98))
    digits = {"long-ids": 64, "dictionary": 20}.get(shape)
    pings = {
        "agent_id": hexadecimal(random, agents, digits).take(who) if digits else who,
        "lat": lat,
        "lon": lon,
        "timestamp": pa.array(MONDAY + random.integers(WEEK_MICROS, size=rows), pa.timestamp("us", "UTC")),
    }
    if shape == "dictionary":
        pq.write_table(pa.table(pings), path, use_dictionary=["agent_id"], dictionary_pagesize_limit=1 << 30)
    else:
        pq.write_table(pa.table(pings), path)
