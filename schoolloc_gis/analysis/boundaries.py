"""What there is to say about a plan's attendance boundaries. docs/outputs.md has the keys."""

from typing import Any

import numpy as np

from schoolloc_gis.arrays import Ints, ratio, sum_by
from schoolloc_gis.choice.market import attending
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem import zoning
from schoolloc_gis.study.model import Study


def summarise_boundaries(outcome: Outcome) -> dict[str, Any]:
    """The summary's `reassigned` and `boundaries`, in a study that has any."""
    study = outcome.study
    if study.zoned_site is None:
        return {}
    zoned = outcome.state.zoned
    site_count = len(study.sites.ids)
    rules = outcome.case.boundary_rules
    has_boundary = np.isin(np.arange(site_count), zoned)
    counts = has_boundary if rules is None else rules.is_redrawn & (outcome.layout > 0)
    fill = ratio(outcome.state.enrolment, outcome.seats)
    students = attending(outcome.market).sum(axis=1)
    is_moved = zoned != study.zoned_site

    def by_school(school: Ints, values: np.ndarray) -> np.ndarray:
        return sum_by(school + 1, values, site_count + 1)[1:]

    columns = {
        "fill": fill,
        "is_redrawn": counts,
        "zoned_students": by_school(zoned, students),
        "gained": by_school(zoned, students * is_moved),
        "lost": by_school(study.zoned_site, students * is_moved),
        "pieces": zoning.count_pieces(study, zoned).max(axis=1),
        "compactness": zoning.compactness(study, zoned),
    }
    needs = zoning.need_names(study)
    shares = zoning.school_need_shares(study, outcome.market, outcome.group_flows)
    usual = zoning.district_need_shares(study, outcome.market)
    listed = np.flatnonzero(
        has_boundary | counts | np.isin(np.arange(site_count), study.zoned_site)
    )
    is_split = zoning.split_feeders(study, zoned)
    return {
        "reassigned": outcome.metrics[metric.REASSIGNED],
        "boundaries": {
            "is_strict": bool(study.settings.boundaries and study.settings.boundaries.strict),
            "reassignment_minutes": outcome.problem.yardstick.reassignment_minutes,
            "zones_changed": len(np.unique(study.zone_area[is_moved])),
            "schools_counted": int(counts.sum()),
            "least_fill": fill[counts].min() if counts.any() else None,
            "most_fill": fill[counts].max() if counts.any() else None,
            "imbalance": zoning.imbalance(study, zoned, fill, counts),
            "need_shares": dict(zip(needs, usual.tolist(), strict=True)),
            "schools": {
                study.sites.ids[site]: {
                    name: values[site].item() for name, values in columns.items()
                }
                | {"need_shares": dict(zip(needs, shares[:, site].tolist(), strict=True))}
                for site in listed
            },
            "split_feeders": [study.sites.ids[site] for site in np.flatnonzero(is_split)],
            "feeders": _feeders(study, zoned),
        },
    }


def _feeders(study: Study, zoned: Ints) -> list[dict[str, Any]]:
    """Each way from one school to another of the next level, by the zones' boundaries."""
    ids = study.sites.ids
    rows = []
    for band, flows in zip(study.levels.bands, zoning.feeder_flows(study, zoned), strict=False):
        entries = flows.tocoo()
        shares = entries.data / flows.sum(axis=1)[entries.row]
        rows += [
            {
                "level": study.levels.band_label(band),
                "from_site": ids[lower],
                "to_site": ids[upper],
                "students": students,
                "share": share,
            }
            for lower, upper, students, share in zip(
                entries.row, entries.col, entries.data, shares, strict=True
            )
            if lower != upper or share < 1
        ]
    return rows
