"""The data of the rules that protect particular schools and groups from closures."""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.choice.logit import pair_layer
from schoolloc_gis.choice.market import MINUTES, Market
from schoolloc_gis.search.problem.model import Cover, make_cover
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.site_options import chosen
from schoolloc_gis.study.student_groups import school_groups

_LEAST_REACHING = 0.9  # this share of a school's students must have a trip to its stand-in
_LEAST_FLOW = 1e-3  # smaller flows say nothing of where a school's students live


def kind_cover(study: Study, market: Market, today: Ints, minutes: float | None) -> Cover:
    """The rule `kind_within`. Its places are today's schools that have a kind.

    Each is served by itself, and by every site of its kind that its students reach within so many
    minutes on average. The site must offer all the levels that the school has today.

    Args:
        study: Gives the kinds.
        market: Gives today's flows and the trips.
        today: Today's layout.
        minutes: The limit, or None without the rule.
    """
    kinds = np.array(study.sites.kind, object)
    is_needed = (kinds != "") & (today > 0) & (minutes is not None)
    schools = np.flatnonzero(is_needed)
    span = market.schools.span
    wanted = chosen(span, today)
    if not len(schools):
        return make_cover(is_needed, wanted, schools, schools, span)
    zone = market.pair_zone
    shape = market.zone_count, market.site_count
    # By school and site: the school's students who have a trip to the site, and their minutes.
    reaching = sparse.csr_array((len(today), len(today)))
    total_minutes = sparse.csr_array((len(today), len(today)))
    has_trip = sparse.csr_array((np.ones(len(zone)), (zone, market.pair_site)), shape)
    flows_by_group = market.demand.today_flows
    for flows, trip in zip(flows_by_group, pair_layer(market, today, MINUTES), strict=True):
        is_used = (flows > _LEAST_FLOW) & is_needed[market.pair_site]
        homes = sparse.csr_array(
            (flows[is_used], (zone[is_used], market.pair_site[is_used])), shape
        )
        reaching += homes.T @ has_trip
        total_minutes += homes.T @ sparse.csr_array((trip, (zone, market.pair_site)), shape)
    pairs = reaching.tocoo()
    school = pairs.row.astype(np.int64)
    site = pairs.col.astype(np.int64)
    is_peer = (kinds[school] == kinds[site]) & (school != site)
    school = school[is_peer]
    site = site[is_peer]
    students = pairs.data[is_peer]
    if len(school):
        is_near = total_minutes.tocsr()[school, site] <= minutes * students
        is_near &= students >= _LEAST_REACHING * reaching.diagonal()[school]
        school = school[is_near]
        site = site[is_near]
    return make_cover(is_needed, wanted, np.append(schools, school), np.append(schools, site), span)


def students_by_concern(study: Study, market: Market) -> Floats:
    """By site and group: the school's students today in each group that a closure may fall on.

    The groups are those of `school_groups`, and then the study's own if it has several.
    """
    by_group = market.by_site(market.demand.today_flows)
    columns = [group.share * by_group.sum(axis=1) for group in school_groups(study)]
    if by_group.shape[1] > 1:
        columns += list(by_group.T)
    return np.array(columns).reshape(-1, market.site_count).T


def burden_of_closing(study: Study, market: Market, most: float | None) -> Floats:
    """By site and group: what its closure adds towards `max_burden`, in students.

    That is the group's students there, less the number that the rule allows for a school of that
    size. A plan keeps the rule if, for each group, the sum over its closures is not above 0.

    Args:
        study: Gives the groups.
        market: Gives today's flows.
        most: How many times its share of all students a group may have of the closed schools'
            students. With None there is no rule, and the answer has no groups.
    """
    if most is None:
        return np.zeros((market.site_count, 0))
    students = students_by_concern(study, market)
    enrolment = market.by_site(market.demand.today_flows).sum(axis=1)
    share_of_all = ratio(students.sum(axis=0), enrolment.sum(), 0.0)
    return np.ascontiguousarray(students - most * share_of_all * enrolment[:, None])
