"""A prediction of a change that really happened, scored beside simple rules."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio, sum_by
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import PairValues
from schoolloc_gis.study.observed import flows_by_area, overlap

_AFFECTED_SHARE = 0.2  # a zone is affected if this share of its students lose their school
_NEARBY_METRES = 2_000
_LEAST_RANGE = 1e-6  # in students: changes that vary less have no correlation


def predictions(outcome: Outcome, before: PairValues) -> dict[str, PairValues]:
    """The flows after a plan, by the model and by each simple rule.

    Under the rules, only those move whose school closes or drops their level. `nearest_school`
    sends them to their zone's nearest with that level. `old_shares` spreads them like the zone's
    other students, if it has any.

    Args:
        outcome: The solved plan.
        before: The flows before it.
    """
    is_open = outcome.layout > 0
    zone_count = len(outcome.study.zones.ids)
    matrix = outcome.case.matrix
    trips = matrix.rows(_may_attend(outcome, matrix.zone, matrix.site))
    nearest = trips.quickest_sites(is_open, zone_count)
    reached = np.flatnonzero(nearest >= 0)
    kept = np.where(_may_attend(outcome, before.zone, before.site), before.value, 0.0)
    staying = sum_by(before.zone, kept, zone_count)
    moving = sum_by(before.zone, before.value - kept, zone_count)

    def with_nearest(flows: Floats, sent: Floats) -> PairValues:
        """Some flows on the pairs of `before`, and by zone the students sent to its nearest."""
        return PairValues(
            zone=np.concatenate([before.zone, reached]),
            site=np.concatenate([before.site, nearest[reached]]),
            value=np.concatenate([flows, sent[reached]]),
        )

    growth = ratio(staying + moving, staying, 0.0)
    return {
        "model": outcome.flows,
        "no_change": before,
        "nearest_school": with_nearest(kept, moving),
        "old_shares": with_nearest(kept * growth[before.zone], np.where(staying == 0, moving, 0.0)),
    }


def score_on_flows(outcome: Outcome, before: PairValues, counted: PairValues) -> dict[str, Any]:
    """The overlap with later flows: in all zones, in those that lost a school, and in the rest.

    Args:
        outcome: The solved plan.
        before: The flows before it.
        counted: The flows that were counted after it, by area.
    """
    study = outcome.study
    area = study.zone_area[before.zone]
    area_count = len(study.areas.ids)
    displaced = np.where(_may_attend(outcome, before.zone, before.site), 0.0, before.value)
    students = sum_by(area, before.value, area_count)
    displaced_share = ratio(sum_by(area, displaced, area_count), students, 0.0)
    is_affected = displaced_share[counted.zone] >= _AFFECTED_SHARE
    by_zone = predictions(outcome, before)
    predicted = {rule: flows_by_area(flows, study) for rule, flows in by_zone.items()}
    scores = {}
    for name, rows in (
        ("all_zones", np.ones(len(is_affected), bool)),
        ("affected_zones", is_affected),
        ("other_zones", ~is_affected),
    ):
        if rows.any():
            part = PairValues(counted.zone[rows], counted.site[rows], counted.value[rows])
            scores[name] = {
                "zones": len(np.unique(part.zone)),
                "students": part.value.sum(),
                "overlap": {rule: overlap(part, flows) for rule, flows in predicted.items()},
            }
    return scores


def score_on_rolls(outcome: Outcome, before: PairValues, counted: Floats) -> dict[str, Any]:
    """The error in each school's change of roll: for all, and for those near a change.

    Args:
        outcome: The solved plan.
        before: The flows before it.
        counted: By site: its roll after the plan, or NaN.
    """
    sites = outcome.before.study.sites
    layout = outcome.layout
    modelled = sum_by(before.site, before.value, len(layout))
    real_change = counted - np.where(np.isnan(sites.enrolment), modelled, sites.enrolment)
    changes = {
        rule: sum_by(flows.site, flows.value, len(layout)) - modelled
        for rule, flows in predictions(outcome, before).items()
    }
    changes["model"] = outcome.state.enrolment - outcome.before.state.enrolment
    is_known = (layout > 0) & ~np.isnan(real_change)
    is_nearby = is_known & _near_a_change(sites.xy, outcome.before.spans != outcome.spans)
    scores = {}
    for name, schools in (("all_schools", is_known), ("nearby_schools", is_nearby)):
        if schools.any():
            real = real_change[schools]
            predicted = {rule: change[schools] for rule, change in changes.items()}
            scores[name] = {
                "schools": len(real),
                "mean_error": {rule: np.abs(own - real).mean() for rule, own in predicted.items()},
                "correlation": {rule: _correlation(own, real) for rule, own in predicted.items()},
            }
    return scores


def _may_attend(outcome: Outcome, zone: Ints, site: Ints) -> Bools:
    """For each zone and site: whether a school there has the zone's level under the plan."""
    return offers(outcome.spans[site], outcome.study.zone_level[zone])


def _near_a_change(xy: Floats, is_changed: Bools) -> Bools:
    """By site: whether a school near it opens, closes or changes its levels."""
    has_position = ~np.isnan(xy[:, 0])
    is_changed = is_changed & has_position
    if not is_changed.any():
        return np.zeros(len(xy), bool)
    metres, _ = KDTree(xy[is_changed]).query(np.nan_to_num(xy))
    return has_position & (metres <= _NEARBY_METRES)


def _correlation(predicted: Floats, real: Floats) -> float | None:
    if min(np.ptp(predicted), np.ptp(real)) > _LEAST_RANGE:
        return float(np.corrcoef(predicted, real)[0, 1])
    return None
