"""Writes Delta and Iceberg tables with other people's programs, and adds by hand what those cannot write."""

import json
import struct
import subprocess
import sys
import uuid
import zlib

import deltalake
import pyarrow as pa
from pyiceberg.catalog.sql import SqlCatalog

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def arrow(rows):
    return pa.Table.from_pandas(rows, preserve_index=False)


def delta_rows(table):
    """As delta-rs reads them."""
    query = deltalake.QueryBuilder().register("own", deltalake.DeltaTable(table))
    return pa.table(query.execute("SELECT * FROM own").read_all()).to_pandas()


def delta_actions(table, kind):
    lines = (line for commit in sorted(table.glob("_delta_log/*.json")) for line in commit.read_text().splitlines())
    return [action[kind] for action in map(json.loads, lines) if kind in action]


def commit(table, *actions):
    version = len(list(table.glob("_delta_log/*.json")))
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def z85(data):
    words = struct.unpack(f">{(len(data) + 3) // 4}I", data + bytes(-len(data) % 4))
    return "".join(Z85[word // 85**place % 85] for word in words for place in range(4, -1, -1))


def add_deletion_vector(table, file, rows, inline=False):
    """Follows Delta's protocol. `file` is an add action, and `rows` are at most 4,096 numbers under 65,536."""
    bitmap = struct.pack(f"<IIHHI{len(rows)}H", 12346, 1, 0, len(rows) - 1, 16, *sorted(rows))
    data = struct.pack("<IQI", 1681511377, 1, 0) + bitmap
    vector = {"storageType": "i", "pathOrInlineDv": z85(data), "sizeInBytes": len(data), "cardinality": len(rows)}
    if not inline:
        name = uuid.uuid4()
        whole = struct.pack(">BI", 1, len(data)) + data + struct.pack(">I", zlib.crc32(data))
        (table / f"deletion_vector_{name}.bin").write_bytes(whole)
        vector |= {"storageType": "u", "pathOrInlineDv": z85(name.bytes), "offset": 1}
    removal = {"path": file["path"], "dataChange": True, "deletionTimestamp": 1}
    commit(table, {"remove": removal}, {"add": {**file, "deletionVector": vector}})


def new_iceberg(folder, schema, **properties):
    """An empty table at folder/table."""
    folder.mkdir(exist_ok=True)
    catalog = SqlCatalog("own", uri=f"sqlite:///{folder}/catalog.db", warehouse=folder.as_uri())
    catalog.create_namespace("own")
    return catalog.create_table("own.pings", schema, location=(folder / "table").as_uri(), properties=properties)


def clickhouse(folder, *statements):
    """In a process of its own, since chDB keeps threads and signal handlers for good."""
    script = "import sys; from chdb.session import Session; s = Session(); [s.query(q) for q in sys.argv[1:]]"
    allow = "SET allow_experimental_insert_into_iceberg = 1"
    subprocess.run([sys.executable, "-c", script, allow, *statements], cwd=folder, check=True)
