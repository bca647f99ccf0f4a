"""`--zones`, against Shapely."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from cluster import differing_tables
from expected import MONDAY, assert_same, flows, manifest, occupancy, positions, read_counts, town

PINGS = town()


def star(lon, lat, radius, corners, seed):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    radii = radius * np.random.default_rng(seed).uniform(0.5, 1, corners)
    return shapely.Polygon(np.c_[lon + radii * np.cos(angles), lat + radii * np.sin(angles)])


SHAPES = {
    "ring": star(-73.95, 40.75, 0.04, 500, 0).difference(star(-73.95, 40.75, 0.015, 60, 1)),
    'Zürich, "old" town': star(-73.93, 40.76, 0.03, 7, 2),
    "islands": shapely.MultiPolygon([star(-73.99, 40.71, 0.01, 30, 3), star(-73.91, 40.79, 0.01, 30, 4)]),
    "far away": shapely.box(10, 10, 11, 11),
}
ZONES = gpd.GeoDataFrame({"number": [7, 30, 4, 1], "name": list(SHAPES)}, geometry=list(SHAPES.values()), crs=4326)


def in_zones(points, shapes=SHAPES):
    inside = {name: shapely.contains_xy(shape, points["lon"], points["lat"]) for name, shape in shapes.items()}
    return pd.concat(points[rows].assign(cell=name) for name, rows in inside.items())


EXPECTED = occupancy(in_zones(positions(PINGS, "all")))

WRITERS = {
    "zones.geojson": lambda path: path.write_text(ZONES.to_json()),
    "zones.geojsonl": lambda path: path.write_text("\n".join(map(json.dumps, ZONES.iterfeatures()))),
    "zones.parquet": ZONES.to_parquet,
    "native.parquet": lambda path: ZONES.to_parquet(path, geometry_encoding="geoarrow"),
    "zones.csv": lambda path: ZONES.to_wkt(rounding_precision=-1).to_csv(path, index=False),
    "hex.csv.gz": lambda path: ZONES.to_wkb(hex=True).to_csv(path, index=False),
    "heights.csv": lambda path: (
        ZONES.set_geometry(ZONES.force_3d(5)).to_wkt(rounding_precision=-1).to_csv(path, index=False, sep=";")
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zones")
    PINGS.to_parquet(folder / "pings.parquet")
    for name, write in WRITERS.items():
        write(folder / name)
    return folder


@pytest.fixture
def pings(folder):
    return folder / "pings.parquet"


@pytest.fixture
def zones(folder):
    return ["--zones", folder / "zones.geojson"]


@pytest.fixture
def geojson(tmp_path):
    """Writes features, each a name and a polygon's rings, just as they are."""

    def write(*features, **members):
        def feature(name, rings):
            geometry = rings if isinstance(rings, dict) else {"type": "Polygon", "coordinates": rings}
            return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}

        collection = {"type": "FeatureCollection", "features": [feature(*own) for own in features], **members}
        (tmp_path / "own.geojson").write_text(json.dumps(collection))
        return tmp_path / "own.geojson"

    return write


def rings(shape):
    return [list(shape.exterior.coords)]


@pytest.mark.parametrize("file", WRITERS)
def test_counts_equal_shapelys_in_each_format(counted, folder, pings, tmp_path, file):
    found = in_zones(PINGS)
    assert found.index.duplicated().any(), "the zones must overlap"
    assert_same(counted(pings, "--zones", folder / file, "--zone-column", "name"), EXPECTED)
    assert manifest(tmp_path / "run")["rows_outside_zones"] == len(PINGS) - found.index.nunique()
    assert manifest(tmp_path / "run")["warnings"] == []


@pytest.mark.parametrize("file", ["zones.geojson", "zones.parquet", "zones.csv"])
def test_numbers_stay_integer_keys(counted, folder, pings, tmp_path, file):
    counted(pings, "--zones", folder / file, "--zone-column", "number")
    numbered = EXPECTED.assign(cell=EXPECTED["cell"].map(ZONES.set_index("name")["number"]))
    assert_same(pd.read_parquet(tmp_path / "run/counts"), numbered)


