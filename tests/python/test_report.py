"""Opens reports in headless Chromium, and uses them as a reader would."""

import base64
import gzip
import json
import re
import shutil
from contextlib import contextmanager
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect, sync_playwright

MARKUP = "</script><b>"
ZONE = "America/New_York"
# Nine days of hours. The clocks go back on the second Sunday.
HOURS = pd.date_range("2024-10-27 00:00", "2024-11-04 23:00", freq="h", tz=ZONE)
SURGE = pd.Timestamp("2024-11-01 10:00", tz=ZONE)
# Four level-14 cells in a row, from the busiest to the quietest.
PLACES = [(40.75, -73.98), (40.75, -73.97), (40.75, -73.96), (40.75, -73.95)]
MEANS = [24, 12, 6, 3]


def daily_counts(keys):
    """Counts with a daily rhythm. The second series has a surge, the third a smaller one."""
    random = np.random.default_rng(0)
    rhythm = 1 + 0.7 * np.sin(2 * np.pi * HOURS.hour.to_numpy() / 24)
    tables = [
        pd.DataFrame(
            {"cell": key, "bin_start": HOURS, "count": random.poisson(mean * rhythm) + extra * (HOURS == SURGE)}
        )
        for key, mean, extra in zip(keys, MEANS, [0, 200, 90, 0], strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("reports")


@pytest.fixture(scope="module")
def pings(folder):
    """Agents are numbered afresh each hour, so some move between the places."""
    counts = daily_counts(range(4))
    rows = counts.loc[counts.index.repeat(counts["count"])].sample(frac=1, random_state=0)
    lat, lon = np.array(PLACES)[rows["cell"]].T
    table = rows.assign(agent=rows.groupby("bin_start").cumcount(), lat=lat, lon=lon, time=rows["bin_start"])
    path = folder / "pings <b>.parquet"
    table[["agent", "lat", "lon", "time"]].to_parquet(path, index=False)
    return path


@pytest.fixture(scope="module")
def report_of(throng, folder):
    """Runs a job and its report, and returns the page's path."""

    def make(name, *arguments):
        throng(*arguments, "--output", folder / name)
        throng("report", folder / name)
        return folder / name / "report.html"

    return make


@pytest.fixture(scope="module")
def on_pings(pings):
    return ["--input", pings, "--bin", "1h", "--timezone", ZONE, "--end", "2024-11-05"]


@pytest.fixture(scope="module")
def full(report_of, on_pings):
    return report_of("full", "run", *on_pings)


@pytest.fixture(scope="module")
def tokens(full):
    """In the order of PLACES."""
    return list(pd.read_parquet(full.parent / "cells").sort_values("lon")["token"])


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need Chromium on PATH"
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@contextmanager
def opened(browser, path, **options):
    """Fails on leaving if the page logged an error or asked for anything but itself."""
    # The reader's own zone is far from the run's, and must make no difference.
    options = {"viewport": {"width": 1300, "height": 1200}, "timezone_id": "Asia/Kolkata", **options}
    with browser.new_context(offline=True, **options) as context:
        page, errors, requests = context.new_page(), [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        expect(page.locator("#report")).to_be_visible()
        yield page
        for box in page.locator(".plot:visible").all():
            box.scroll_into_view_if_needed()
            expect(box.locator(".main-svg").first).to_be_visible()
        assert errors == []
        assert requests == [path.as_uri()]


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def picture(page):
    settle(page)
    return page.locator("#map").evaluate("canvas => canvas.toDataURL()")


def metres_per_pixel(page):
    settle(page)
    number, unit = page.locator("#scale").inner_text().split()
    return float(number) * {"m": 1, "km": 1000}[unit] / page.locator("#scale").bounding_box()["width"]


def find_cell(page, token):
    """Moves the mouse along the middle of the map until the read-out names the cell."""
    box = page.locator("#map").bounding_box()
    for x in range(10, int(box["width"]), 15):
        spot = box["x"] + x, box["y"] + box["height"] / 2
        page.mouse.move(*spot)
        if page.locator("#readout").inner_text().startswith(f"{token} "):
            return spot
    pytest.fail(f"cell {token} is not on the map")


def traces(page):
    """The fan chart's traces over the whole run, as Plotly holds them."""
    page.locator("#windows").get_by_role("button", name="All").click()
    expect(page.locator("#fan .main-svg").first).to_be_visible()
    drawn = page.locator("#fan > div").evaluate("plot => plot.data.map(({name, x, y}) => ({name, x, y}))")
    return {trace["name"]: trace for trace in drawn}


def period(page):
    expect(page.locator("#fan .main-svg").first).to_be_visible()
    return [pd.Timestamp(end) for end in page.locator("#fan > div").evaluate("plot => plot.layout.xaxis.range")]


def edited(path, copy, change):
    """A copy of a page with other data, for states that would take a large run to reach."""
    before, packed, after = re.split(r'(?<=<script id="data" type="text/plain">)([^<]*)', path.read_text("utf-8"))
    data = json.loads(gzip.decompress(base64.b64decode(packed)))
    change(data)
    copy.write_text(before + base64.b64encode(gzip.compress(json.dumps(data).encode())).decode() + after, "utf-8")
    return copy


def test_the_top_says_what_was_read_and_who_won(browser, full, pings):
    metrics = pd.read_parquet(full.parent / "metrics").query("horizon == 1")
    mae, naive = (np.average(metrics[name], weights=metrics["n"]) for name in ["mae", "naive_mae"])
    with opened(browser, full) as page:
        expect(page.locator("#verdict")).to_contain_text("The model beat the naive forecast")
        expect(page.locator("#scores strong").first).to_have_text(f"{1 - mae / naive:.0%} better")
        expect(page.locator("#facts")).to_contain_text(f"{len(pd.read_parquet(pings)):,} rows")
        expect(page.locator("#facts")).to_contain_text(pings.name)
        titles = ["Accuracy by horizon", "Calibration by horizon", "Error by model family", "Sparsity"]
        expect(page.locator("#figures h2")).to_have_text(titles)


def test_clicking_a_cell_charts_its_counts_and_forecast(browser, full, tokens):
    cell = pd.read_parquet(full.parent / "cells").set_index("token")["cell"][tokens[1]]
    forecast = pd.read_parquet(full.parent / "forecasts").query(f"cell == {cell}").sort_values("horizon")
    with opened(browser, full) as page:
        expect(page.locator("#chart-title")).to_have_text(f"Cell {tokens[0]}")
        page.mouse.click(*find_cell(page, tokens[1]))
        expect(page.locator("#chart-title")).to_have_text(f"Cell {tokens[1]}")
        drawn = traces(page)
    assert drawn["Observed"]["y"] == list(daily_counts(range(4)).query("cell == 1")["count"])
    # A forecast is drawn from its bin's start to its end.
    assert drawn["Forecast"]["y"][::2] == list(forecast["median"])
    assert drawn["Forecast"]["x"][0] == "2024-11-05 00:00:00"
    assert drawn["Surge"]["x"] == ["2024-11-01 10:30:00"]
    assert {"One-step median", "80% interval", "95% interval"} <= drawn.keys()
    times = drawn["Observed"]["x"]
    assert times == sorted(set(times)), "time must run forwards through the repeated hour"


def test_the_slider_and_layers_recolour_the_map(browser, full):
    with opened(browser, full) as page:
        pictures = [picture(page)]
        for hour in [6, 18]:
            page.locator("#hour").fill(str(hour))
            expect(page.locator("#hour-text")).to_have_text(f"Tue 5 Nov {hour:02}:00")
            expect(page.locator("#legend-title")).to_contain_text("Forecast")
            pictures.append(picture(page))
        page.get_by_role("button", name="Error").click()
        expect(page.locator("#legend-title")).to_contain_text("error")
        assert len({*pictures, picture(page)}) == 4
        page.get_by_role("button", name="Occupancy").click()
        assert picture(page) == pictures[0]


def test_the_mouse_pans_and_zooms(browser, full, tokens):
    cells = pd.read_parquet(full.parent / "cells").set_index("token")
    apart = (cells["lon"][tokens[3]] - cells["lon"][tokens[1]]) * 111_320 * np.cos(np.radians(40.75))
    with opened(browser, full) as page:
        (x, y), (east, _) = find_cell(page, tokens[1]), find_cell(page, tokens[3])
        scale = metres_per_pixel(page)
        assert (east - x) * scale == pytest.approx(apart, rel=0.15)
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 90, y, steps=3)
        page.mouse.up()
        assert find_cell(page, tokens[1]) == (x + 90, y)
        expect(page.locator("#chart-title")).to_have_text(f"Cell {tokens[0]}")
        page.mouse.wheel(0, -300)
        settle(page)
        assert metres_per_pixel(page) == pytest.approx(scale / 2, rel=0.02)


def test_two_fingers_zoom_the_map(browser, full):
    with opened(browser, full, has_touch=True) as page:
        box, scale = page.locator("#map").bounding_box(), metres_per_pixel(page)
        screen = page.context.new_cdp_session(page)
        for kind, offsets in [("touchStart", [-40, 40]), ("touchMove", [-120, 120]), ("touchEnd", [])]:
            fingers = [{"x": box["x"] + 200 + offset, "y": box["y"] + 200} for offset in offsets]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        assert metres_per_pixel(page) == pytest.approx(scale / 3, rel=0.02)


def test_the_chart_zooms_and_moves_through_time(browser, full):
    with opened(browser, full) as page:
        first = period(page)
        box = page.locator("#fan").bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 300, box["y"] + 100, steps=3)
        page.mouse.up()
        expect(page.locator("#windows [aria-pressed=true]")).to_have_count(0)
        start, end = period(page)
        assert first[0] < start < end < first[1]
        page.get_by_role("button", name="Later").click()
        assert abs(period(page)[0] - (start + (end - start) / 2)) < pd.Timedelta("2s")
        page.get_by_role("button", name="1 day").click()
        assert period(page) == [pd.Timestamp("2024-11-04"), pd.Timestamp("2024-11-06")]


def test_the_keyboard_alone_reaches_a_chart(browser, full, tokens):
    with opened(browser, full) as page:
        for _ in range(4):
            page.keyboard.press("Tab")
        expect(page.locator("#map")).to_be_focused()
        for _ in range(10):
            page.keyboard.press("ArrowRight")
            if tokens[3] in page.locator("#readout").inner_text():
                break
        page.keyboard.press("Enter")
        expect(page.locator("#chart-title")).to_have_text(f"Cell {tokens[3]}")
        page.locator("#hour").press("ArrowRight")
        expect(page.locator("#hour-text")).to_have_text("Tue 5 Nov 01:00")


def test_a_phone_needs_no_sideways_scrolling_and_can_tap(browser, full, tokens):
    with opened(browser, full, viewport={"width": 360, "height": 740}, has_touch=True) as page:
        page.locator("#map").scroll_into_view_if_needed()
        page.touchscreen.tap(*find_cell(page, tokens[2]))
        expect(page.locator("#chart-title")).to_have_text(f"Cell {tokens[2]}")
        expect(page.locator("#fan")).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_anomalies_sort_and_lead_to_their_charts(browser, full, tokens):
    with opened(browser, full) as page:
        rows = page.locator("#anomaly-rows tr")
        expect(rows).to_have_count(len(pd.read_parquet(full.parent / "anomalies")))
        expect(rows.first).to_contain_text(tokens[1])
        for descending in [False, True]:
            page.get_by_role("button", name="Observed").click()
            observed = [int(text) for text in rows.locator("td:nth-child(7)").all_inner_texts()]
            assert len(set(observed)) > 1 and observed == sorted(observed, reverse=descending)
        page.get_by_role("button", name=f"Chart: {tokens[2]}, 2024-11-01 10:00").click()
        expect(page.locator("#chart-title")).to_have_text(f"Cell {tokens[2]}")
        assert period(page) == [pd.Timestamp("2024-10-31 10:00"), pd.Timestamp("2024-11-02 11:00")]


def test_an_anomaly_with_no_chart_leads_to_the_map(browser, full, tokens, tmp_path):
    def unchart(data):
        data["anomalies"]["rows"][0]["chart"] = None
        data["map"]["chart"][data["map"]["tokens"].index(tokens[1])] = None

    with opened(browser, edited(full, tmp_path / "uncharted.html", unchart)) as page:
        page.get_by_role("button", name=f"Map: {tokens[1]}").click()
        expect(page.locator("#readout")).to_contain_text(f"--cell {tokens[1]}")
        expect(page.locator("#map")).to_be_focused()


def test_figures_below_the_fold_wait_until_they_are_near(browser, full):
    with opened(browser, full, viewport={"width": 1300, "height": 700}) as page:
        expect(page.locator("#feed .main-svg").first).to_be_visible()
        assert page.locator("#figures .main-svg").count() == 0


def test_the_page_forbids_itself_the_network(browser, full):
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto(full.as_uri())
        blocked = page.evaluate(
            """() => new Promise(done => {
                addEventListener("securitypolicyviolation", event => done(event.effectiveDirective));
                fetch("data:,").then(() => done("nothing"), () => {});
            })"""
        )
        assert blocked == "connect-src"


def test_a_count_table_has_no_map_and_its_keys_are_text(browser, report_of, folder):
    keys = ["plain", MARKUP, "<img src=x>", "%{y} &amp;"]
    path = folder / "<" / "script><b>.parquet"
    path.parent.mkdir()
    daily_counts(keys).to_parquet(path)
    with opened(browser, report_of("table <b>", "forecast", "--counts", path, "--timezone", ZONE)) as page:
        expect(page.locator("#map")).to_be_hidden()
        expect(page.locator("#notes")).to_contain_text("no map")
        expect(page.locator("h1")).to_have_text("table <b>")
        expect(page.locator("#facts")).to_contain_text(MARKUP)
        expect(page.locator("#anomaly-rows tr").first).to_contain_text(MARKUP)
        for key in keys:
            page.locator("#chart-choice").select_option(label=key)
            expect(page.locator("#chart-title")).to_have_text(f"Cell {key}")
        assert page.locator("b, img").count() == 0


def test_a_count_only_run_shows_counts_alone(browser, report_of, on_pings):
    with opened(browser, report_of("count", "count", *on_pings)) as page:
        expect(page.locator("#verdict")).to_have_text("Counts only")
        expect(page.locator("#layers button")).to_have_text(["Occupancy"])
        expect(page.locator("#hour")).to_be_hidden()
        expect(page.locator("#anomalies")).to_be_hidden()
        expect(page.locator("#figures h2")).to_have_text(["Sparsity"])
        assert traces(page).keys() == {"Observed", None}


def test_a_short_run_says_so_and_its_update_charts_the_new_bins(browser, report_of, on_pings, pings):
    short = report_of("short", "run", *on_pings, "--end", "2024-10-29")
    with opened(browser, short) as page:
        expect(page.locator("#verdict")).to_have_text("Too short to score")
        expect(page.locator("#layers button")).to_have_text(["Occupancy", "Forecast"])
    update = report_of("update", "update", "--from", short.parent, "--input", pings, "--end", "2024-11-05")
    with opened(browser, update) as page:
        drawn = traces(page)
        assert drawn["Observed"]["x"][0] == "2024-10-29 00:30:00"
        # The training window has one more day to go.
        assert [y is None for y in drawn["One-step median"]["y"][::2]] == [True] * 24 + [False] * (len(HOURS) - 72)


def test_an_update_with_no_new_bins_shows_the_forecast(browser, report_of, full, pings):
    with opened(browser, report_of("idle", "update", "--from", full.parent, "--input", pings)) as page:
        expect(page.locator("#notes")).to_contain_text("so it has forecasts but no history")
        expect(page.locator("#legend-title")).to_contain_text("Forecast")
        drawn = traces(page)
        assert "Forecast" in drawn and "Observed" not in drawn


def test_flows_are_arrows_that_lead_to_charts(browser, report_of, on_pings):
    with opened(browser, report_of("flows", "run", *on_pings, "--measure", "flows")) as page:
        box = page.locator("#map").bounding_box()
        for y in range(100, 400, 6):
            page.mouse.move(box["x"] + box["width"] / 2, box["y"] + y)
            move = page.locator("#readout").inner_text().split()[0]
            if ">" in move:
                break
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + y)
        expect(page.locator("#chart-title")).to_have_text(f"Flow {move}")
        with_arrows = picture(page)
        page.locator("#arrows").fill("0")
        assert picture(page) != with_arrows


