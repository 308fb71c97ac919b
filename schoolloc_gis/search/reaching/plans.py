"""From the chosen sites to an ordinary plan, whose schools are sized by who would attend them."""

import numpy as np
import pandas as pd
from scipy import sparse

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.search.cases import Case
from schoolloc_gis.search.problem.reach import NearPairs, has_school_near, zone_worth
from schoolloc_gis.search.reaching.covering import Covering, added_in_turn, in_building_order
from schoolloc_gis.search.reaching.needs import Building, building_under
from schoolloc_gis.search.reaching.search import Siting
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.site_options import chosen, size_of

_AMPLE_SEATS = 50_000  # a new school is first solved with so many, to see who would choose it


def sized_plan(case: Case, siting: Siting) -> Plan:
    """The plan that builds at the chosen sites.

    Each new school gets seats for those who would choose it, and at least for those whom it brings
    within reach. Under a budget, schools grow past the size that they were priced at only while
    money is left.
    """
    study = case.study
    building = building_under(study, case.scenario)
    forced = np.flatnonzero((study.sites.today == 0) & (building.layout > 0))
    paid = chosen(building.options.seats, building.layout)
    picked = pd.Index(study.sites.ids).get_indexer(list(siting.seats))
    paid[picked] = list(siting.seats.values())
    sites = np.union1d(picked, forced)
    if not len(sites):
        return _plan_with(building, sites, np.zeros(0))
    prices = building.price_of(sites, paid[sites])
    sites, added = building_order(case, np.where(paid > 0, building.span, 0), sites, prices)
    most = max(_AMPLE_SEATS, case.problem.market.students.sum() / len(sites))
    ample = building.seats_for(sites, np.full(len(sites), most))
    drawn = case.solve(_plan_with(building, sites, ample)).state.enrolment[sites]
    wanted = building.seats_for(sites, np.maximum(drawn, added))
    if case.scenario.max_investment is None:
        return _plan_with(building, sites, wanted)
    seats = np.minimum(paid[sites], wanted)
    at_schools = chosen(building.options.change_cost, building.layout)[study.sites.today > 0]
    money = case.scenario.max_investment - at_schools.sum() - building.price_of(sites, seats).sum()
    for place, extra in enumerate(building.price_of(sites, wanted - seats)):
        if extra <= money:
            seats[place] = wanted[place]
            money -= extra
    return _plan_with(building, sites, seats)


def building_order(case: Case, spans: Ints, sites: Ints, prices: Floats) -> tuple[Ints, Floats]:
    """A plan's new schools in the order to build them, and the students that each then adds.

    Args:
        case: The scenario, with its students and the pairs within its limit.
        spans: By site: the levels that it offers under the plan.
        sites: The sites of the new schools, in rising order.
        prices: What building each of them costs, in a year.
    """
    study = case.study
    near: NearPairs = case.near
    students = case.problem.market.students
    lacks_school = ~has_school_near(study, near, np.where(study.sites.today > 0, spans, 0))
    is_gain = np.isin(near.site, sites) & lacks_school[near.zone]
    is_gain &= offers(spans[near.site], study.zone_level[near.zone])
    pairs = np.searchsorted(sites, near.site[is_gain]), near.zone[is_gain]
    reaches = sparse.csr_array((np.ones(is_gain.sum()), pairs), (len(sites), len(students)))
    budget = np.inf if case.scenario.max_investment is None else case.scenario.max_investment
    covering = Covering(reaches, zone_worth(study, students), prices, len(sites), budget)
    order = in_building_order(covering, np.arange(len(sites)))
    return sites[order], added_in_turn(covering, order, students.sum(axis=1))


def _plan_with(building: Building, sites: Ints, seats: Floats) -> Plan:
    """The forced changes, and new schools of so many seats at some sites."""
    study = building.study
    new = {
        site: size_of(study, own) for site, own in zip(sites.tolist(), seats.tolist(), strict=True)
    }
    sizes = Plan.of_layout(building.options, building.layout).sizes | new
    levels = {
        site: int(building.span[site])
        for site in new
        if building.span[site] != study.sites.span[site]
    }
    return Plan(dict(sorted(sizes.items())), levels)
