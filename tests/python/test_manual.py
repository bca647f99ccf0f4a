"""Runs the walk through a backfill and the README's commands, and follows the manual's links."""

import json
import os
import re

import pandas as pd
import pytest
from cluster import differing_tables, files_under, free_port
from expected import TOKENS
from manual import PROJECT, examples, shell

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]


def test_a_backfill_and_the_night_after_it(throng, binary, store, tmp_path):
    throng("simulate", "--agents", 60, "--days", 11, "--interval", "20m", "--output", tmp_path / "city")
    *history, last_day = days = files_under(tmp_path / "city")
    store.client.create_bucket(Bucket="lake")
    for day in history:
        store.put("lake", f"pings/{day.name}", day.read_bytes())
    env, port = {**os.environ, **store.env()}, free_port()
    script = "".join(code for _, code in examples("docs/backfill.md", "sh"))
    printed = shell(script.replace("50050", str(port)).replace("50051", str(port + 1)), binary, tmp_path, env)

    pings = pd.concat(map(pd.read_parquet, history))
    pings = pings[pings["timestamp"].dt.tz_convert("America/Chicago").dt.day == 5]
    cells = [TOKENS["s2"](lat, lon, 12) for lat, lon in zip(pings["lat"], pings["lon"], strict=True)]
    visits = set(zip(cells, pings["timestamp"].dt.hour, pings["agent_id"], strict=True))
    assert f"\n12,{len(set(cells))},{len(visits) / 24 / len(set(cells)):.1f}\n" in printed
    assert int(re.search(r'"bytes_shuffled": (\d+)', printed)[1]) > 0
    mae, naive, pit = map(float, printed.split("horizon,mae,naive,pit_90\n1,")[1].split()[0].split(","))
    assert mae < naive and abs(pit - 0.9) < 0.05
    assert (tmp_path / "city.html").stat().st_size > 1_000_000

    store.put("lake", f"pings/{last_day.name}", last_day.read_bytes())
    [(_, crontab)] = examples("docs/backfill.md", "cron")
    shell(crontab.split(maxsplit=5)[5].replace("/srv/throng", "."), binary, tmp_path, env)
    night = json.loads((tmp_path / "last-night.json").read_text())["incremental"]
    assert night["new_files"] == [f"s3://lake/pings/{last_day.name}"] and night["resumed_at"]
    throng("run", "--config", tmp_path / "city.toml", "--input", *days, "--output", tmp_path / "fresh")
    nightly = store.download("lake", "runs/city", tmp_path / "nightly")
    assert set(differing_tables(nightly, tmp_path / "fresh")) <= {"models"}


def test_the_readme_shows_what_the_demo_prints(binary, tmp_path):
    (tmp_path / "jobs").symlink_to(PROJECT / "jobs")
    recipe = (PROJECT / "Makefile").read_text().split("demo:\n\tcargo build --locked\n")[1].split("\n\n")[0]
    printed = shell(recipe.replace("$(DEBUG)", "throng"), binary, tmp_path)
    [(_, shown)] = examples("README.md", "text")
    assert shown.count("\n") > 5 and shown in printed

    (tmp_path / "pings").symlink_to("demo/pings")
    [own_data] = [code for _, code in examples("README.md", "sh") if "--input pings/" in code]
    assert "first_bin" in shell(own_data, binary, tmp_path) and (tmp_path / "city/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings], anchor