def test_zones_are_drawn_in_their_own_shapes(browser, report_of, on_pings, folder):
    names = [MARKUP, "ring", "third", "fourth"]
    shapes = [shapely.Point(lon, lat).buffer(0.004) for lat, lon in PLACES]
    shapes[1] -= shapely.box(-73.973, 40.749, -73.971, 40.751)
    pd.DataFrame({"name": names, "wkt": shapely.to_wkt(shapes)}).to_csv(folder / "zones.csv", index=False)
    with opened(browser, report_of("zones", "run", *on_pings, "--zones", folder / "zones.csv")) as page:
        expect(page.locator("#chart-title")).to_contain_text(MARKUP)
        box, under = page.locator("#map").bounding_box(), []
        for x in range(5, int(box["width"]), 8):
            page.mouse.move(box["x"] + x, box["y"] + box["height"] / 2)
            under.append(next((name for name in names if page.locator("#readout").inner_text().startswith(name)), ""))
        # Over no zone, the read-out names the one that is charted.
        assert [name for name, _ in groupby(under) if name != MARKUP] == ["ring", "ring", "third", "fourth"]
        page.mouse.click(*find_cell(page, "third"))
        assert traces(page)["Observed"]["y"] == list(daily_counts(range(4)).query("cell == 2")["count"])


def test_a_coarsened_map_says_so(browser, full, tmp_path):
    with opened(browser, full) as page:
        expect(page.locator("#map-note")).to_be_hidden()
    coarse = edited(full, tmp_path / "coarse.html", lambda data: data["map"].update(coarsenedTo=12))
    with opened(browser, coarse) as page:
        expect(page.get_by_text("coarser cells, at level 12")).to_be_visible()


def test_a_model_that_loses_is_not_said_to_win(browser, full, tmp_path):
    def lose(data):
        for scores in data["figures"]["horizons"]:
            scores["mae"] = 1.5 * scores["naiveMae"]

    with opened(browser, edited(full, tmp_path / "lost.html", lose)) as page:
        expect(page.locator("#verdict")).to_have_text("The model did not beat the naive forecast")
        expect(page.locator("#scores strong").first).to_have_text("50% worse")
