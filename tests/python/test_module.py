"""The wheel, built from the checkout and installed in an environment of its own, outside it."""

import contextlib
import json
import os
import pty
import re
import select
import shutil
import signal
import subprocess
import sys
import termios
from datetime import date, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cluster import PATIENCE, differing_tables, files_under, free_port
from manual import PROJECT, examples

TOOLS = Path(sys.executable).parent


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment's `bin`. The wheel is of the dev profile, since a release build takes too long for a test."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [TOOLS / "maturin", "build", "--out", folder, "--compression-level", "1"]
    subprocess.run(build, cwd=PROJECT, check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "env"], check=True)
    [wheel] = folder.glob("*.whl")
    subprocess.run([TOOLS / "uv", "pip", "install", "--python", folder / "env/bin/python", wheel], check=True)
    return folder / "env/bin"


@pytest.fixture(scope="module")
def module(installed):
    with pytest.MonkeyPatch.context() as patch:
        [packages] = installed.parent.glob("lib/*/site-packages")
        patch.setattr(sys, "path", [*sys.path, str(packages)])
        import throng

        assert Path(throng.__file__).is_relative_to(packages)
        yield throng


def in_order(table):
    return table.sort_by([(field.name, "ascending") for field in table.schema if not pa.types.is_binary(field.type)])


def test_the_command_and_the_manuals_example_need_only_the_wheel(installed, days, reference, tmp_path):
    shutil.copytree(days[0].parent, tmp_path / "demo/pings")

    def call(*command):
        bare = {"PATH": str(installed)}
        return subprocess.run(command, cwd=tmp_path, env=bare, check=True, capture_output=True, text=True).stdout

    call("throng", "run", "--input", "demo/pings", "--output", "run", "--level", "12", "--bin", "1h")
    assert differing_tables(tmp_path / "run", reference) == []
    [(_, code)] = examples("docs/libraries.md", "python")
    rows = pq.read_table(reference / "forecasts").num_rows
    printed = call("python", "-c", f"{code}print(forecasts.num_rows, forecasts.column_names[5:9])")
    assert f"'forecasts': {rows}" in printed and f"{rows} ['lo_50', 'hi_50', 'lo_95', 'hi_95']" in printed


def test_a_run_has_the_commands_summary_and_tables(module, days, reference, tmp_path, capsys):
    run = module.run(days, tmp_path / "run", level=12, bin=timedelta(hours=1), overwrite=False, hold=None)
    assert "modelling" in capsys.readouterr().err
    assert run == module.open(tmp_path / "run") and run.path == str(tmp_path / "run")
    assert run.summary["files_read"] == len(days) and run.summary["models"]["model"] == "auto"
    for name, rows in run.summary["tables"].items():
        table = run.table(name)
        assert table.num_rows == rows and in_order(table).equals(in_order(pq.read_table(reference / name)))
    assert json.loads(run.table("cells").schema.metadata[b"geo"])["primary_column"] == "geometry"


def test_count_forecast_and_update_make_the_same_run(module, days, reference, tmp_path):
    counts = module.count(input=days, output=tmp_path / "counts", level=12, bin="1h", end=date(2024, 3, 8))
    before = module.forecast(counts=counts, output=tmp_path / "before", backtest=True)
    after = module.update(from_=before, input=days[-1], output=tmp_path / "after", backtest=False)
    assert "backtest" in before.summary["tables"] and "backtest" not in after.summary["tables"]
    assert in_order(after.table("forecasts")).equals(in_order(pq.read_table(reference / "forecasts")))


def test_a_run_in_a_store_and_one_of_the_first_release_open(module, store, bucket, monkeypatch, reference):
    monkeypatch.setattr(os, "environ", {**os.environ, **store.env()})
    run = module.count(f"s3://{bucket}/pings", f"s3://{bucket}/run", level=12, bin="1h")
    assert in_order(module.open(run.path).table("counts")).equals(in_order(pq.read_table(reference / "counts")))
    old = PROJECT / "tests/fixtures/saved/v1-auto"
    assert module.open(old).table("forecasts").equals(pq.read_table(old / "forecasts"))


