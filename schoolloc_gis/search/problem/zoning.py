"""What a zoning is like: its pieces, its shapes, its feeders and its schools' mix.

A *zoning* is an array that gives each zone its school, or -1.
"""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio, sum_by
from schoolloc_gis.choice.market import Market
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.planning_units import units_of

SPLIT_SHARE = 0.05
"""A school that sends this share of its students to a second school is a split feeder."""


def by_band(study: Study, by_zone: np.ndarray) -> np.ndarray:
    """Values by zone, as an array by band and area."""
    return by_zone.reshape(-1, study.zones_per_area).T


def count_pieces(study: Study, zoned: Ints) -> Ints:
    """By site and band: the separate pieces of its boundary. Without geometry, 1 at most."""
    adjacency = units_of(study).adjacency
    site_count = len(study.sites.ids)
    counts = np.zeros((site_count, study.zones_per_area), np.int64)
    for band, school in enumerate(by_band(study, zoned)):
        piece = school if adjacency.land is None else adjacency.pieces(school)
        of_piece = school[np.unique(piece, return_index=True)[1]]
        counts[:, band] = np.bincount(of_piece[of_piece >= 0], minlength=site_count)
    return counts


def compactness(study: Study, zoned: Ints) -> Floats:
    """By site: 4 pi times its boundary's area, over its perimeter squared (Polsby and Popper).

    A circle has 1. With levels it is the mean over those that it has, and with no shape it is NaN.
    """
    adjacency = units_of(study).adjacency
    count = len(study.sites.ids) + 1  # the first stands for no school
    scores = []
    for school in by_band(study, zoned) + 1:
        is_inside = school[adjacency.area] == school[adjacency.neighbour]
        inner = sum_by(school[adjacency.area[is_inside]], adjacency.metres[is_inside], count)
        perimeter = sum_by(school, adjacency.perimeter, count) - inner
        area = sum_by(school, adjacency.square_metres, count)
        scores.append(ratio(4 * np.pi * area, perimeter**2)[1:])
    return ratio(np.nansum(scores, axis=0), np.isfinite(scores).sum(axis=0))


def imbalance(study: Study, zoned: Ints, fill: Floats, counts: Bools) -> float:
    """The sum that the goal `balance` lowers: of how far schools are from full, and from compact.

    Args:
        study: Gives the zones' shapes, and the weights of the two parts.
        zoned: By zone: its school, or -1.
        fill: By site: its students as a share of its seats.
        counts: By site: whether it is in the sum.
    """
    weights = study.settings.objective
    loads = np.abs(1 - fill[counts]).sum()
    shapes = np.nansum(1 - compactness(study, zoned)[counts])
    return float(weights.load_weight * loads + weights.shape_weight * shapes)


def feeder_flows(study: Study, zoned: Ints) -> list[sparse.csr_array]:
    """For each band but the last: its students, by their school and by that of the next band."""
    school = by_band(study, zoned)
    students = by_band(study, study.zones.students_inside)
    shape = (len(study.sites.ids),) * 2
    flows = []
    for lower, upper, own in zip(school[:-1], school[1:], students[:-1], strict=True):
        counts = (lower >= 0) & (upper >= 0) & (own > 0)
        flows.append(sparse.csr_array((own[counts], (lower[counts], upper[counts])), shape))
    return flows


def split_feeders(study: Study, zoned: Ints) -> Bools:
    """By site: whether it sends `SPLIT_SHARE` or more to a second school of the next level."""
    is_split = np.zeros(len(study.sites.ids), bool)
    for flows in feeder_flows(study, zoned):
        entries = flows.tocoo()
        is_large = entries.data >= SPLIT_SHARE * flows.sum(axis=1)[entries.row] - 1e-9
        is_split |= np.bincount(entries.row[is_large], minlength=len(is_split)) > 1
    return is_split


def need_names(study: Study) -> list[str]:
    """The needs whose shares `max_need_gap` limits: those of `[boundaries]`, or else the groups."""
    groups = list(study.settings.groups)
    return units_of(study).need_names or (groups if len(groups) > 1 else [])


def with_need(study: Study, zone: Ints, students: Floats) -> Floats:
    """By need and pair: how many of some students have the need.

    Args:
        study: Gives each area's share with each need.
        zone: By pair: its zone.
        students: By group and pair: how many there are in all.
    """
    units = units_of(study)
    if units.need_names:
        return units.need_share[study.zone_area[zone]].T * students.sum(axis=0)
    return students[: len(need_names(study))]


def district_need_shares(study: Study, market: Market) -> Floats:
    """By need: its share of all who attend the study's schools today."""
    flows = market.demand.today_flows
    return with_need(study, market.pair_zone, flows).sum(axis=1) / (flows.sum() or 1)


def school_need_shares(study: Study, market: Market, flows: Floats) -> Floats:
    """By need and site: the share of the school's students who have the need.

    Args:
        study: Gives each area's share with each need.
        market: Says which zone and site each pair is.
        flows: By group and pair: the students who go there.
    """
    needy = with_need(study, market.pair_zone, flows)
    by_site = [sum_by(market.pair_site, own, market.site_count) for own in needy]
    students = market.by_site(flows).sum(axis=1)
    return ratio(np.reshape(by_site, (len(needy), market.site_count)), students)
