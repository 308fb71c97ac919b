"""A result in a notebook: its records, its table and its map."""

import ast
import shutil
import subprocess
import sys
from base64 import b64decode
from dataclasses import replace
from html import unescape
from io import BytesIO

import folium
import nbformat
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image

import schoolloc_gis
from schoolloc_gis.outputs import store, symbols
from schoolloc_gis.outputs.notebook import land
from tests.outputs.test_boundaries import LEVELS, WEST, district
from tests.support import HOSTILE, ROOT, planning_study, points

REACH = {
    "modes": {"walk": {}},
    "cover": {"minutes": 30, "mode": "walk"},
    "candidates": {"zones": True},
    "scenarios": {"build": {"goal": "reach", "max_openings": 1}},
}


def parts_of(element, kind):
    for child in element._children.values():
        if isinstance(child, kind):
            yield child
        yield from parts_of(child, kind)


def drawn(plan_map, title):
    """The tooltip, the style and the shape of everything in one layer."""
    (group,) = (own for own in parts_of(plan_map, folium.FeatureGroup) if own.layer_name == title)
    return [
        (
            unescape(feature["properties"]["tooltip"]),
            layer.style_function(feature),
            shapely.geometry.shape(feature["geometry"]),
        )
        for layer in parts_of(group, folium.GeoJson)
        for feature in layer.data["features"]
    ]


def page_of(plan_map):
    page = plan_map.get_root().render()
    assert not [code for code in ("<img src=x", "`${1}`", "{{", "` 49 ") if code in page]
    return page


@pytest.fixture(scope="module")
def reaching():
    homes = {"a": (0, 0), "b": (8_000, 0), "c": (0, 8_000)}
    zones = points(homes, students=[90, 50, 500])
    return schoolloc_gis.run(REACH, zones=zones, schools=points({"A": (0, 100)}))


def test_the_records_agree_with_the_written_tables(result):
    for frame, file, key in (
        (result.actions, "actions", "id"),
        (result.impacts, "impact", "group"),
    ):
        written = pd.read_csv(result.folder / "tables" / f"{file}.csv")
        both = frame.merge(written, "outer", on=["scenario", key], suffixes=("", "_written"))
        assert len(both) == len(frame) == len(written) > 0
        for column in frame.select_dtypes("number").columns.intersection(written.columns):
            assert both[column].tolist() == pytest.approx(both[f"{column}_written"], nan_ok=True)
    networks = pd.read_csv(result.folder / "tables" / "table3_networks.csv")
    assert result.table["scenario"].tolist() == networks["scenario"].tolist()
    assert result.table["saving"].tolist() == pytest.approx(-networks["cost_change"])
    plan = result.plans["few_closures"]
    assert [action.action for action in plan.actions].count("close") == 3
    assert plan.actions[0].name.startswith(HOSTILE)
    assert (plan.actions[0].year, plan.actions[0].levels) == (None, None)
    assert plan.impacts[0].displaced == pytest.approx(plan.displaced)
    read = schoolloc_gis.read_result(result.folder)
    assert read.plans == result.plans


def test_the_table_has_every_plan_and_text_stays_text(result):
    page = result._repr_html_()
    assert "<img" not in page
    assert HOSTILE in unescape(page)
    assert page.count("<tr>") == 1 + len(result.plans)
    assert "Close 3 schools" in page
    many = replace(result, summary={"name": "A", "scenarios": dict.fromkeys("abcdefgh")})
    assert repr(many) == "Result('A', scenarios=['a', 'b', 'c', 'd', 'e', 'f', and 2 more])"


def test_the_map_puts_each_change_at_its_school(result):
    plan_map = result.explore("few_closures")
    assert isinstance(plan_map, folium.Map)
    schools = result.layers["few_closures_schools"].to_crs(4326).set_index("id")
    changes = drawn(plan_map, "What changes")
    actions = result.plans["few_closures"].actions
    assert len(changes) == len(actions)
    for action in actions:
        (place,) = (shape for text, _, shape in changes if action.name in text)
        assert place.distance(schools.geometry[action.id]) < 1e-5
    assert len(drawn(plan_map, "Other schools")) == (schools["action"] == "keep").sum()
    zones = drawn(plan_map, "Welfare, in minutes on every trip")
    worst = result.layers["few_closures_zones"]["welfare_change"].argmin()
    assert zones[worst][1]["fillColor"] == symbols.WELFARE_CHANGE.colours[0]
    assert drawn(plan_map, "Where students go")
    assert symbols.CLOSED in page_of(plan_map)
    assert "tile.openstreetmap" in page_of(plan_map)


def test_a_map_with_no_basemap_has_the_roads_and_speaks_the_studys_language(result):
    plan_map = store.with_output_settings(result, language="es").explore(basemap=False)
    assert "tile.openstreetmap" not in page_of(plan_map)
    assert drawn(plan_map, "Vías")


def test_redrawn_boundaries_are_drawn_for_each_level(tmp_path):
    pd.DataFrame({"id": ["w"], "takes_zones": ["z2"]}).to_csv(tmp_path / "plan.csv", index=False)
    plan_map = schoolloc_gis.evaluate(LEVELS, plan=tmp_path / "plan.csv", **district()).explore()
    lower = drawn(plan_map, "Attendance boundaries: lower")
    assert [text for text, _, _ in lower if "→" in text] == [f"<b>Peñalolén</b><br>East → {WEST}"]
    areas = {text: shape.area for text, _, shape in lower}
    west = areas[f"<b>{WEST}</b><br>lower"]
    assert west / areas["<b>East</b><br>lower"] == pytest.approx(5 / 3, rel=0.02)
    assert len(drawn(plan_map, "Attendance boundaries: upper")) == 2
    page_of(plan_map)
    today = schoolloc_gis.evaluate(LEVELS, **district()).explore()
    assert [style["fill"] for _, style, _ in drawn(today, "Attendance boundaries: upper")] == [0, 0]


