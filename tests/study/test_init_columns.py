"""`init` finds ids, rolls, statuses and sectors in other languages, or lists what may hold them."""

import tomllib

import pandas as pd
import pytest

import schoolloc_gis
from tests.support import FAULTS, prepared

ZONES = FAULTS / "register_roll_not_found" / "zones.csv"


def guessed(folder, **columns):
    """The study for three schools with some columns: its path, its text and its `[schools]`."""
    place = {"id": ["a", "b", "c"], "lon": [10.0, 10.01, 10.02], "lat": 50.0}
    pd.DataFrame(place | columns).to_csv(folder / "schools.csv", index=False)
    path = schoolloc_gis.init(folder, zones=ZONES, schools=folder / "schools.csv")
    text = path.read_text(encoding="utf-8")
    return path, text, tomllib.loads(text)["schools"]


def sites_of(fault, folder):
    schools = FAULTS / fault / "schools.csv"
    return prepared(schoolloc_gis.init(folder, zones=ZONES, schools=schools)).study.sites


def test_a_long_number_is_an_id(tmp_path):
    path = schoolloc_gis.init(tmp_path, zones=FAULTS / "init_numeric_id" / "zones.csv")
    assert tomllib.loads(path.read_text(encoding="utf-8"))["zones"]["id"] == "block_of_residence"
    assert schoolloc_gis.check(path).totals["students"] == 31


def test_a_german_register(tmp_path):
    sites = sites_of("register_roll_not_found", tmp_path)
    assert (sites.ids, sites.enrolment.tolist()) == (["1", "2"], [130, 70])


def test_a_brazilian_register(tmp_path):
    sites = sites_of("register_closed_in_words", tmp_path)
    assert (sites.ids, sites.is_locked.tolist()) == (["1001", "1003"], [False, True])


@pytest.mark.parametrize("name", ["total", "Liczba uczniów", "QT_MAT_BAS", "Nombre d'élèves"])
def test_rolls_under_other_names(name, tmp_path):
    assert guessed(tmp_path, staff=9, **{name: [130, 70, 20]})[2]["enrolment"] == name


def test_an_unknown_roll_must_be_filled_in(tmp_path):
    path, text, _ = guessed(tmp_path, Bestand=[130, 70, 20], Baujahr=[1960, 1971, 1999])
    assert "FILL IN: no column looks like a roll. Numbers are in Bestand (130, 70, 20)\n" in text
    assert "no column 'enrolment'" in schoolloc_gis.check(path).problems[0]


@pytest.mark.parametrize(
    ("columns", "kept"),
    [
        ({"Data likwidacji": ["", "31.08.2019", "31.08.2150"]}, ["", "31.08.2150"]),
        ({"Betrieb": ["aktiv", "geschlossen", "aktiv"]}, ["aktiv"]),
        ({"admissions": ["open", "closed", "open"]}, None),
        ({"street": ["Ferme Road", "High Street", "Mill Lane"]}, None),
    ],
)
def test_closed_schools_by_values_and_dates(columns, kept, tmp_path):
    schools = guessed(tmp_path, roll=50, **columns)[2]
    assert schools.get("filter") == (kept and dict.fromkeys(columns, kept))


def test_columns_that_may_hold_a_status_or_sector_are_listed(tmp_path):
    text = guessed(tmp_path, roll=50, tila=["toimii", "lakkautettu", "toimii"])[1]
    assert "#   tila: 1 'lakkautettu', 2 'toimii'" in text


def test_columns_that_may_hold_ids_are_listed(tmp_path):
    pd.read_csv(ZONES).assign(id=[7, 31]).rename(columns={"id": "ruutu"}).to_csv(
        tmp_path / "zones.csv", index=False
    )
    text = schoolloc_gis.init(tmp_path, zones=tmp_path / "zones.csv").read_text(encoding="utf-8")
    assert "CHECK if the ids are in ruutu (7, 31)" in text
