"""Observed flows, posed as a problem for `logit.py`.

An alternative is one group's trip from a zone to a school by a mode. Each school gets an *effect*
of its own, which takes up both its constant and its price of crowding. Schools with room have no
such price, so only they tell how much attributes matter.

Where modes were not recorded, their constants rest only on how far students go, under a prior of
0.5 around the study's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by, sum_by
from schoolloc_gis.calibration.logit import Observations
from schoolloc_gis.calibration.pairs import group_mixture
from schoolloc_gis.calibration.roll_totals import UNCROWDED
from schoolloc_gis.calibration.sampling import likely_trips
from schoolloc_gis.calibration.tastes import Key, Parameter, attribute_features, list_parameters
from schoolloc_gis.choice.equilibrium import size_label
from schoolloc_gis.choice.logit import label_utility
from schoolloc_gis.choice.utility import value_trips
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.observed import ObservedFlows
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import chosen
from schoolloc_gis.study.travel_table import TravelMatrix

# A trip is left out if limits cut its log weight by this much more than that of the least cut.
_DEEPEST_CUT = 25.0
# A school may be full if its counted students are within so many standard errors of crowding.
_STANDARD_ERRORS = 2.5


@dataclass(frozen=True)
class Design:
    """A logit problem whose parameters are changes to a study's tastes, then the schools' effects.

    Attributes:
        data: The alternatives, and how many chose each cell.
        parameters: The tastes that are estimated.
        is_full: By effect: whether crowding may be turning students away from its school.
        cell_zone: By cell: its zone.
    """

    data: Observations
    parameters: list[Parameter]
    is_full: Bools
    cell_zone: Ints


class _Grid(NamedTuple):
    """Numbers the cells by zone, group, site and mode. An axis that was not recorded has size 1."""

    zones: int
    groups: int
    sites: int
    modes: int

    def key(self, zone: Ints, group: Ints | int | None, site: Ints, mode: Ints | None) -> Ints:
        """The number of the cell that each trip falls in.

        Each argument is by trip. `group` and `mode` are None where they were not recorded.
        """
        if group is None or self.groups == 1:
            group = 0
        if mode is None or self.modes == 1:
            mode = np.zeros_like(zone)
        return np.ravel_multi_index((zone, group, site, mode), self)

    def pool(self, keys: Ints) -> Ints:
        """The number of each cell's zone and recorded group."""
        return keys // (self.sites * self.modes)


class _Alternatives(NamedTuple):
    """Each field is by alternative.

    Attributes:
        trip: Its row among the trips.
        group: Its group.
        key: The number of its cell in the grid.
        log_weight: Under the study's tastes so far.
        paid: What the family pays in a year.
    """

    trip: Ints
    group: Ints
    key: Ints
    log_weight: Floats
    paid: Floats


def build_design(
    today: Outcome, observed: ObservedFlows, sample: ObservedFlows, *, log_time: bool
) -> Design:
    """Turn the counted flows into a problem for `fit_logit`.

    Args:
        today: The equilibrium under a study with no school constants.
        observed: All the counted students, who show how full each school is.
        sample: Those of them to whom the tastes are fitted.
        log_time: Whether to estimate a taste for the log of a trip's minutes too.
    """
    study = today.study
    grid = _grid(study, sample)
    sample_keys = grid.key(sample.zone, sample.group, sample.site, sample.mode)
    share = _share_of_pool(today, grid, sample_keys)
    enrolment = _observed_enrolment(today, observed)
    site_utility = _site_utility(today, observed, enrolment)

    trips = likely_trips(today, sample)
    schools = np.unique(trips.site)
    alternatives = _list_alternatives(today, trips, grid, sample_keys, share, site_utility)
    trips = trips.rows(alternatives.trip)
    columns = _taste_columns(study, trips, alternatives.paid, sample, log_time=log_time)
    parameters = [each for key in columns for each in list_parameters(study, key, sample)]
    effect = np.searchsorted(schools, trips.site)

    row = trips.zone * len(study.settings.groups) + alternatives.group
    rows, situation = np.unique(row, return_inverse=True)
    cell_keys, cell = np.unique(alternatives.key, return_inverse=True)
    data = Observations(
        situation=situation,
        cell=cell,
        offset=alternatives.log_weight,
        features=_features(study, parameters, columns, alternatives.group, effect, len(schools)),
        share=share.ravel()[rows],
        pool=grid.pool(cell_keys),
        counts=_count_by_cell(cell_keys, sample_keys, sample.students),
    )
    is_full = _may_be_full(today, observed, enrolment)[schools]
    return Design(data, parameters, is_full, cell_zone=np.unravel_index(cell_keys, grid)[0])


def _grid(study: Study, sample: ObservedFlows) -> _Grid:
    return _Grid(
        zones=len(study.zones.ids),
        groups=1 if sample.group is None else len(study.settings.groups),
        sites=len(study.sites.ids),
        modes=1 if sample.mode is None else len(study.settings.modes),
    )


def _share_of_pool(today: Outcome, grid: _Grid, sample_keys: Ints) -> Floats:
    """By zone and group: its share of the students counted with it, or 0 if none were counted."""
    pools = np.arange(grid.zones * grid.groups).reshape(grid.zones, grid.groups)
    is_counted = np.isin(pools, grid.pool(sample_keys))
    if grid.groups > 1:
        return is_counted.astype(float)
    # Groups were not recorded, so a zone's students are a mixture in the study's proportions.
    return np.where(is_counted, group_mixture(today.market.students), 0.0)


