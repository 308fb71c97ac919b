import shutil

import pytest

import schoolloc_gis
from tests.support import HOSTILE, edit_csv, edit_study


@pytest.fixture(scope="session")
def result(rural, tmp_path_factory):
    """A run of the rural sample with hostile names, and all its outputs."""
    folder = shutil.copytree(rural.parent, tmp_path_factory.mktemp("hostile") / "Ñuble 2")
    edit_csv(
        folder / "schools.csv",
        lambda table: table.assign(name=[f"{HOSTILE} {id_}" for id_ in table["id"]]),
    )
    scenarios = {"few_closures": {"max_closures": 3}, "free": {}}
    study = edit_study(
        folder / "study.toml",
        name=HOSTILE,
        scenarios=scenarios,
        search={"effort": 0.1},
        robustness={"draws": 2},
        output={"formats": ["shp", "geojson"]},
    )
    return schoolloc_gis.run(study, folder / "out")