def test_a_plan_for_reach_shows_who_is_left_out(reaching):
    zones = drawn(reaching.explore(), "Who is out of reach")
    a, b, c = (style["fillColor"] for _, style, _ in zones)
    assert (a, c) == (symbols.WITHIN_REACH, symbols.NEWLY_REACHED)
    assert b in symbols.OUT_OF_REACH
    assert "Out of reach: 500 → 0" in zones[2][0]


def test_very_many_zones_become_one_picture_the_right_way_up(reaching, monkeypatch):
    monkeypatch.setattr(land, "MOST_DRAWN_ZONES", 2)
    monkeypatch.setattr(land, "_PIXELS_PER_GAP", 2)
    (picture,) = parts_of(reaching.explore(), folium.raster_layers.ImageOverlay)
    image = np.asarray(Image.open(BytesIO(b64decode(picture.url.partition(",")[2]))))
    assert f"#{image[0, 0, :3].tobytes().hex()}" == symbols.NEWLY_REACHED
    assert f"#{image[-1, 0, :3].tobytes().hex()}" == symbols.WITHIN_REACH
    (south, west), (north, east) = picture.bounds
    origins = reaching.layers["origins"].to_crs(4326)
    assert origins.within(shapely.box(west, south, east, north)).all()


def test_an_area_across_180_degrees_stays_in_one_piece():
    places = pd.DataFrame({"id": ["a", "b"], "lon": [179.99, -179.99], "lat": -16.8})
    today = schoolloc_gis.evaluate(
        {}, zones=places.assign(students=50), schools=places.assign(capacity=60)
    )
    assert [shape.x for _, _, shape in drawn(today.explore(), "Schools")] == [179.99, 180.01]


@pytest.mark.parametrize("stored", ["format_1", "format_2"])
def test_stored_results_show_themselves(stored, result, tmp_path):
    old = schoolloc_gis.read_result(shutil.copytree(ROOT / "tests/stored" / stored, tmp_path / "r"))
    plan = old.plans["few"]
    done = old.summary["scenarios"]["few"]["actions"]
    assert len(plan.actions) == sum(done.values()) - done["keep"] > 0
    assert all(action.saving > 0 for action in plan.actions if action.action == "close")
    assert len(drawn(old.explore(), "What changes")) == len(plan.actions)
    assert "few" in old._repr_html_()
    for frame in ("table", "actions", "impacts"):
        assert getattr(old, frame).dtypes.equals(getattr(result, frame).dtypes)


def test_what_cannot_be_drawn_says_why(result, tmp_path):
    with pytest.raises(schoolloc_gis.InputError, match=r"no plan 'fre'.*free"):
        result.explore("fre")
    zones = {"id": ["z"], "students": [10]}
    study = planning_study(tmp_path, zones, {"id": ["s"], "capacity": [30]}, [("z", "s", 5)])
    flat = schoolloc_gis.evaluate(study)
    assert (flat.plans["baseline"].mean_minutes, len(flat.actions)) == (pytest.approx(5), 0)
    with pytest.raises(schoolloc_gis.InputError, match="no coordinates"):
        flat.explore()


def test_the_other_kinds_of_result_show_their_tables_and_notes():
    table = pd.DataFrame({"id": [HOSTILE]})
    fit = {"parameters": [{"key": HOSTILE}], "remarks": [{"text": HOSTILE}]}
    for shown in (
        schoolloc_gis.Check([HOSTILE], [HOSTILE], [], {}),
        schoolloc_gis.Calibration(fit, {}, table, None),
        schoolloc_gis.Backtest({}, table, [HOSTILE], None),
        schoolloc_gis.Forecast(table, {"warnings": [HOSTILE]}, None),
        schoolloc_gis.Batch(table, {}, [], [HOSTILE], ROOT),
    ):
        assert "<img" not in shown._repr_html_()
        assert unescape(shown._repr_html_()).count(HOSTILE) == 2


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, schoolloc_gis; print({'folium', 'numpy', 'pandas'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_the_example_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)
    nbformat.validate(notebook)
    names = {}
    shown = []
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        assert (cell.outputs, cell.execution_count) == ([], None)
        *statements, last = ast.parse(cell.source).body
        exec(ast.unparse(statements), names)
        # A notebook shows the expression that ends a cell.
        value = eval(ast.unparse(last), names)
        shown.append(value._repr_html_() if hasattr(value, "_repr_html_") else repr(value))
    assert "<table" in shown[0]
    assert "action='close'" in shown[1]
    assert "<iframe" in shown[2]
    assert len(names["closures"]) > 0


def test_cached_templates_serve_every_language_and_may_be_damaged(result, tmp_path, monkeypatch):
    monkeypatch.setenv("SCHOOLLOC_CACHE", str(tmp_path))
    english = result._repr_html_()
    minutes = f"{result.plans['baseline'].mean_minutes:.1f}"
    assert f">{minutes}<" in english
    french = store.with_output_settings(result, language="fr")._repr_html_()
    assert f">{minutes.replace('.', ',')}<" in french
    (cached,) = tmp_path.rglob("*.cache")
    cached.write_bytes(cached.read_bytes()[:20])
    assert result._repr_html_() == english
