"""Everything that school choice depends on, with the modes summed out."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from schoolloc_gis.arrays import Bools, Floats, Ints, run_keys, run_starts, sum_by
from schoolloc_gis.choice.boundaries import NO_SCHOOL, Boundaries, build_boundaries
from schoolloc_gis.choice.demand import Demand, build_demand
from schoolloc_gis.choice.utility import cut_offset, value_trips
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.study.levels import MOST_LEVELS, offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import SiteOptions, chosen
from schoolloc_gis.study.travel_table import TravelMatrix

# The layers of `Market.trips`. The first is summed over the modes, and the others are averaged.
LOG_WEIGHT = 0
MINUTES = 1
SUBSIDY = 2  # what the planner pays for one student's trips in a year
OVER_LIMIT = 3  # the share of students who pass their time limit or budget
LAYER_COUNT = 4
LOWEST_FEE = 0
"""The first fee class. Estimates use it for every school, whatever its option."""
_PAIRS_AT_ONCE = 100_000
_SEAT_ROUNDING = 1e-7  # seats that pass a type's by less still fit into it


class Schools(NamedTuple):
    """What families see of each option of each site. Utilities are times the logit scale.

    Attributes:
        capacity: By site and option: the enrolment at which crowding sets in.
        span: By site and option: the levels that it offers, as in `study/levels.py`.
        utility: By site, option and group: what the school is worth, with its constant.
        constant: By site: the part of `utility` that no attribute of the school explains.
        level_constant: By site and level: what the school's pairs have in their `affinity`, from
            the fit to its rolls by level.
        fee_class: By site and option. Options that add the same fee share a class.
        full_label: By site and option: the school's size label when it is full.
        twin_label: By site and option: the option's own type. Where two types have the same
            capacity, this one is the school's size label.
    """

    capacity: Floats
    span: Ints
    utility: Floats
    constant: Floats
    level_constant: Floats
    fee_class: Ints
    full_label: Ints
    twin_label: Ints


class Labels(NamedTuple):
    """How families see a school's size and its largest group. Size label 0 means no label.

    Attributes:
        capacity: By size label: the most students that a school with it has.
        size_utility: By group and size label, times the logit scale.
        peer_utility: By group and the school's largest group, times the logit scale.
    """

    capacity: Floats
    size_utility: Floats
    peer_utility: Floats

    @property
    def best_utility(self) -> Floats:
        """By group: the most that a school's two labels can be worth."""
        return self.size_utility[:, 1:].max(axis=1) + self.peer_utility.max(axis=1)


class Kinship(NamedTuple):
    """What draws a closed school's students to one school more than another. See `displaced.py`.

    Attributes:
        strength: By site: how strongly its displaced students favour near schools and their own
            board. Empty if none do.
        xy_km: By site and axis: its position, or 0 in a study without positions.
        board: By site: a number for the body that runs it, or -1.
    """

    strength: Floats
    xy_km: Floats
    board: Ints

    @property
    def is_felt(self) -> bool:
        """Whether displaced students favour any school."""
        return len(self.strength) > 0


NO_KINSHIP = Kinship(np.zeros(0), np.zeros((0, 2)), np.zeros(0, np.int64))


class Market(NamedTuple):
    """Students, and the pairs of zone and site that they choose among.

    Compiled loops can read the fields, but not the properties.

    Attributes:
        demand: The students.
        schools: The sites' options.
        labels: The tastes for size and peers.
        kinship: Which schools the displaced favour.
        zone_level: By zone: the level of its students.
        pair_start: Where each zone's pairs start, followed by the number of pairs.
        pair_site: Each pair's site. Within a zone, the pairs follow `site_order`.
        trips: By layer, fee class, group and pair: what the trip is like.
        affinity: By pair: the log weight that constants by pair or level, and decays, add.
        site_order: The sites, arranged so that rivals are close, which keeps matrices narrow.
        boundaries: The attendance boundaries, if there are any.
        pull: What being a zone's school adds to its log weight there. 0 under strict boundaries.
        steepness: The steepness of the capacity cut-off, per student.
        offset: The offset of the capacity cut-off, from `cut_offset`.
    """

    demand: Demand
    schools: Schools
    labels: Labels
    kinship: Kinship
    zone_level: Ints
    pair_start: Ints
    pair_site: Ints
    trips: Floats
    affinity: Floats
    site_order: Ints
    boundaries: Boundaries | None
    pull: float
    steepness: float
    offset: float

    @property
    def students(self) -> Floats:
        """The students, by zone and group."""
        return self.demand.students

    @property
    def zone_count(self) -> int:
        """How many zones there are."""
        return len(self.demand.students)

    @property
    def site_count(self) -> int:
        """How many sites there are."""
        return len(self.schools.capacity)

    @property
    def pair_zone(self) -> Ints:
        """Each pair's zone. It is worked out on each use."""
        return run_keys(self.pair_start)

    def is_offered(self, spans: Ints) -> Bools:
        """By pair: whether the site has the zone's level, given a span for each site."""
        return offers(spans[self.pair_site], self.zone_level[self.pair_zone])

    def is_offered_under(self, layout: Ints) -> Bools:
        """By pair: whether a layout has a school at the site that offers the zone's level."""
        return self.is_offered(chosen(self.schools.span, layout))

    def by_zone(self, values: Floats) -> Floats:
        """Add up values that are by group and pair, into an array by zone and group."""
        zone = self.pair_zone
        return np.column_stack([sum_by(zone, own, self.zone_count) for own in values])

    def by_site(self, values: Floats) -> Floats:
        """Add up values that are by group and pair, into an array by site and group."""
        return np.column_stack([sum_by(self.pair_site, own, self.site_count) for own in values])

    def with_demand(self, **changes: Floats) -> "Market":
        """The market with some fields of its demand replaced."""
        # An array in another order would make numba compile every loop again.
        in_order = {name: np.ascontiguousarray(array) for name, array in changes.items()}
        return self._replace(demand=self.demand._replace(**in_order))


