"""Reads the record of a command, masks what differs between two runs of one build, and finds what else differs."""

import base64
import gzip
import json
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from builds.cases import Command

# What a command printed and wrote, by name. Each is text, bytes or a table.
Parts = dict[str, Any]

# Patterns in any text, with what takes their place.
MASKS = [
    # A line of progress, which is printed only when a stage happens to be slow.
    (r"(?m)^[a-z ]+: \d+/\d+ tasks(, about .* left)?\n", ""),
    # How long a stage or a job took.
    (r"(?m) in \d+\.\d s$", " in SECONDS"),
    # Under `--explain analyze`: an operator's time, and its memory, which depends on the tasks that run beside it.
    (r"(elapsed_compute|peak_mem_used|spilled_bytes)=[^,\]]*", r"\1=VARIES"),
    # Whether the shuffle itself spills a batch depends on how the rows happen to hash.
    (r"(RepartitionExec.*?spill_count)=\d+", r"\1=VARIES"),
    (r"spill_count=[1-9]\d*", "spill_count=SOME"),
]
# The fields of a manifest or a summary whose values are masked.
VARYING_FIELDS = [
    # Drawn at random.
    "run_id",
    # It depends on which task takes which piece of the input, and on the random names of files in the plan.
    "bytes_shuffled",
]
# `state.bin` starts with `throng`, a version, and the length of the run's id. The id follows.
RUN_ID_IN_STATE = slice(8, 40)
RANDOM_NAME = re.compile(r"throng-[0-9a-f]{32}")
REPORT_DATA = re.compile(r'(?<=<script id="data" type="text/plain">)[^<]*')


def shortcomings(command: Command, record: Path) -> Iterator[str]:
    """The reasons why comparing with this record would prove nothing."""
    calls = json.loads((record / "calls.json").read_text())
    for name, call in calls.items():
        if call["status"] != command.status:
            yield f"{name}: exit status {call['status']}, not {command.status}: {call['stderr'][-500:].strip()}"
            return
    printed = calls["command"]["stdout"] + calls["command"]["stderr"]
    if not re.search(command.shows, printed, re.DOTALL):
        yield f"nothing that it printed matches {command.shows}: {printed[-500:].strip()}"
    if command.status != 0:
        return

    written = read_written(record / "written")
    tables = {name: part for name, part in written.items() if isinstance(part, pa.Table)}
    if not written["files"] and (command.writes or "--output" in command.line):
        yield "it wrote nothing"
    if "summary" in calls and not any(name.endswith("/counts") for name in tables):
        yield "it wrote no counts"
    for name, table in tables.items():
        if table.num_rows == 0 and not name.endswith("/anomalies"):
            yield f"{name} has no rows"


def differences(old_record: Path, new_record: Path) -> Iterator[str]:
    """A description of the first difference in each part of two records."""
    old = read_calls(old_record) | read_written(old_record / "written")
    new = read_calls(new_record)
    try:
        new |= read_written(new_record / "written")
    except (ValueError, KeyError, OSError) as error:
        yield f"what the new build wrote cannot be read: {error!r}"

    if missing := sorted(old.keys() - new.keys()):
        yield f"only the old build has: {', '.join(missing)}"
    if added := sorted(new.keys() - old.keys()):
        yield f"only the new build has: {', '.join(added)}"
    for name in old:
        if name in new and (difference := first_difference(old[name], new[name])):
            yield f"{name}: {difference}"


def read_calls(record: Path) -> Parts:
    parts = {}
    for name, call in json.loads((record / "calls.json").read_text()).items():
        parts[f"{name}'s exit status"] = str(call["status"])
        parts[f"{name}'s stdout"] = masked_output(call["stdout"])
        parts[f"{name}'s stderr"] = masked_text(call["stderr"])
    return parts


def read_written(written: Path) -> Parts:
    """Every file of a record. The Parquet files in a folder are one table, whatever their names and number."""
    parts: Parts = {}
    names = set()
    for path in sorted(written.rglob("*")):
        name = str(path.relative_to(written))
        names.add(RANDOM_NAME.sub("throng-ID", name))
        if path.name == "_checkpoints":
            parts |= read_checkpoints(name, path.parent)
        elif path.is_dir():
            parts |= read_table(name, sorted(path.glob("*.parquet")))
        elif path.name == "manifest.json":
            parts[name] = read_manifest(path)
        elif path.name == "state.bin":
            parts[name] = read_state(path)
        elif path.suffix == ".html":
            parts[name], parts[f"the data in {name}"] = read_report(path)
        elif path.suffix != ".parquet":
            parts[name] = path.read_bytes()
    return {"files": "\n".join(sorted(names))} | parts


