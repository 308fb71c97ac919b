"""The what-if panel's edits, as changes to a plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from schoolloc_gis.errors import InputError
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import check_links, read_plan
from schoolloc_gis.study.plan_levels import planned_levels
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.spans import read_span
from schoolloc_gis.study.settings.schema import CLOSED
from schoolloc_gis.study.site_options import size_today
from schoolloc_gis.study.sites import Points

Edit = dict[str, Any]
"""What to `do` at a `site`: give it a `size`, `add` it at a `place`, let an `other` school
`receive` its students or `merge` with it, hand it a `zone`, or give it other `levels`. Sizes are
types or seats, and a zone is named by the id of its area."""
_LABEL = "Your edits"


def added_points(edits: list[Edit]) -> Points:
    """The sites that some edits add."""
    return {edit["site"]: tuple(edit["place"]) for edit in edits if edit["do"] == "add"}


def with_edits(plan: Plan, edits: list[Edit], study: Study, files: Files) -> Plan:
    """A plan after some edits, of which later ones win."""

    def position(id_: str, kind: str = "site") -> int:
        known = study.sites.ids if kind == "site" else study.areas.ids
        if id_ not in known:
            raise InputError(f"{_LABEL} name {id_}, which the study no longer has. Undo that edit.")
        return known.index(id_)

    for edit in edits:
        site = position(edit["site"])
        do = edit["do"]
        if do == "zone":
            plan = _with_area(plan, site, position(edit["zone"], "zone"), study)
            continue
        if do == "levels":
            plan = _with_span(plan, site, _span_of(edit["levels"], study), study)
            continue
        named = plan.receiving.get(site, []) if plan.shares.get(site) else []
        sizes = read_plan({edit["site"]: edit.get("size", CLOSED)}, study, files).sizes
        # A receiving school that is only resized stays one.
        is_resized = sizes[site].seats and site not in {*plan.receiving, *plan.mergers, *plan.moves}
        plan = replace(plan, sizes=plan.sizes | sizes) if is_resized else plan.edited(sizes)
        if do == "receive":
            receiving = plan.receiving | {
                site: list(dict.fromkeys([*named, position(edit["other"])]))
            }
            plan = replace(
                plan,
                receiving=receiving,
                shares=plan.shares | {site: study.settings.choice.receiving_share},
            )
        elif do == "merge":
            host = position(edit["other"])
            plan = replace(plan, mergers=plan.mergers | {site: host})
            # As in a plan file, the host takes on the levels of the school that joins it.
            span = plan.spans(study)[host] | study.sites.span[site]
            plan = _with_span(plan, host, int(span), study)
    check_links(plan, study, _LABEL)
    return plan


def _span_of(text: str, study: Study) -> int:
    read = read_span(text, study.levels) if study.levels.are_stated else None
    if read is None or not read.span:
        raise InputError(f"{_LABEL} name {text}, which the study no longer has. Undo that edit.")
    return read.span


def _with_span(plan: Plan, site: int, span: int, study: Study) -> Plan:
    """The plan with other levels at a school, for which it keeps any areas that it was handed."""
    if span == plan.spans(study)[site]:
        return plan
    levels = planned_levels(Plan(plan.sizes), plan.levels | {site: span}, study, _LABEL)
    size = size_today(study, site)
    plan = replace(plan, sizes={site: size} | plan.sizes, levels=levels)
    for area in dict.fromkeys(study.zone_area[plan.zones.get(site, [])].tolist()):
        plan = _with_area(plan, site, area, study)
    return plan


def _with_area(plan: Plan, site: int, area: int, study: Study) -> Plan:
    """The plan with an area handed to a school, for the levels that it offers.

    A school that shares a level with it gives up the whole area, as a plan file cannot name a part.
    """
    spans = plan.spans(study)
    is_in_area = study.zone_area == area
    zones = {
        own: [zone for zone in some if not (is_in_area[zone] and spans[own] & spans[site])]
        for own, some in plan.zones.items()
    }
    taken = np.flatnonzero(is_in_area & offers(spans[site], study.zone_level)).tolist()
    zones[site] = [*zones.get(site, []), *taken]
    return replace(plan, zones={own: some for own, some in zones.items() if some})
