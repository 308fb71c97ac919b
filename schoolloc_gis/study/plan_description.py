"""A plan's links between schools and zones, written as the cells of a plan file."""

from collections import defaultdict
from typing import Any

import numpy as np

from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan

PLACE_COLUMNS = ("new_lon", "new_lat")
"""The columns of a plan file that say where a new site is."""


def describe_links(plan: Plan, study: Study) -> dict[str, Any]:
    """A plan's designations, mergers and moves as `links`: by id, its columns in a plan file."""
    ids = study.sites.ids
    links = defaultdict[str, dict[str, Any]](dict)
    for site, others in plan.receiving.items():
        links[ids[site]] |= {
            "receiving": ";".join(ids[j] for j in others),
            "receiving_share": plan.shares[site],
        }
    for name, own in (("merge_into", plan.mergers), ("move_to", plan.moves)):
        for site, other in own.items():
            links[ids[site]][name] = ids[other]
    spans = plan.spans(study)
    for site, zones in plan.zones.items():
        links[ids[site]]["takes_zones"] = ";".join(_zone_ids(zones, spans[site], study))
    for id_, place in study.settings.candidates.points.items():
        links[id_] |= dict(zip(PLACE_COLUMNS, place, strict=True))
    return {"links": dict(links)} if links else {}


def _zone_ids(zones: list[int], span: int, study: Study) -> list[str]:
    """The ids of some zones' areas, or their own where a school takes only some of its levels."""
    area = study.zone_area[zones]
    offered = offers(span, study.levels.bands).sum()
    is_whole = np.bincount(area)[area] >= offered
    ids = [
        study.areas.ids[own] if whole else study.zones.ids[zone]
        for zone, own, whole in zip(zones, area, is_whole, strict=True)
    ]
    return list(dict.fromkeys(ids))
