"""Heights from rasters, on invented ones."""

import tracemalloc

import numpy as np
import pytest

import schoolloc_gis
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.readers import rasters
from schoolloc_gis.travel.roads.elevation import sample_heights
from tests.study.test_population import write_raster
from tests.support import FAULTS, ORIGIN, UTM


def test_undeclared_voids_are_no_cliffs():
    table = schoolloc_gis.matrix(FAULTS / "elevation_voids")
    assert table.set_index(["zone", "site"])["minutes"]["Z0", "B"] == pytest.approx(40, abs=0.1)
    assert "has no height for" in " ".join(table.attrs["warnings"])


def test_only_the_cells_under_the_roads_are_read():
    corners = np.array([[100, 100], [29_900, 29_900]])
    with rasters.open_raster(FAULTS / "huge_elevation" / "heights.tif") as raster:
        xy = raster.bounds[:2] + corners
    tracemalloc.start()
    found = sample_heights(FAULTS / "huge_elevation" / "heights.tif", xy, 32632, Findings())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(found).all()
    assert peak < 50e6


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("ft", 0.3048)])
def test_a_slope_is_read_in_parts_with_its_scale(unit, metres, tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "_CELLS_AT_ONCE", 60)
    row, column = np.indices((20, 20))
    band = {"scales": [0.5], "offsets": [100], "units": [unit]}
    write_raster(tmp_path / "h.tif", 3 * column + (19 - row), dtype="int16", **band)
    xy = np.random.default_rng(0).uniform(50, 1950, (200, 2))
    found = sample_heights(tmp_path / "h.tif", ORIGIN + xy, UTM, Findings())
    assert found == pytest.approx(metres * (100 + 0.5 * (xy / 100 - 0.5) @ (3, 1)))