def read_table(name: str, files: list[Path]) -> Parts:
    if not files:
        return {}
    schemas = {describe_schema(file) for file in files}
    rows = pa.concat_tables(pq.ParquetFile(file).read() for file in files)
    return {f"the schema of {name}": "\n".join(sorted(schemas)), name: rows}


def read_checkpoints(name: str, run: Path) -> Parts:
    """A table for each saved point. Their columns differ, since a night keeps the last one's `models` as a point."""
    points = defaultdict(list)
    for entry in json.loads((run / "manifest.json").read_text())["files"]:
        if entry["table"] == "checkpoints":
            points[entry["until"]].append(run / entry["path"])
    parts: Parts = {}
    for until, files in points.items():
        parts |= read_table(f"{name} until {until}", files)
    return parts


def describe_schema(file: Path) -> str:
    """The columns as Arrow and as Parquet have them, and the metadata of each."""
    footer = pq.read_metadata(file)
    arrow = footer.schema.to_arrow_schema()
    lines = [f"{field} {field.metadata}" for field in arrow]
    lines += [f"{column.path}: {column.physical_type} {column.logical_type}" for column in footer.schema]
    for metadata in (arrow.metadata, footer.metadata):
        # `ARROW:schema` is the Arrow schema once more, in an encoding that is up to the library.
        lines += [f"{key!r}: {value!r}" for key, value in sorted((metadata or {}).items()) if key != b"ARROW:schema"]
    return "\n".join(lines)


def read_manifest(path: Path) -> str:
    """Its files have random names, and sizes that depend on the order of rows.

    So they are checked against the disk, and only the rows of each table and period are compared.
    """
    manifest = json.loads(path.read_text())
    rows: Counter[str] = Counter()
    for entry in manifest["files"]:
        file = path.parent / entry.pop("path")
        count = entry.pop("rows")
        if (count, entry.pop("bytes")) != (pq.read_metadata(file).num_rows, file.stat().st_size):
            raise ValueError(f"the manifest misstates the size of {file}")
        rows[json.dumps(entry)] += count
    manifest["files"] = sorted(rows.items())
    # The input of `forecast` may be another run's counts, which are such files too.
    inputs = manifest["inputs"]
    if all(RANDOM_NAME.search(entry["path"]) for entry in inputs):
        manifest["inputs"] = sorted({RANDOM_NAME.sub("throng-ID", entry["path"]) for entry in inputs})
    if manifest["previous_run"]:
        # Its directory, then its random id.
        manifest["previous_run"][1] = "ID"
    return masked_summary(manifest)


def read_state(path: Path) -> bytes:
    """The run's random id is blanked, and the CRC-32 that covers it is dropped, once both have been checked."""
    content = path.read_bytes()
    body, checksum = bytearray(content[:-4]), int.from_bytes(content[-4:], "little")
    if zlib.crc32(body) != checksum:
        raise ValueError(f"{path} has a wrong checksum")
    run_id = json.loads(path.with_name("manifest.json").read_text())["run_id"].encode()
    if body[RUN_ID_IN_STATE] != run_id:
        raise ValueError(f"{path} does not have its run's id")
    body[RUN_ID_IN_STATE] = bytes(len(run_id))
    return bytes(body)


def read_report(path: Path) -> tuple[str, str]:
    """The page without its data, and the data, which the page has as base64 of gzipped JSON."""
    page = path.read_text()
    found = REPORT_DATA.search(page)
    if not found:
        raise ValueError(f"{path} has no data")
    data = json.loads(gzip.decompress(base64.b64decode(found[0])))
    return page.replace(found[0], ""), json.dumps(data, indent=1)


def masked_output(text: str) -> str:
    """Standard output, which may be a summary in JSON."""
    try:
        value = json.loads(text)
    except ValueError:
        return masked_text(text)
    return masked_summary(value) if isinstance(value, dict) else masked_text(text)


def masked_summary(fields: dict[str, Any]) -> str:
    """A summary or a manifest as lines of JSON. Of its timings, only the names are kept."""
    fields = fields | {name: "VARIES" for name in VARYING_FIELDS if name in fields}
    if "timings" in fields:
        fields["timings"] = list(fields["timings"])
    return masked_text(json.dumps(fields, indent=1, ensure_ascii=False))


