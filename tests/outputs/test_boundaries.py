"""Plans that are shown by their boundaries."""

import json
import zipfile
from dataclasses import replace
from xml.etree.ElementTree import fromstring

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import schoolloc_gis
from schoolloc_gis.analysis.dissolving import Dissolver
from schoolloc_gis.console import Console
from schoolloc_gis.outputs.boundaries import words
from schoolloc_gis.outputs.boundaries.colours import school_colours
from schoolloc_gis.outputs.boundaries.levels import boundary_plans
from schoolloc_gis.outputs.cautions import cautions
from schoolloc_gis.outputs.consequences import consequences
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.web.report import write_report
from schoolloc_gis.outputs.wording import headline
from schoolloc_gis.study.neighbours import find_adjacency
from tests.browser import find_browser, open_browser
from tests.support import HOSTILE, UTM, at, need, points

SAY = Language("en")
SIDE = 1000
WEST = f"West {HOSTILE}"
# Two rows of four zones, numbered from the south-west. Each has 10 students at each level.
LEVELS = {
    "levels": {
        "lower": {"grades": 3, "students": "young"},
        "upper": {"grades": 3, "students": "old"},
    },
    "groups": {"all": {"students": ["young", "old"]}},
    "schools": {"levels": "level"},
    "boundaries": {"school": ["junior", "senior"], "strict": True},
    "modes": {"walk": {"speed_kph": 4, "max_minutes": 200}},
    "travel": {"detour": 1.0},
}


def district():
    cells = [(x, y) for y in range(2) for x in range(4)]
    shapes = [
        shapely.box(*at((SIDE * x, SIDE * y)), *at((SIDE * (x + 1), SIDE * (y + 1))))
        for x, y in cells
    ]
    columns = {
        "id": [f"z{k}" for k in range(8)],
        "name": ["Mill", "Ford", "Peñalolén", "Quay", "Heath", "Moor", "Lea", "Dock"],
        "young": 10,
        "old": 10,
        "junior": list("wwee") * 2,
        "senior": list("uuvv") * 2,
    }
    schools = points(
        {"w": (500, 500), "e": (3500, 500), "u": (500, 1500), "v": (3500, 1500)},
        name=[WEST, "East", "Upper", "Vale"],
        capacity=[100, 50, 50, 50],
        level=["lower", "lower", "upper", "upper"],
    )
    return {"zones": gpd.GeoDataFrame(columns, geometry=shapes, crs=UTM), "schools": schools}


@pytest.fixture(scope="module")
def redrawn(tmp_path_factory):
    """West takes one zone from East."""
    folder = tmp_path_factory.mktemp("boundaries")
    pd.DataFrame({"id": ["w"], "takes_zones": ["z2"]}).to_csv(folder / "plan.csv", index=False)
    return schoolloc_gis.evaluate(LEVELS, folder / "out", plan=folder / "plan.csv", **district())


def with_plan(result, **changes):
    plans = result.summary["scenarios"]
    plans = plans | {"plan": plans["plan"] | changes}
    return replace(result, summary=result.summary | {"scenarios": plans})


def test_the_words_say_who_is_reassigned_and_whose_trip_grows(redrawn):
    assert headline(redrawn, "plan", SAY) == "Redraw 2 boundaries and reassign 10 students."
    text = " ".join(consequences(redrawn, "plan", SAY))
    assert "50% to 80% full, against 40% to 80%" in text
    assert "next level: 1, against 0 today" in text
    assert "being reassigned itself counts as" in text
    (caution,) = (note for note in cautions(redrawn, "plan", SAY) if "max_added_minutes" in note)
    assert "“Peñalolén”, from 15 to 30" in caution  # 1 km and then 2, at 4 km/h


def test_the_tables_have_loads_feeders_and_the_zones_that_change(redrawn):
    loads, feeders, rezoned = (
        pd.read_csv(redrawn.folder / "tables" / f"{name}.csv")
        for name in ("boundary_loads", "feeders", "rezoned")
    )
    west = loads.set_index("id").loc["w", ["fill_before", "fill", "gained", "lost", "pieces"]]
    assert west.tolist() == pytest.approx([0.4, 0.5, 10, 0, 1])
    ways = feeders.query("from_site == 'w'")[["to_site", "share_before", "share", "is_split"]]
    assert ways.to_numpy().tolist() == [["u", 1, 0.8, True], ["v", 0, 0.2, True]]
    assert rezoned[["id", "level", "from_site", "to_site"]].to_numpy().tolist() == [
        ["z2", "lower", "e", "w"]
    ]