def test_cells_has_each_zones_geometry(counted, pings, zones, tmp_path):
    counted(pings, *zones)
    cells = gpd.read_parquet(tmp_path / "run/cells").set_index("cell")
    assert sorted(cells.index) == sorted(SHAPES.keys() - {"far away"})
    for name, cell in cells.iterrows():
        assert cell["geometry"].equals(SHAPES[name])
        assert shapely.contains_xy(SHAPES[name], cell["lon"], cell["lat"])


def test_a_point_on_a_shared_edge_is_in_the_zone_east_or_north_of_it(counted, geojson, tmp_path):
    squares = {f"{x}{y}": shapely.box(x, y, x + 1, y + 1) for x in (1, 2) for y in (1, 2)}
    halves = {"west": [[(5, 5), (6, 7), (5, 7), (5, 5)]], "east": [[(5, 5), (6, 5), (6, 7), (5, 5)]]}
    points = {(2, 1.5): "21", (1.5, 2): "12", (2, 2): "22", (1, 1): "11", (5.25, 5.5): "east"}
    points |= {(3, 1.5): None, (1.5, 3): None, (np.nextafter(5.25, 0), 5.5): "west"}
    lon, lat = np.array(list(points)).T
    times = MONDAY + pd.to_timedelta(range(len(points)), "h")
    pd.DataFrame({"agent_id": 1, "lat": lat, "lon": lon, "time": times}).to_parquet(tmp_path / "edges.parquet")
    file = geojson(*((name, rings(square)) for name, square in squares.items()), *halves.items())
    expected = pd.DataFrame({"cell": points.values(), "bin_start": times, "count": 1}).dropna()
    assert_same(counted(tmp_path / "edges.parquet", "--zones", file), expected)


@pytest.mark.parametrize("position", ["first", "last", "mean"])
def test_one_position_in_a_bin(counted, pings, zones, position):
    assert_same(counted(pings, *zones, "--position", position), occupancy(in_zones(positions(PINGS, position))))


def test_flows_join_every_pair_of_zones(counted, pings, zones):
    assert_same(counted(pings, *zones, "--measure", "flows"), flows(in_zones(positions(PINGS, "last"))))


def test_models_find_a_surge_and_equal_those_of_the_same_counts(throng, zones, tmp_path):
    inner = SHAPES["islands"].geoms[0].centroid
    crowd = pd.DataFrame({"agent_id": range(100, 180), "lat": inner.y, "lon": inner.x})
    pings = pd.concat([town(30_000, days=8), crowd.assign(timestamp=MONDAY + pd.Timedelta("7D 3h"))])
    pings.to_parquet(tmp_path / "pings.parquet", index=False)
    occupancy(in_zones(positions(pings, "all"))).to_parquet(tmp_path / "counts.parquet")
    throng("run", "--input", tmp_path / "pings.parquet", *zones, "--output", tmp_path / "run")
    throng("forecast", "--counts", tmp_path / "counts.parquet", "--output", tmp_path / "table")
    assert differing_tables(tmp_path / "run", tmp_path / "table") == ["cells"]
    strongest = pd.read_parquet(tmp_path / "run/anomalies").sort_values("p_value").iloc[0]
    assert (strongest["cell"], strongest["direction"]) == ("islands", "surge")


def test_later_commands_need_the_file_no_more(throng, pings, tmp_path):
    ZONES.to_parquet(tmp_path / "zones.parquet")
    flags = ["--input", pings, "--zones", tmp_path / "zones.parquet", "--train", "1d"]
    throng("run", *flags, "--output", tmp_path / "full")
    throng("count", *flags, "--output", tmp_path / "counted")
    throng("run", *flags, "--end", "2024-03-06", "--output", tmp_path / "first")
    update = ["update", "--from", tmp_path / "first", "--input", pings, "--output"]
    throng(*update, tmp_path / "same", "--zones", tmp_path / "zones.parquet")
    ZONES[1:].to_parquet(tmp_path / "zones.parquet")
    assert "other polygons" in throng(*update, tmp_path / "no", "--zones", tmp_path / "zones.parquet", status=2).stderr

    (tmp_path / "zones.parquet").unlink()
    throng(*update, tmp_path / "second")
    assert_same(read_counts(tmp_path / "second"), EXPECTED[EXPECTED["bin_start"] >= MONDAY + pd.Timedelta("2D")])
    assert {"cells", "forecasts", "metrics"}.isdisjoint(differing_tables(tmp_path / "second", tmp_path / "full"))
    throng("forecast", "--counts", tmp_path / "counted", "--train", "1d", "--output", tmp_path / "modelled")
    assert differing_tables(tmp_path / "modelled", tmp_path / "full") == []