def masked_text(text: str) -> str:
    for pattern, replacement in MASKS:
        text = re.sub(pattern, replacement, text)
    return text


def first_difference(old: Any, new: Any) -> str | None:
    if isinstance(old, pa.Table):
        return first_differing_row(old, new)
    if old == new:
        return None
    return first_differing_byte(old, new) if isinstance(old, bytes) else first_differing_line(old, new)


def first_mismatch(old: Any, new: Any) -> int:
    """The first index at which two sequences differ, or at which the shorter ends."""
    return next((at for at, (ours, theirs) in enumerate(zip_longest(old, new)) if ours != theirs), len(old))


def side_by_side(place: str, old: object, new: object) -> str:
    return f"{place}\n    old: {old}\n    new: {new}"


def first_differing_line(old: str, new: str) -> str:
    at = first_mismatch(old, new)
    line_start = old.rfind("\n", 0, at) + 1
    start = max(line_start, at - 100)
    shown = [text[start : at + 100].partition("\n")[0] for text in (old, new)]
    line = old.count("\n", 0, at) + 1
    return side_by_side(f"line {line}", *shown)


def first_differing_byte(old: bytes, new: bytes) -> str:
    at = first_mismatch(old, new)
    shown = [f"{content[at : at + 16].hex(' ')} ({len(content)} bytes in all)" for content in (old, new)]
    return side_by_side(f"byte {at}", *shown)


def sorted_by_bits(table: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The rows in a fixed order, twice: as they are, and with each float as its bits, which tell -0 from 0."""
    columns = [column.combine_chunks() for column in table.columns]
    columns = [column.view(pa.int64()) if column.type == pa.float64() else column for column in columns]
    bits = pa.table(columns, names=table.column_names)
    order = pc.sort_indices(bits, [(name, "ascending") for name in bits.column_names])
    return table.take(order), bits.take(order)


def first_differing_row(old: pa.Table, new: pa.Table) -> str | None:
    if old.schema != new.schema:
        return "the columns differ"
    (old, old_bits), (new, new_bits) = sorted_by_bits(old), sorted_by_bits(new)
    if old_bits.equals(new_bits):
        return None

    # A search by halves for the longest run of equal rows at the start.
    equal, unequal = 0, min(len(old), len(new)) + 1
    while unequal - equal > 1:
        middle = (equal + unequal) // 2
        if old_bits.slice(0, middle).equals(new_bits.slice(0, middle)):
            equal = middle
        else:
            unequal = middle

    old_row, new_row = (table.slice(equal, 1).to_pylist() for table in (old, new))
    place = f"sorted row {equal}, of {len(old)} old and {len(new)} new"
    found = side_by_side(place, describe_row(old_row), describe_row(new_row))
    if old_row and new_row and "state" in old.column_names:
        found += describe_states(old_row[0]["state"], new_row[0]["state"])
    return found


def describe_row(rows: list[dict[str, Any]]) -> str:
    """The row in a list of at most one. Bytes are shown by their number and checksum."""
    if not rows:
        return "no such row"
    return ", ".join(
        f"{name}=({len(value)} bytes, Adler-32 {zlib.adler32(value):08x})"
        if isinstance(value, bytes)
        else f"{name}={value}"
        for name, value in rows[0].items()
    )


def describe_states(old: bytes, new: bytes) -> str:
    """Where two saved states of a series first differ. Nothing in one is compressed or random, so nothing is masked."""
    old_parts, new_parts = parts_of_state(old), parts_of_state(new)
    for name in old_parts:
        if old_parts[name] != new_parts[name]:
            return f"\n  in the state's {name}: {first_differing_byte(old_parts[name], new_parts[name])}"
    return ""


def parts_of_state(state: bytes) -> dict[str, bytes]:
    """Splits a series' state as `Saved` in the Rust source lays it out, in postcard's format."""
    has_family = state[1:2] == b"\x01"
    header_length = 3 if has_family else 2
    model, rest = split_off_counted(state[header_length:-4])
    scores, tail = split_off_counted(rest)
    return {"header": state[:header_length], "model": model, "scores": scores, "tail": tail, "checksum": state[-4:]}


def split_off_counted(content: bytes) -> tuple[bytes, bytes]:
    """The bytes that a leading length announces, and those after them. The length has seven bits in each byte."""
    length = 0
    for at, byte in enumerate(content):
        length |= (byte & 0x7F) << (7 * at)
        if byte < 0x80:
            return content[at + 1 : at + 1 + length], content[at + 1 + length :]
    return b"", b""
