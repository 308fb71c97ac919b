"""Placing symbols and labels, fonts, colours, and who moves where."""

import shutil
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import schoolloc_gis
from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.maps import lettering
from schoolloc_gis.outputs.maps.placing import FAR, Room, spread
from tests.support import need, planning_study, points


@pytest.mark.parametrize("seed", range(5))
def test_crowded_symbols_and_their_labels_end_apart_and_in_the_frame(seed):
    rng = np.random.default_rng(seed)
    homes, reach = rng.normal(40, 15, (25, 2)).round(-1).clip(0, 300), rng.uniform(3, 6, 25)
    at, room = spread(homes, reach, 300, 300), Room(300, 300)
    boxes = list(np.hstack([at - reach[:, None], at + reach[:, None]]))
    room.take(np.array(boxes))
    boxes += [room.find(at[k], reach[k], np.array([30, 9]), FAR)[0] for k in range(25)]
    assert 0 <= np.min(boxes) < np.max(boxes) <= 300
    for a, b in combinations(boxes, 2):
        assert (np.minimum(a[2:], b[2:]) <= np.maximum(a[:2], b[:2])).any()


def test_a_font_is_found_for_letters_that_ours_lacks():
    assert lettering.fallback_fonts(["Ñuble", "Київ"]) == []
    (font,) = need(lettering.fallback_fonts(["小学校"]), "needs a font with Chinese letters")
    assert ord("学") in lettering.FT2Font(font).get_charmap()


def test_losses_and_fullness_darken_in_grey_print_too():
    def greys(colours):
        return [np.dot(to_rgb(colour), (0.299, 0.587, 0.114)) for colour in colours]

    assert (np.diff(greys(symbols.FULLNESS.colours)) < -0.15).all()
    shades = greys(symbols.WELFARE_CHANGE.colours)
    neutral = int(np.argmax(shades))
    assert (np.diff(shades[: neutral + 1]) > 0.05).all()
    assert shades[0] < min(shades[neutral:]) - 0.05


def test_displaced_students_are_traced_to_their_new_schools(tmp_path):
    study = planning_study(
        tmp_path,
        {"id": ["east", "west"], "students": [60, 40]},
        {"id": ["mid", "E", "W"], "capacity": 500},
        [("east", "mid", 5), ("west", "mid", 5), ("east", "E", 5), ("west", "W", 5)],
    )
    moves = schoolloc_gis.evaluate(study, plan={"mid": "closed"}).layers["plan_moves"]
    assert moves.set_index("to_site")["students"].to_dict() == pytest.approx({"E": 30, "W": 20})
    assert set(moves["from_site"]) == {"mid"}


def test_place_names_come_from_the_roads_file(tmp_path):
    (tmp_path / "roads.osm").write_text(
        """<osm version="0.6">
        <node id="1" lat="45.1535" lon="3.0"/><node id="2" lat="45.1535" lon="3.02"/>
        <node id="3" lat="45.156" lon="3.01"><tag k="place" v="village"/>
        <tag k="name" v="Ségur &amp; Villas"/></node>
        <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way></osm>""",
        encoding="utf-8",
    )
    schoolloc_gis.evaluate(
        {"travel": {"roads": str(tmp_path / "roads.osm")}},
        tmp_path / "out",
        zones=points({"z": (0, 0)}, students=50),
        schools=points({"s": (1500, 0)}, capacity=100),
    )
    assert "Ségur &amp; Villas" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_papers_style_and_all_trips_stay_available(result, tmp_path):
    folder, pages = shutil.copytree(result.folder, tmp_path / "out"), []
    for options in ({}, {"map_style": "paper"}, {"all_trips": True}):
        if options:
            schoolloc_gis.report(folder, **{"map_style": "changes", "formats": []} | options)
        page = (folder / "report.html").read_text(encoding="utf-8")
        pages.append(('change-name"' in page, f'stroke="{symbols.FLOW}"' in page))
    assert pages == [(True, False), (False, True), (True, True)]
