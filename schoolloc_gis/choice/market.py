"""Everything that school choice depends on, with the modes summed out."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from schoolloc_gis.arrays import Bools, Floats, Ints, run_keys, run_starts, sum_by
from schoolloc_gis.choice.utility import cut_offset, value_trips
from schoolloc_gis.choice.zoning import STRICT_PULL, Zoning, build_zoning
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import SiteOptions
from schoolloc_gis.study.travel_table import TravelMatrix

# The layers of `Market.trips`.
LOG_WEIGHT, MINUTES, SUBSIDY, OVER_LIMIT = range(4)
_PAIRS_AT_ONCE = 100_000


class Market(NamedTuple):
    """Students, and the (zone, site) pairs that they choose among.

    Attributes:
        students: By zone and group.
        outside: By zone and group: the log weight of attending no school in the study.
        pair_start: Where each zone's pairs start.
        pair_site: Each pair's site. Within a zone they follow `site_order`.
        trips: By layer, fee class, group and pair: the log weight summed over modes, and the
            minutes, the planner's payments and the share over a limit, each averaged over modes.
        today_flows: By group and pair: the baseline's students, or zeros while it is being solved.
        fee_class: By site and option. Options with the same fee share a class.
        capacity: By site and option: the seats at which crowding sets in.
        utility: By site, option and group: what the school is worth, times the logit scale.
        full_label: By site and option: the size label of the school when it is full.
        twin_label: Likewise: its type, which is its label in place of another of that capacity.
        label_capacity: By size label: the most students that a school with it has.
        size_utility: By group and size label, times the logit scale.
        peer_utility: By group and majority label, likewise.
        site_order: The sites, arranged so that rivals are close, which keeps matrices narrow.
        zoning: Today's attendance boundaries, if there are any.
        pull: What being a zone's school adds to a school's log weight there.
        steepness: Of the capacity cut-off.
        offset: Of the capacity cut-off.
    """

    students: Floats
    outside: Floats
    pair_start: Ints
    pair_site: Ints
    trips: Floats
    today_flows: Floats
    fee_class: Ints
    capacity: Floats
    utility: Floats
    full_label: Ints
    twin_label: Ints
    label_capacity: Floats
    size_utility: Floats
    peer_utility: Floats
    site_order: Ints
    zoning: Zoning | None
    pull: float
    steepness: float
    offset: float


def build_market(
    study: Study, options: SiteOptions, matrix: TravelMatrix, scenario: Scenario, students: Floats
) -> Market:
    """Sum the modes out of a travel matrix that is sorted by zone and site."""
    settings = study.settings
    site_count = len(study.sites.ids)
    firsts = np.flatnonzero(np.diff(matrix.zone * site_count + matrix.site, prepend=-1) > 0)
    fees = _fees(study)
    ends = np.append(firsts, len(matrix.zone))
    trips = np.empty((4, len(fees), len(settings.groups), len(firsts)))

    def sum_modes(first: int) -> None:
        last = min(first + _PAIRS_AT_ONCE, len(firsts))
        rows = matrix.rows(slice(ends[first], ends[last]))
        starts = ends[first : last + 1] - ends[first]
        for f, h in np.ndindex(trips.shape[1:3]):
            valued = value_trips(study, rows, scenario, h, fees[f])
            own = trips[:, f, h, first:last]
            own[LOG_WEIGHT] = np.logaddexp.reduceat(valued.log_weight, starts[:-1])
            share = np.exp(valued.log_weight - np.repeat(own[LOG_WEIGHT], np.diff(starts)))
            for layer, values in (
                (MINUTES, rows.minutes),
                (SUBSIDY, valued.subsidy + valued.transport),
                (OVER_LIMIT, valued.over_time | valued.over_budget),
            ):
                own[layer] = np.add.reduceat(share * values, starts[:-1])

    map_in_threads(sum_modes, range(0, len(firsts), _PAIRS_AT_ONCE))
    groups = settings.groups.values()
    scale = settings.choice.scale
    market = Market(
        **_varying_fields(study, options, students),
        pair_start=run_starts(matrix.zone[firsts], len(students)),
        pair_site=matrix.site[firsts].astype(np.uint32),
        trips=trips,
        today_flows=np.zeros(trips.shape[2:]),
        label_capacity=study.type_seats,
        size_utility=scale
        * np.array([[g.size.get(k, 0.0) for k in study.type_names] for g in groups]),
        peer_utility=scale
        * np.array([[g.peers.get(h, 0.0) for h in settings.groups] for g in groups]),
        site_order=np.arange(site_count),
        zoning=build_zoning(study, matrix.zone, matrix.site, matrix.minutes),
        steepness=float(settings.choice.capacity_steepness),
        offset=cut_offset(settings.choice.eta),
    )
    return keep_pairs(market, np.ones(len(firsts), bool))


def with_same_trips(market: Market, study: Study, options: SiteOptions, students: Floats) -> Market:
    """A market with other students, options or constants. Tastes and subsidy must be the same."""
    return market._replace(**_varying_fields(study, options, students))


def _fees(study: Study) -> Floats:
    return np.unique([kind.fee for kind in study.settings.types.values()])


def _varying_fields(study: Study, options: SiteOptions, students: Floats) -> dict[str, Any]:
    scale = study.settings.choice.scale
    seats = study.type_seats
    zoning = study.settings.boundaries
    full_label = np.searchsorted(seats[:-1], options.seats - 1e-7)
    return {
        "students": np.ascontiguousarray(students, float),
        "outside": scale * study.zones.outside_utility,
        "fee_class": np.searchsorted(_fees(study), options.fee).astype(np.int64),
        "capacity": options.room,
        "utility": scale * options.utility,
        "full_label": np.where(seats[full_label] == seats[options.type], options.type, full_label),
        "twin_label": options.type,
        "pull": float(
            STRICT_PULL if zoning and zoning.strict else scale * ((zoning and zoning.pull) or 0)
        ),
    }


def attending(market: Market) -> Floats:
    """By zone and group: the students who are not outside the study's schools today."""
    if not np.isfinite(market.outside).any():
        return market.students
    zone = run_keys(market.pair_start)
    zones = len(market.students)
    inside = np.column_stack([sum_by(zone, flows, zones) for flows in market.today_flows])
    return np.where(np.isfinite(market.outside), inside, market.students)