def test_a_zone_may_cross_the_antimeridian(counted, geojson, tmp_path):
    pings = PINGS.assign(lon=(PINGS["lon"] + 73.95 + 360) % 360 - 180)
    pings.to_parquet(tmp_path / "pings.parquet")
    shape = shapely.box(179.98, 40.72, 180.03, 40.78)
    expected = occupancy(in_zones(positions(pings.assign(lon=pings["lon"] % 360), "all"), {"isle": shape}))
    assert_same(counted(tmp_path / "pings.parquet", "--zones", geojson(("isle", rings(shape)))), expected)


WEST, EAST = shapely.box(-74, 40.7, -73.97, 40.8), shapely.box(-73.98, 40.72, -73.9, 40.75)
BOW_TIE = [(-74, 40.7), (-73.9, 40.8), (-73.9, 40.7), (-74, 40.8), (-74, 40.7)]


@pytest.mark.parametrize(
    ("features", "meant", "words"),
    [
        ([("a", rings(WEST)), ("a", rings(EAST))], WEST.union(EAST), 'feature 2 ("a") repeats the name of feature 1'),
        ([("a", [rings(WEST)[0][:-1]])], WEST, 'feature 1 ("a") has a ring that was not closed'),
        ([("a", [BOW_TIE])], shapely.make_valid(shapely.Polygon(BOW_TIE)), 'feature 1 ("a") crosses itself'),
        ([("a", rings(WEST)), ("b", [])], WEST, 'feature 2 ("b") has no polygon'),
    ],
)
def test_a_repair_names_its_feature(counted, pings, geojson, tmp_path, features, meant, words):
    expected = occupancy(in_zones(positions(PINGS, "all"), {"a": meant}))
    assert_same(counted(pings, "--zones", geojson(*features)), expected)
    [warning] = manifest(tmp_path / "run")["warnings"]
    assert words in warning


@pytest.mark.parametrize(
    ("feature", "words"),
    [
        (("b", rings(shapely.box(583_000, 4_507_000, 584_000, 4_508_000))), "projected metres"),
        (("b", rings(shapely.box(35, 139, 36, 140))), "put the longitude first"),
        (("b", [[(1, 1), (2, 2), (1, 1)]]), "fewer than three vertices"),
        (("b", {"type": "Point", "coordinates": [1, 1]}), "not a polygon"),
        ((None, rings(EAST)), "no usable name"),
    ],
)
def test_a_refusal_names_its_feature(refusal, pings, geojson, feature, words):
    message = refusal(pings, "--zones", geojson(("a", rings(WEST)), feature))
    assert "own.geojson: feature 2" in message
    assert words in message


def test_a_file_that_says_it_is_projected_is_refused(refusal, pings, geojson, tmp_path):
    ZONES[:3].to_crs(32618).to_parquet(tmp_path / "utm.parquet")
    assert "UTM zone 18N" in refusal(pings, "--zones", tmp_path / "utm.parquet")
    local = geojson(("a", rings(shapely.box(1, 1, 50, 50))), crs={"properties": {"name": "urn:ogc:def:crs:EPSG::3857"}})
    assert "is projected" in refusal(pings, "--zones", local)


@pytest.mark.parametrize(
    ("text", "words"),
    [("// districts\n" + ZONES.to_json(), "is not GeoJSON"), ("<kml>\n</kml>", "is KML")],
    ids=["comment", "kml"],
)
def test_another_kind_of_file_is_named(refusal, pings, tmp_path, text, words):
    (tmp_path / "zones").write_text(text)
    assert words in refusal(pings, "--zones", tmp_path / "zones")


def test_a_wrong_column_lists_the_columns(refusal, pings, zones):
    assert '"number", "name"' in refusal(pings, *zones, "--zone-column", "district")


@pytest.mark.parametrize("flag", [["--level", 12], ["--grid", "h3"], ["--parent-level", 9], ["--neighbours"]])
def test_flags_about_a_grid_are_refused(throng, pings, zones, tmp_path, flag):
    done = throng("run", "--input", pings, *zones, *flag, "--output", tmp_path / "run", status=2)
    assert f"{flag[0]} is about a grid's cells" in done.stderr