def test_arguments_are_neither_shell_nor_flags(module, days, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "--overwrite, $(touch made) 'é';.parquet"
    shutil.copy(days[0], name)
    run = module.count(name, "-run `touch made`", where="-1 < agent_id AND 'a;b' <> '$HOME'", within=[-180, 0, 0, 80])
    assert run.summary["rows_read"] == pq.read_metadata(days[0]).num_rows and not run.summary["rows_skipped"]
    assert module.open("-run `touch made`").table("counts").num_rows > 0
    assert sorted(os.listdir()) == [name, "-run `touch made`"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"bin": "7m"}, "--bin"),
        ({"levl": 3}, "--level"),
        ({"input": "nowhere"}, "nowhere"),
        ({"input": []}, "--input is missing"),
        ({"agent_column": "who"}, "who"),
        ({"help": True}, "not a flag"),
        ({"explain": True}, "analyze"),
        ({"where": "a\0"}, "null byte"),
    ],
)
def test_a_fault_in_the_flags_or_the_data_is_an_input_error(module, days, tmp_path, capsys, flags, words):
    with pytest.raises(module.InputError, match=words):
        module.run(**{"input": days, "output": tmp_path / "run", **flags})
    assert not (tmp_path / "run").exists() and "error" not in capsys.readouterr().err


def test_a_job_that_an_alert_stops_raises_with_its_alerts(module, days, tmp_path):
    flags = {"stale_after": "1d", "exclude": ["{a,b}.csv", "c.csv"]}
    with pytest.raises(module.InputError, match="stale alert") as caught:
        module.count(days, tmp_path / "run", fail_on=["history", "stale"], **flags)
    assert "stale" in [alert["kind"] for alert in caught.value.alerts]
    assert module.count(days, tmp_path / "run", **flags).summary["alerts"] == caught.value.alerts


def test_other_faults_are_told_apart(module, days, reference, tmp_path):
    with pytest.raises(module.InputError, match="is not a run"):
        module.open(tmp_path)
    with pytest.raises(module.InputError, match='no table "paths"; its tables are counts, cells'):
        module.open(reference).table("paths")
    damaged = shutil.copytree(reference, tmp_path / "damaged")
    last = files_under(damaged / "counts")[-1]
    last.write_bytes(bytes(last.stat().st_size))
    with pytest.raises(module.InputError, match=last.name):
        module.open(damaged).table("counts")
    with pytest.raises(module.Error, match="scheduler") as caught:
        module.run(days, tmp_path / "run", cluster=f"df://127.0.0.1:{free_port()}", wait="1s")
    assert not isinstance(caught.value, module.InputError)


@pytest.mark.parametrize("command", ["run", "count", "forecast", "update"])
def test_every_flag_has_a_type(module, throng, command):
    flags = re.findall(r"^ +--([a-z-]+)", throng(command, "--help").stdout, flags=re.MULTILINE)
    code = getattr(module, command).__code__
    typed = [*code.co_varnames[: code.co_argcount], *getattr(module._flags, f"{command.title()}Flags").__annotations__]
    assert {name.rstrip("_").replace("_", "-") for name in typed} == set(flags) - {"json"}


def test_a_type_checker_sees_the_types(installed, tmp_path):
    (tmp_path / "use.py").write_text(
        "import throng\nthrong.run('a', 'b', level=3).summary\nthrong.count(model='auto')\n"
    )
    check = [TOOLS / "mypy", "--strict", "--python-executable", installed / "python", "use.py"]
    errors = re.findall(
        r"^(.*): error", subprocess.run(check, cwd=tmp_path, capture_output=True, text=True).stdout, re.M
    )
    assert errors == ["use.py:3"]


@pytest.mark.parametrize("how", ["ctrl-c", "sigint", "sigkill"])
def test_progress_shows_on_a_terminal_and_the_job_ends_with_python(installed, days, tmp_path, how):
    """A terminal signals the whole group of processes, and a notebook or `kill` only Python."""
    slow = f"import throng; throng.run({str(days[0].parent)!r}, 'run', level=17, paths=3000, ahead='2d')"
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    python = subprocess.Popen(
        [installed / "python", "-c", slow],
        cwd=tmp_path,
        stderr=terminal,
        env={"TERM": "xterm"},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    try:
        shown = b""
        while not re.search(rb"\xe2\x96\x91 modelling: \d+/\d+ tasks", shown):
            shown += os.read(screen, 4096)
        if how == "ctrl-c":
            os.killpg(python.pid, signal.SIGINT)
        else:
            python.send_signal(getattr(signal, how.upper()))
        # Reading fails once every process has let go of the terminal.
        with pytest.raises(OSError):
            while select.select([screen], [], [], PATIENCE)[0]:
                shown += os.read(screen, 4096)
        assert python.wait() != 0 and (b"KeyboardInterrupt" in shown) == (how != "sigkill")
        assert not (tmp_path / "run").exists()
    finally:
        os.close(screen)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(python.pid, signal.SIGKILL)