def build_market(
    study: Study, options: SiteOptions, matrix: TravelMatrix, scenario: Scenario, students: Floats
) -> Market:
    """Build the market, in which all the modes from a zone to a site count as one trip.

    Args:
        study: The zones, sites and settings.
        options: What each of its sites can be.
        matrix: Its trips, sorted by zone and site.
        scenario: Gives the subsidy.
        students: By zone and group: how many live there. They need not be the study's own.
    """
    settings = study.settings
    site_count = len(study.sites.ids)
    first_rows = matrix.first_rows()
    affinity = np.zeros(len(first_rows))
    if matrix.affinity is not None:
        affinity = settings.choice.scale * matrix.affinity[first_rows]
    schools = _schools(study, options)
    level = study.zone_level[matrix.zone[first_rows]]
    market = Market(
        demand=build_demand(study, students, len(first_rows)),
        schools=schools,
        labels=_labels(study),
        kinship=_kinship(study),
        zone_level=study.zone_level,
        pair_start=run_starts(matrix.zone[first_rows], len(students)),
        pair_site=matrix.site[first_rows].astype(np.uint32),
        trips=_sum_modes(study, matrix, scenario, first_rows),
        affinity=affinity + schools.level_constant[matrix.site[first_rows], level],
        site_order=np.arange(site_count),
        boundaries=build_boundaries(study, matrix),
        pull=_pull(study),
        steepness=float(settings.choice.capacity_steepness),
        offset=cut_offset(settings.choice.eta),
    )
    return keep_pairs(market, np.ones(len(first_rows), bool))


def with_schools(market: Market, study: Study, options: SiteOptions) -> Market:
    """The market with other options, constants or pull.

    Args:
        market: Its tastes, trips and subsidy stay.
        study: Gives the new constants and pull.
        options: What each site can now be.
    """
    schools = _schools(study, options)
    affinity = market.affinity
    added = schools.level_constant - market.schools.level_constant
    if added.any():
        affinity = affinity + added[market.pair_site, market.zone_level[market.pair_zone]]
    return market._replace(
        schools=schools, kinship=_kinship(study), affinity=affinity, pull=_pull(study)
    )


def with_students(market: Market, study: Study, students: Floats) -> Market:
    """The market with other students, and all that follows from them.

    Args:
        market: Its schools and trips stay.
        study: Gives the outside option and the boundaries.
        students: By zone and group: how many live there.
    """
    return market._replace(demand=build_demand(study, students, len(market.pair_site)))


def attending(market: Market) -> Floats:
    """By zone and group: the students who are not outside the study's schools today."""
    has_outside = np.isfinite(market.demand.outside)
    if not has_outside.any():
        return market.students
    return np.where(has_outside, market.by_zone(market.demand.today_flows), market.students)


def keep_pairs(market: Market, keep: Bools) -> Market:
    """The market with only the pairs in a mask, and its sites arranged anew."""
    zone = market.pair_zone[keep]
    site = market.pair_site[keep]
    site_count = market.site_count
    node_count = site_count + market.zone_count
    links = sparse.csr_matrix(
        (np.ones(len(zone), bool), (site, site_count + zone)), (node_count, node_count)
    )
    nodes = reverse_cuthill_mckee(links)
    site_order = nodes[nodes < site_count].astype(np.int64)
    order = np.argsort(zone * site_count + np.argsort(site_order)[site], kind="stable")
    kept = np.flatnonzero(keep)[order]
    return market._replace(
        pair_start=run_starts(zone, market.zone_count),
        pair_site=site[order],
        trips=np.take(market.trips, kept, axis=3),
        affinity=market.affinity[kept],
        site_order=site_order,
    ).with_demand(today_flows=np.take(market.demand.today_flows, kept, axis=1))