def test_each_level_has_a_figure_and_layers_in_the_schools_colours(redrawn):
    figures = {path.stem for path in (redrawn.folder / "figures").glob("*.png")}
    assert figures == {"baseline", "baseline.level_2", "plan", "plan.level_2"}
    areas = redrawn.layers["plan_boundaries"].set_index(["level", "id"]).area / SIDE**2
    wanted = {("lower", "w"): 5, ("lower", "e"): 3, ("upper", "u"): 4, ("upper", "v"): 4}
    assert areas.to_dict() == pytest.approx(wanted, rel=0.01)
    colours = school_colours(redrawn)
    assert colours["w"] != colours["e"]
    assert colours["u"] != colours["v"]
    with zipfile.ZipFile(redrawn.folder / "project.qgz") as archive:
        project = fromstring(archive.read("project.qgs"))
    (group,) = project.findall(".//layer-tree-group[@name='Proposed plan']")
    shown = [layer.get("name") for layer in group if layer.get("checked") == "Qt::Checked"]
    assert shown[1:] == [
        "Zones that change school: lower",
        "Today's boundaries: lower",
        "Attendance boundaries: lower",
    ]


def test_first_boundaries_reassign_nobody(redrawn):
    zones = redrawn.layers["plan_zones"].assign(zoned_school_before_lower="", reassigned=0.0)
    first = with_plan(replace(redrawn, layers=redrawn.layers | {"plan_zones": zones}), reassigned=0)
    assert headline(first, "plan", SAY) == "Draw 2 new boundaries."
    assert "have none today: 8" in words.effects(first, "plan", SAY)[0]


def test_an_earlier_result_is_shown_by_its_schools(redrawn):
    earlier = with_plan(redrawn)
    del earlier.summary["scenarios"]["plan"]["boundaries"]
    assert boundary_plans(earlier) == []
    assert "boundary changes: 10" in " ".join(consequences(earlier, "plan", SAY))


@pytest.mark.parametrize(("goal", "gap"), [("stability", "4 students"), ("balance", "0.03 in")])
def test_the_goals_for_boundaries_speak_of_no_money(goal, gap, redrawn, capsys):
    search = {"gap": 0.025 + 1e-9, "proven_optimal": False, "stopped_by": None}
    result = with_plan(redrawn, goal=goal, search=search)
    Console("none", None).show(result)
    printed = capsys.readouterr().out
    assert f"No plan can beat plan by more than {gap}" in printed  # of 160 students
    told = [printed, *consequences(result, "plan", SAY), *words.standing(result, "plan", SAY)]
    assert not [text for text in told if "cost" in text or "USD" in text]


def test_a_trade_off_of_boundaries_has_both_curves(redrawn, tmp_path):
    curves = {"tradeoff": {"balance": ["plan"], "travel": ["plan"]}}
    result = with_plan(redrawn, rules={"redraw": True, "fill": [0.6, 0.7]})
    write_report(replace(result, summary=result.summary | curves), SAY, None, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert 'id="balance-chart"' in page
    assert 'id="travel-chart"' in page
    assert "on purpose" in page


def test_a_boundary_has_no_cracks_but_keeps_another_schools_enclave():
    # Streets of 12 m are left out between all the zones.
    cells = [(100 * x, 100 * y) for x in range(3) for y in range(3)]
    land = np.array([shapely.box(x + 6, y + 6, x + 94, y + 94) for x, y in cells])
    adjacency = find_adjacency(land, np.add(cells, 50.0), np.zeros((9, 1), int))
    dissolver = Dissolver(adjacency)
    assert dissolver.merge(np.arange(9)).equals(shapely.box(6, 6, 294, 294))
    ring = dissolver.merge(np.delete(np.arange(9), 4))
    assert len(ring.interiors) == 1
    assert not ring.intersects(land[4])


def test_a_parent_finds_a_zone_by_name_and_on_the_map(redrawn):
    need(find_browser(), "needs chromium and chromedriver on the PATH")
    from selenium.webdriver import ActionChains

    with open_browser() as page:
        page.get((redrawn.folder / "report.html").as_uri())

        def card():
            return page.find_element("id", "zone-card").text

        page.find_element("id", "find-zone").send_keys("penalo\n")
        assert f"lower East, 15 min {WEST}, 30 min changes" in card()
        assert "upper Vale, 21 min Vale, 21 min (stays the same)" in card()

        area = page.find_element("id", "boundary-map")
        x, y = json.loads(page.execute_script(OFFSET_OF_ZONE, area, 5))
        ActionChains(page).move_to_element_with_offset(area, x, y).click().perform()
        assert card().startswith("Moor")

        page.find_element("id", "find-zone").send_keys("x")
        assert page.find_element("id", "no-zone").is_displayed()
        assert page.get_log("browser") == []


OFFSET_OF_ZONE = """
arguments[0].scrollIntoView({block: "center"});
const { map, ground } = finder.map;
const middle = map.getSize().divideBy(2);
const at = map.latLngToContainerPoint(ground.zones.origin[arguments[1]]).subtract(middle);
return JSON.stringify([Math.round(at.x), Math.round(at.y)]);
"""