def keep_pairs(market: Market, keep: Bools) -> Market:
    """A market with only some of its pairs, and its sites arranged anew."""
    zone = run_keys(market.pair_start)[keep]
    site = market.pair_site[keep]
    zone_count = len(market.students)
    site_count = len(market.capacity)
    size = site_count + zone_count
    links = sparse.csr_matrix((np.ones(len(zone), bool), (site, site_count + zone)), (size, size))
    nodes = reverse_cuthill_mckee(links)
    site_order = nodes[nodes < site_count].astype(np.int64)
    order = np.argsort(zone * site_count + np.argsort(site_order)[site], kind="stable")
    kept = np.flatnonzero(keep)[order]
    return market._replace(
        pair_start=run_starts(zone, zone_count),
        pair_site=site[order],
        trips=np.take(market.trips, kept, axis=3),
        today_flows=np.take(market.today_flows, kept, axis=1),
        site_order=site_order,
    )


def best_log_weights(market: Market) -> Floats:
    """By group and pair: the most that its log weight can be under any plan, before labels."""
    logs = (
        market.trips[LOG_WEIGHT].max(axis=0)
        + market.utility[:, 1:].max(axis=1).T[:, market.pair_site]
    )
    if market.zoning is None:
        return logs
    may_be_zoned = (market.zoning.has_boundary | market.zoning.is_new)[market.pair_site] > 0
    return logs + market.pull * (
        may_be_zoned & (market.zoning.today[run_keys(market.pair_start)] >= 0)
    )


def keep_sites(market: Market, sites: Ints) -> Market:
    """A market with only some sites' options, in that order. It has no boundaries.

    Its pairs are left to the caller.
    """
    by_option = ("fee_class", "capacity", "utility", "full_label", "twin_label")
    kept = {name: getattr(market, name)[sites] for name in by_option}
    return market._replace(site_order=np.arange(len(sites)), zoning=None, **kept)


def best_label_utility(market: Market) -> Floats:
    """By group: the most that a school's labels can be worth."""
    return market.size_utility[:, 1:].max(axis=1) + market.peer_utility.max(axis=1)


def with_seated(market: Market, sites: Ints, students: Floats) -> Market:
    """A market with one more zone for each of some schools, whose students can go nowhere else."""
    count = len(sites)
    zoning = market.zoning
    if zoning is not None:
        zoning = zoning._replace(
            today=np.append(zoning.today, np.full(count, -1)),
            neighbour_start=np.append(
                zoning.neighbour_start, np.full(count, len(zoning.neighbour))
            ),
        )
    return market._replace(
        students=np.vstack([market.students, students]),
        outside=np.vstack([market.outside, np.full(students.shape, -np.inf)]),
        pair_start=np.append(market.pair_start, len(market.pair_site) + 1 + np.arange(count)),
        pair_site=np.append(market.pair_site, sites).astype(np.uint32),
        trips=np.concatenate([market.trips, np.zeros((*market.trips.shape[:3], count))], axis=3),
        today_flows=np.hstack([market.today_flows, students.T]),
        zoning=zoning,
    )