def with_seated(market: Market, layout: Ints, sites: Ints, students: Floats) -> Market:
    """The market with students who take up seats, but have no choice.

    Each of the sites gets one more zone, whose only pair is with that site.

    Args:
        market: The students, and the schools within their reach.
        layout: Each site's option. The students are of the lowest level that it offers.
        sites: The sites that have such students.
        students: By each of those sites and group: how many.
    """
    count = len(sites)
    demand = market.demand
    span = market.schools.span[sites, layout[sites]]
    lowest_level = offers(span[:, None], np.arange(MOST_LEVELS)).argmax(axis=1)
    boundaries = market.boundaries
    if boundaries is not None:
        unzoned = np.full(count, NO_SCHOOL)
        no_neighbours = np.full(count, len(boundaries.neighbour))
        boundaries = boundaries._replace(
            school=np.append(boundaries.school, unzoned),
            is_named=np.append(boundaries.is_named, np.zeros(count, bool)),
            today=np.append(boundaries.today, unzoned),
            neighbour_start=np.append(boundaries.neighbour_start, no_neighbours),
        )
    return market._replace(
        demand=Demand(
            students=np.vstack([demand.students, students]),
            outside=np.vstack([demand.outside, np.full(students.shape, -np.inf)]),
            today_flows=np.hstack([demand.today_flows, students.T]),
            zoned_students=np.append(demand.zoned_students, np.zeros(count)),
            zoned_load=demand.zoned_load,
        ),
        zone_level=np.append(market.zone_level, lowest_level),
        pair_start=np.append(market.pair_start, len(market.pair_site) + 1 + np.arange(count)),
        pair_site=np.append(market.pair_site, sites).astype(np.uint32),
        trips=np.concatenate([market.trips, np.zeros((*market.trips.shape[:3], count))], axis=3),
        affinity=np.append(market.affinity, np.zeros(count)),
        boundaries=boundaries,
    )


def _sum_modes(study: Study, matrix: TravelMatrix, scenario: Scenario, first_rows: Ints) -> Floats:
    """`Market.trips`, given the first row of each pair in the matrix."""
    fees = _fees(study)
    pair_count = len(first_rows)
    row_start = np.append(first_rows, len(matrix.zone))
    trips = np.empty((LAYER_COUNT, len(fees), len(study.settings.groups), pair_count))

    def sum_block(first: int) -> None:
        last = min(first + _PAIRS_AT_ONCE, pair_count)
        rows = matrix.rows(slice(row_start[first], row_start[last]))
        starts = row_start[first : last + 1] - row_start[first]
        for fee_class, group in np.ndindex(trips.shape[1:3]):
            valued = value_trips(study, rows, scenario, group, fees[fee_class])
            layers = trips[:, fee_class, group, first:last]
            layers[LOG_WEIGHT] = np.logaddexp.reduceat(valued.log_weight, starts[:-1])
            mode_share = np.exp(valued.log_weight - np.repeat(layers[LOG_WEIGHT], np.diff(starts)))
            for layer, values in (
                (MINUTES, rows.minutes),
                (SUBSIDY, valued.subsidy + valued.transport),
                (OVER_LIMIT, valued.over_time | valued.over_budget),
            ):
                layers[layer] = np.add.reduceat(mode_share * values, starts[:-1])

    map_in_threads(sum_block, range(0, pair_count, _PAIRS_AT_ONCE))
    return trips


def _fees(study: Study) -> Floats:
    """The fee of each fee class."""
    return np.unique([kind.fee for kind in study.settings.types.values()])


def _schools(study: Study, options: SiteOptions) -> Schools:
    scale = study.settings.choice.scale
    seats = study.type_seats
    smallest_that_holds = np.searchsorted(seats[:-1], options.seats - _SEAT_ROUNDING)
    is_own_type = seats[smallest_that_holds] == seats[options.type]
    level_constants = study.level_constants
    if level_constants is None:
        level_constants = np.zeros(study.sites.level_rolls.shape)
    return Schools(
        capacity=options.room,
        span=options.span,
        utility=scale * options.utility,
        constant=scale * study.school_constants,
        level_constant=scale * level_constants,
        fee_class=np.searchsorted(_fees(study), options.fee).astype(np.int64),
        full_label=np.where(is_own_type, options.type, smallest_that_holds),
        twin_label=options.type,
    )


def _labels(study: Study) -> Labels:
    groups = study.settings.groups
    scale = study.settings.choice.scale
    by_size = [[own.size.get(name, 0.0) for name in study.type_names] for own in groups.values()]
    by_peers = [[own.peers.get(name, 0.0) for name in groups] for own in groups.values()]
    return Labels(study.type_seats, scale * np.array(by_size), scale * np.array(by_peers))


def _kinship(study: Study) -> Kinship:
    strength = study.settings.choice.displaced_lean
    if not strength:
        return NO_KINSHIP
    sites = study.sites
    names, board = np.unique(np.array(sites.board, object), return_inverse=True)
    return Kinship(
        strength=np.full(len(board), float(strength)),
        xy_km=np.ascontiguousarray(np.nan_to_num(sites.xy) / 1000),
        board=np.where(names[board] == "", -1, board).astype(np.int64),
    )


def _pull(study: Study) -> float:
    source = study.settings.boundaries
    if source is None or source.strict:
        return 0.0
    return float(study.settings.choice.scale * (source.pull or 0))
