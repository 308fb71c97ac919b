"""A prediction of a change that really happened, scored beside simple rules."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio, sum_by
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.model import PairValues
from schoolloc_gis.study.observed import overlap

_AFFECTED_SHARE = 0.2
_NEARBY_METRES = 2_000


def predictions(outcome: Outcome, before: PairValues) -> dict[str, PairValues]:
    """The flows after a plan, by the model and by each simple rule, given those before it.

    Under `nearest_school` only the closed schools' students move. Under `old_shares` they spread as
    the rest of their zone does, or go to its nearest school if there is no such rest.
    """
    is_open = outcome.layout > 0
    zones = len(outcome.study.zones.ids)
    nearest = outcome.case.matrix.quickest_sites(is_open, zones)
    stays = is_open[before.site]
    zone = np.flatnonzero(nearest >= 0)
    nearest = nearest[nearest >= 0]
    moving, staying = (sum_by(before.zone, before.value * part, zones) for part in (~stays, stays))

    def with_nearest(kept: Floats, sent: Floats) -> PairValues:
        parts = (before.zone, zone), (before.site, nearest), (kept * stays, sent[zone])
        return PairValues(*map(np.concatenate, parts))

    spread = before.value * ratio(staying + moving, staying, 0.0)[before.zone]
    return {
        "model": outcome.flows,
        "no_change": before,
        "nearest_school": with_nearest(before.value, moving),
        "old_shares": with_nearest(spread, moving * (staying == 0)),
    }


def score_on_flows(outcome: Outcome, before: PairValues, counted: PairValues) -> dict[str, Any]:
    """The overlap with later flows: in all zones, in those that lost a school, and in the rest."""
    zones = len(outcome.study.zones.ids)
    is_closed = outcome.layout[before.site] == 0
    lost = ratio(
        sum_by(before.zone, before.value * is_closed, zones),
        sum_by(before.zone, before.value, zones),
        0.0,
    )
    is_affected = lost[counted.zone] >= _AFFECTED_SHARE
    predicted = predictions(outcome, before)
    scores = {}
    for name, rows in (
        ("all_zones", np.ones(len(is_affected), bool)),
        ("affected_zones", is_affected),
        ("other_zones", ~is_affected),
    ):
        if rows.any():
            some = PairValues(counted.zone[rows], counted.site[rows], counted.value[rows])
            scores[name] = {
                "zones": len(np.unique(some.zone)),
                "students": some.value.sum(),
                "overlap": {rule: overlap(some, flows) for rule, flows in predicted.items()},
            }
    return scores


def score_on_rolls(outcome: Outcome, before: PairValues, counted: Floats) -> dict[str, Any]:
    """The error in each school's change of roll: for all, and for those near a change."""
    sites = outcome.before.study.sites
    layout = outcome.layout
    modelled = sum_by(before.site, before.value, len(layout))
    real = counted - np.where(np.isnan(sites.enrolment), modelled, sites.enrolment)
    changes = {
        rule: sum_by(flows.site, flows.value, len(layout)) - modelled
        for rule, flows in predictions(outcome, before).items()
    }
    changes["model"] = outcome.state.enrolment - outcome.before.state.enrolment
    is_known = (layout > 0) & ~np.isnan(real)
    scores = {}
    for name, among in (
        ("all_schools", is_known),
        ("nearby_schools", is_known & _near_a_change(sites.xy, sites.today, layout)),
    ):
        if among.any():
            scores[name] = {
                "schools": int(among.sum()),
                "mean_error": {
                    rule: np.abs(change - real)[among].mean() for rule, change in changes.items()
                },
                "correlation": {
                    rule: _correlation(change[among], real[among])
                    for rule, change in changes.items()
                },
            }
    return scores


def _near_a_change(xy: Floats, today: Ints, layout: Ints) -> Bools:
    is_placed = ~np.isnan(xy[:, 0])
    changed = ((today > 0) != (layout > 0)) & is_placed
    if not changed.any():
        return np.zeros(len(layout), bool)
    return is_placed & (KDTree(xy[changed]).query(np.nan_to_num(xy))[0] <= _NEARBY_METRES)


def _correlation(predicted: Floats, real: Floats) -> float | None:
    return (
        float(np.corrcoef(predicted, real)[0, 1])
        if min(np.ptp(predicted), np.ptp(real)) > 1e-6
        else None
    )