def _observed_enrolment(today: Outcome, observed: ObservedFlows) -> Floats:
    """By site: its counted students, scaled so that they add up to the study's."""
    counted = sum_by(observed.site, observed.students, today.market.site_count)
    return counted * today.market.students.sum() / observed.students.sum()


def _site_utility(today: Outcome, observed: ObservedFlows, enrolment: Floats) -> Floats:
    """By group and site: the school's log weight, with the labels that the counts give it."""
    market = today.market
    seated = np.minimum(enrolment, chosen(market.schools.capacity, today.layout))
    sizes = np.array([size_label(market.labels.capacity, students) for students in seated])
    state = today.state._replace(size_label=sizes)
    if observed.group is not None:
        by_group = np.zeros((market.site_count, market.students.shape[1]))
        np.add.at(by_group, (observed.site, observed.group), observed.students)
        state = state._replace(majority=by_group.argmax(axis=1))
    return label_utility(market, state) + chosen(market.schools.utility, today.layout).T


def _list_alternatives(
    today: Outcome,
    trips: TravelMatrix,
    grid: _Grid,
    sample_keys: Ints,
    share: Floats,
    site_utility: Floats,
) -> _Alternatives:
    """The trips that each counted group could make. Unlike a market's pairs, they keep the mode."""
    option_fee = chosen(today.case.options.fee, today.layout)[trips.site]
    is_own_school = today.state.zoned[trips.zone] == trips.site
    pull = np.where(is_own_school, today.market.pull, 0.0)
    by_group = []
    for group in range(len(site_utility)):
        valued = value_trips(today.study, trips, Scenario(), group, option_fee)
        keys = grid.key(trips.zone, group, trips.site, trips.mode)
        is_possible = _is_possible(valued.cut_off, trips.zone, keys, sample_keys)
        kept = np.flatnonzero(is_possible & (share[trips.zone, group] > 0))
        log_weight = valued.log_weight[kept] + site_utility[group, trips.site[kept]] + pull[kept]
        groups = np.full(len(kept), group)
        by_group.append(_Alternatives(kept, groups, keys[kept], log_weight, valued.paid[kept]))
    return _Alternatives(*map(np.concatenate, zip(*by_group, strict=True)))


def _is_possible(cut_off: Floats, zone: Ints, keys: Ints, sample_keys: Ints) -> Bools:
    """By trip: whether limits leave it any weight. A counted cell always keeps its best trips."""

    def is_near_best(among: Ints) -> Bools:
        least_cut = least_by(among, -cut_off, among.max() + 1)
        return least_cut[among] + cut_off > -_DEEPEST_CUT

    cell_keys, cell = np.unique(keys, return_inverse=True)
    is_counted = np.isin(cell_keys, sample_keys)[cell]
    return is_near_best(zone) | (is_counted & is_near_best(cell))


def _count_by_cell(cell_keys: Ints, sample_keys: Ints, students: Floats) -> Floats:
    """By cell: its counted students. Those whose trip is in no cell are left out."""
    is_found = np.isin(sample_keys, cell_keys)
    cell = np.searchsorted(cell_keys, sample_keys[is_found])
    return sum_by(cell, students[is_found], len(cell_keys))


def _taste_columns(
    study: Study, trips: TravelMatrix, paid: Floats, sample: ObservedFlows, *, log_time: bool
) -> dict[Key, Floats]:
    """For each taste, by alternative: the value that the taste multiplies."""
    columns: dict[Key, Floats] = {("time",): trips.minutes, ("money",): -paid}
    if log_time:
        columns[("log_time",)] = np.log1p(trips.minutes)
    mode_names = list(study.settings.modes)
    modes_in_use = np.unique(trips.mode if sample.mode is None else sample.mode)
    # The first mode is the reference, against which the others are measured.
    for mode in modes_in_use[1:]:
        columns[("modes", mode_names[mode])] = (trips.mode == mode).astype(float)
    for key, by_site in attribute_features(study).items():
        columns[key] = by_site[trips.site]
    return columns


def _features(
    study: Study,
    parameters: list[Parameter],
    columns: dict[Key, Floats],
    group: Ints,
    effect: Ints,
    effect_count: int,
) -> sparse.csr_array:
    """`Observations.features`, given the `group` and the school's `effect` of each alternative."""
    scale = study.settings.choice.scale
    blocks = []
    for parameter in parameters:
        column = scale * columns[parameter.key] * parameter.by_group[group]
        blocks.append(sparse.csc_array(column[:, None]))
    count = len(effect)
    effects = sparse.csc_array((np.ones(count), (np.arange(count), effect)), (count, effect_count))
    return sparse.hstack([*blocks, effects], format="csc").tocsr()


def _may_be_full(today: Outcome, observed: ObservedFlows, enrolment: Floats) -> Bools:
    """By site: whether its observed `enrolment` is so near its capacity that crowding may tell."""
    market = today.market
    seats = chosen(market.schools.capacity, today.layout)
    sampled_share = min(observed.students.sum() / market.students.sum(), 1)
    standard_error = np.sqrt(seats / sampled_share)
    return enrolment > seats - UNCROWDED / market.steepness - _STANDARD_ERRORS * standard_error
