"""The report in real Chromium, with the network blocked."""

import base64
import json
import re

import pytest
from selenium.webdriver.support.wait import WebDriverWait

import schoolloc_gis
from tests.browser import find_browser, open_browser
from tests.support import CASES, HOSTILE, edit_study, need, points, real_data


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
    """The one such element that is displayed. A map is drawn a moment after its box opens."""

    def displayed(page):
        return [own for own in page.find_elements("css selector", selector) if own.is_displayed()]

    (element,) = WebDriverWait(page, 10).until(displayed)
    return element


def click(page, selector):
    element = shown(page, selector)
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    element.click()


def figure(page, key):
    """A tile's figure. Money is in millions."""
    return float(shown(page, f".tiles [data-figure={key}]").text.replace(",", "").split()[0])


def test_switching_scenario_and_clicking_a_school_show_the_summarys_numbers(page, result):
    assert shown(page, ".headline").text.startswith("Close 3 schools")
    today = result.summary["scenarios"]["baseline"]["cost"]
    click(page, "#explore summary")
    for name in ("free", "baseline", "few_closures"):
        plan = result.summary["scenarios"][name]
        page.find_element("css selector", f"#scenario option[value={name}]").click()
        millions = (today - plan["cost"] or today) / 1e3  # the sample counts in thousands
        assert figure(page, "cost") == pytest.approx(millions, rel=0.005)
        assert figure(page, "mean_minutes") == round(plan["mean_minutes"], 1)
        changed = result.layers[f"{name}_schools"].query("action not in ('keep', 'unused')")
        assert len(page.find_elements("css selector", "#map .school")) == len(changed)
    for school in changed.itertuples():
        click(page, f"#map [data-site={school.id}] svg")
        card = page.find_elements("css selector", "#map .leaflet-popup-content")[-1]
        title, *cells = (
            each.get_attribute("textContent")
            for each in card.find_elements("css selector", "strong, td")
        )
        assert title == f"{HOSTILE} {school.id}"
        assert f"{school.enrolment or school.enrolment_before:.0f}" in cells
        page.execute_script("explorer.map.closePopup()")
        page.refresh()
        click(page, "#explore summary")


def test_all_schools_can_be_sorted_and_searched(page, result):
    def column(number):
        cells = page.find_elements("css selector", f"#schools tbody tr > :nth-child({number})")
        return [cell.text for cell in cells]

    schools = result.layers["few_closures_schools"].query("action != 'unused'")
    click(page, "#all-rows")
    for is_rising in (False, True):
        click(page, "#schools thead th:nth-child(5)")
        assert column(5) == [
            f"{n:.0f}" for n in schools["enrolment"].sort_values(ascending=is_rising)
        ]
    last = schools["id"].iloc[-1]
    shown(page, "#find-school").send_keys(f"hÍggins {last}")
    assert column(1) == [f"{HOSTILE} {last}"]


COVERED = """
const shared = (a, b) => Math.min(
  Math.min(a.right, b.right) - Math.max(a.left, b.left),
  Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top));
return [...document.querySelectorAll(".sheet")].flatMap((sheet) => {
  const boxes = (selector) =>
    [...sheet.querySelectorAll(selector)].map((node) => [node, node.getBoundingClientRect()]);
  return boxes(".change, .change-name").flatMap(([node, box]) => boxes(".change, text")
    .filter(([other, its]) => other !== node && shared(box, its) > 1)
    .map(([other]) => [node.outerHTML, other.outerHTML]));
});
"""


@pytest.mark.parametrize("area", ["one address", "rutland"])
def test_no_changes_symbol_or_name_is_covered(area, browser, tmp_path):
    if area == "rutland":
        study, layers = real_data(area) / "study.toml", {}
    else:
        study = edit_study(tmp_path / "study.toml", schools={"fit_rolls": False})
        places = {f"s{n}": (40 * (n // 2), 0) for n in range(12)} | {"far": (9000, 6000)}
        names = [f"Saint Bartholomew's Primary School {id_}" for id_ in places]
        layers = {
            "zones": points({"town": (0, 300), "farms": (9000, 5000)}, students=[300, 50]),
            "schools": points(places, name=names, capacity=200),
        }
    schools = schoolloc_gis.evaluate(study, **layers).layers["baseline_schools"]
    ids = schools.query("capacity > 0")["id"].tolist()[-10:]
    plan = {id_: "closed" if k % 3 else 600 for k, id_ in enumerate(ids)}
    schoolloc_gis.evaluate(study, tmp_path / "out", plan=plan, **layers)
    for file in ("report.html", "briefs/plan.html"):
        browser.get((tmp_path / "out" / file).as_uri())
        texts = [each.text for each in browser.find_elements("css selector", ".change-name")]
        assert {text.split()[0] for text in texts if text} == {str(n) for n in range(1, 11)}
        assert len(browser.find_elements("css selector", ".change")) >= 10
        assert browser.execute_script(COVERED) == []
    browser.get_log("performance")


@pytest.mark.parametrize("inches", [(8.27, 11.69), (8.5, 11)], ids=["A4", "Letter"])
def test_each_brief_prints_on_one_page(inches, browser, result):
    browser.get((result.folder / "briefs" / "free.html").as_uri())
    size = dict(zip(("paperWidth", "paperHeight"), inches, strict=True))
    pdf = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", size)["data"])
    changed = result.layers["free_schools"].query("action not in ('keep', 'unused')")
    assert len(re.findall(rb"/Type /Page\b", pdf)) == len(changed) > 3
    browser.get_log("performance")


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


def test_choosing_a_point_of_the_trade_off_shows_its_plan(page, tmp_path):
    plans = schoolloc_gis.tradeoff(
        CASES / "nine_zones_multigrade", tmp_path, language="es"
    ).summary["scenarios"]
    page.get((tmp_path / "report.html").as_uri())
    page.find_element("css selector", "#closures-chart [data-choose=closures_2]").click()
    changes = plans["closures_2"]["actions"]
    assert shown(page, ".headline").text.startswith("Cerrar 2 escuelas")
    assert figure(page, "open_schools") == plans["closures_2"]["open_schools"]
    assert changes["close"] == 2
