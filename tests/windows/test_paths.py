"""Names and paths that Windows treats differently."""

import geopandas as gpd
import pytest
import shapely

from schoolloc_gis import InputError
from schoolloc_gis.batches.listing import list_jobs
from schoolloc_gis.findings import Findings
from schoolloc_gis.outputs import windows_files
from schoolloc_gis.outputs.gis_files import read_geopackage, write_layer
from schoolloc_gis.outputs.safe_folder import claim_folder, is_complete, replacing_file
from schoolloc_gis.study.readers.files import Files, hash_input
from schoolloc_gis.study.readers.gdal_paths import plain_path
from schoolloc_gis.study.settings.sources import TableSource
from tests.windows.support import NAME, needs_windows

LAYER = gpd.GeoDataFrame({"name": [NAME]}, geometry=[shapely.Point(1, 2)], crs=4326)


def write_result(out, name, text):
    with claim_folder(out) as folder, folder.replacing() as draft:
        (draft / name).write_text(text)


@needs_windows
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".parquet"])
@pytest.mark.parametrize("folder", [NAME, "a!b;c #1 100%"])
def test_layers_are_read_under_any_name(tmp_path, folder, suffix):
    path = tmp_path / folder / f"{NAME}{suffix}"
    path.parent.mkdir()
    if suffix == ".parquet":
        LAYER.to_parquet(path)
    else:
        LAYER.to_file(path, encoding="utf-8")
    source = TableSource(path=f"{folder}\\{path.name}")
    assert Files(tmp_path, Findings()).open(source, "[zones]").text("name").tolist() == [NAME]


@needs_windows
def test_a_shapefile_named_in_another_case_has_the_same_hash(tmp_path):
    LAYER.to_file(tmp_path / "roads.shp", encoding="utf-8")
    assert hash_input(tmp_path / "Roads.SHP") == hash_input(tmp_path / "roads.shp")


def test_a_scenario_whose_name_changes_only_in_case_replaces_its_file(tmp_path):
    write_result(tmp_path, "Free.csv", "old")
    write_result(tmp_path, "free.csv", "new")
    assert [(file.name, file.read_text()) for file in tmp_path.glob("*.csv")] == [
        ("free.csv", "new")
    ]
    assert is_complete(tmp_path)


@needs_windows
@pytest.mark.parametrize("name", ["nul", "CON", "aux.csv", "run:2", "why?", 'out"', "out ", "v1."])
def test_a_name_that_windows_forbids_is_refused_with_the_reason(tmp_path, name):
    for write, path in [(claim_folder, f"{name}/2030"), (replacing_file, name)]:
        with pytest.raises(InputError, match="Windows does not allow"), write(tmp_path / path):
            pass
    assert not list(tmp_path.iterdir())


def test_the_studies_of_a_batch_get_folders_that_windows_allows():
    names = ["con", "aux.2030", "COM¹", "x" * 79 + ".y", "batch.csv", "console"]
    jobs = list_jobs([f"missing/{name}.toml" for name in names], None, None, {}, {}, [])
    assert [job.name.partition("_")[0] for job in jobs] == [
        "con", "aux", "COM¹", "x" * 79, "batch", "console",
    ]  # fmt: skip
    assert ["_" in job.name for job in jobs] == [True, True, True, False, True, False]


@needs_windows
def test_a_path_with_no_room_for_results_is_refused_unless_long_paths_are_on(tmp_path, monkeypatch):
    out = tmp_path / ("x" * (200 - len(str(tmp_path))))
    monkeypatch.setattr(windows_files, "_allows_long_paths", lambda: False)
    for write, path in [(claim_folder, out), (replacing_file, out / f"{'y' * 50}.csv")]:
        with pytest.raises(InputError, match="too long for Windows"), write(path):
            pass
    monkeypatch.setattr(windows_files, "_allows_long_paths", lambda: True)
    with claim_folder(out) as folder, folder.replacing() as draft:
        write_layer(LAYER, draft / "results.gpkg", "schools")
    assert read_geopackage(out / "results.gpkg")["schools"]["name"].tolist() == [NAME]


@needs_windows
def test_a_network_path_that_gdal_would_misread_is_refused(tmp_path):
    # This form of a local path has no drive letter at its start, as a network path has none.
    path = type(tmp_path)(f"//?/{tmp_path}/a!b/zones.gpkg")
    with pytest.raises(InputError, match="drive letter"), plain_path(path):
        pass
