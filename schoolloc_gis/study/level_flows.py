"""Flows that were counted by area, split among the zones of its levels."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, any_in_row, ratio, sum_by
from schoolloc_gis.study.level_zones import likely_rolls
from schoolloc_gis.study.model import PairValues, Study

_ROUNDS = 200
_SLIVER = 1e-6  # of a student, added to each roll so that an empty level can still get a flow
# A smaller part of a flow is dropped. With more rounds, the balancing would have brought it to 0.
_LEAST_PART = 0.01


def area_shares(study: Study) -> Floats:
    """By zone: its share of its area's students. Those of an empty area are even."""
    students = study.zones.students.sum(axis=1)
    return ratio(students, study.by_area(students)[study.zone_area], 1 / study.zones_per_area)


def split_flows(flows: PairValues, study: Study) -> tuple[Ints, Ints, Floats]:
    """Split each flow from an area among the bands that its school offers.

    It starts as the school's rolls are, and is then balanced so that each area's flows have its
    levels. Where the juniors all go to a junior school, the school with all levels gets the rest.

    Returns:
        For each part: the position of its flow, its zone, and its students.
    """
    per_area = study.zones_per_area
    if per_area == 1:
        return np.arange(len(flows.zone)), flows.zone, flows.value
    levels = study.levels
    zone = flows.zone[:, None] * per_area + np.arange(per_area)
    shares = area_shares(study)
    rolls = likely_rolls(study) @ (levels.band[:, None] == levels.bands)
    weights = (rolls + _SLIVER) * levels.within(study.sites.span)[:, levels.bands]
    parts = weights[flows.site] * (shares[zone] > 0)
    # A flow that fits none of its area's levels is kept, to be reported as one with no route.
    is_misfit = ~any_in_row(parts)
    misfits = np.eye(per_area)[weights[flows.site[is_misfit]].argmax(axis=1)]
    for _ in range(_ROUNDS):
        parts = _adding_up_to(parts, flows.value)
        counted = sum_by(zone.ravel(), parts.ravel(), len(shares))
        parts = parts * ratio(shares, counted, 0.0)[zone]
    parts[parts < _LEAST_PART * parts.sum(axis=1, keepdims=True)] = 0
    parts[is_misfit] = misfits
    parts = _adding_up_to(parts, flows.value)
    row, band = np.nonzero(parts)
    return row, zone[row, band], parts[row, band]


def _adding_up_to(parts: Floats, totals: Floats) -> Floats:
    return parts * ratio(totals, parts.sum(axis=1), 0.0)[:, None]
