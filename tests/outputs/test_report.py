"""The report in real Chromium, with the network blocked."""

import json

import pytest

import schoolloc_gis
from tests.browser import find_browser, open_browser
from tests.support import CASES, HOSTILE, need


@pytest.fixture(scope="module")
def browser():
    need(find_browser(), "needs chromium and chromedriver on the PATH")
    with open_browser() as browser:
        yield browser


@pytest.fixture
def page(browser, result):
    browser.get((result.folder / "report.html").as_uri())
    yield browser
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = [
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    ]
    assert {url.rpartition("/")[2] for url in urls if not url.startswith(("data:", "chrome"))} == {
        "report.html"
    }


def shown(page, selector):
    (element,) = [
        element
        for element in page.find_elements("css selector", selector)
        if element.is_displayed()
    ]
    return element


def test_switching_scenario_and_clicking_a_school_show_the_summarys_numbers(page, result):
    assert shown(page, ".headline").text.startswith("Close 3 schools")
    for name in ("free", "baseline", "few_closures"):
        plan = result.summary["scenarios"][name]
        page.find_element("css selector", f"#scenario option[value={name}]").click()
        assert shown(page, ".tiles [data-figure=cost]").text == f"{plan['cost']:,.0f}"
        assert (
            shown(page, ".tiles [data-figure=mean_minutes]").text == f"{plan['mean_minutes']:.1f}"
        )
        assert (
            len(page.find_elements("css selector", "#map_after .school polygon"))
            == plan["open_schools"]
        )
        id_, school = max(plan["schools"].items(), key=lambda item: item[1]["enrolment"])
        marker = page.find_element("css selector", f"#map_after [data-site={id_}]")
        page.execute_script("arguments[0].scrollIntoView({block: 'center'})", marker)
        marker.click()
        card = page.find_elements("css selector", "#map_after .leaflet-popup-content")[-1]
        assert (
            card.find_element("css selector", "[data-figure=enrolment]").get_attribute(
                "textContent"
            )
            == f"{school['enrolment']:.0f}"
        )
        assert (
            card.find_element("css selector", "strong").get_attribute("textContent")
            == f"{HOSTILE} {id_}"
        )


def test_hostile_names_show_as_typed(page):
    assert page.title == shown(page, "h1").text == HOSTILE
    assert HOSTILE in shown(page, "table.actions").text
    assert page.find_elements("css selector", "img") == []


def test_it_fits_a_phone(page):
    page.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride",
        {"width": 360, "height": 700, "deviceScaleFactor": 2, "mobile": True},
    )
    try:
        page.refresh()
        assert page.execute_script("return document.documentElement.scrollWidth") <= 360
    finally:
        page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_choosing_a_point_of_the_trade_off_shows_its_map(page, tmp_path):
    plans = schoolloc_gis.tradeoff(
        CASES / "nine_zones_multigrade", tmp_path, language="es"
    ).summary["scenarios"]
    page.get((tmp_path / "report.html").as_uri())
    page.find_element("css selector", "#closures-chart [data-choose=closures_2]").click()
    assert shown(page, "#title_after").text == "2 cierres"
    assert (
        len(page.find_elements("css selector", "#map_after .school polygon"))
        == plans["closures_2"]["open_schools"]
    )
