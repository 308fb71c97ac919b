"""What a scenario with `redraw` asks of the boundaries, and whether a solved plan keeps that."""

from dataclasses import dataclass, replace

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, least_by, ratio
from schoolloc_gis.choice.logit import pair_flows
from schoolloc_gis.choice.market import Market
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem import zoning
from schoolloc_gis.search.problem.build import minutes_by_mode
from schoolloc_gis.search.problem.goals import goal_of
from schoolloc_gis.search.problem.model import SOLVE_ERROR, Problem
from schoolloc_gis.search.problem.objective import pack
from schoolloc_gis.search.problem.safeguards import as_full
from schoolloc_gis.search.problem.scoring import Score, score_metrics
from schoolloc_gis.study.kept import kept_plan
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.planning_units import home_areas, units_of
from schoolloc_gis.study.settings.schema import Reach, Scenario
from schoolloc_gis.study.site_options import SiteOptions, chosen
from schoolloc_gis.study.travel_table import TravelMatrix


@dataclass(frozen=True)
class BoundaryRules:
    """A scenario's rules for boundaries.

    Attributes:
        study: The study.
        scenario: The scenario.
        today: Today's zoning.
        start: Today's zoning, with the zones that the scenario's kept plan hands on.
        span: By site: the levels that it offers if it is open.
        seats: By site and option.
        is_redrawn: By site: whether its boundary may change.
        is_fixed: By zone: whether it lies outside the boundaries that may change.
        is_locked: By zone: whether `locked_zones` or the kept plan holds it to its `start`.
        is_walking: By zone: whether `keep_walkers` holds it while its school is open.
        home_area: By site: the area in which it stands, or -1.
        most_pieces: By site and band: its pieces today or at the `start`, or 1.
    """

    study: Study
    scenario: Scenario
    today: Ints
    start: Ints
    span: Ints
    seats: Floats
    is_redrawn: Bools
    is_fixed: Bools
    is_locked: Bools
    is_walking: Bools
    home_area: Ints
    most_pieces: Ints

    def is_held(self, is_open: Bools) -> Bools:
        """By zone: whether it must stay as at the `start`, given by site which are open."""
        return self.is_fixed | self.is_locked | (self.is_walking & is_open[self.start])

    def holders(self, is_open: Bools) -> Ints:
        """By zone: the open school that stands in it and must have it, or -1.

        A school that stands outside its boundary today need not hold itself. Nor need one with no
        boundary yet, if its zone is held or has another school in it.
        """
        study = self.study
        count = study.zones_per_area
        holder = np.full(len(self.today), -1)
        has_boundary = np.isin(np.arange(len(is_open)), self.start)
        is_free = ~self.is_held(is_open)
        sites = np.flatnonzero(is_open & self.is_redrawn & (self.home_area >= 0))
        for site in sites[np.argsort(~has_boundary[sites], kind="stable")]:
            zones = self.home_area[site] * count + np.arange(count)
            zones = zones[offers(self.span[site], study.zone_level[zones])]
            may_have = self.start[zones] == site if has_boundary[site] else is_free[zones]
            holder[zones[may_have & (holder[zones] < 0)]] = site
        return holder

    def blocks(self) -> Ints:
        """By zone: a number that it shares with the zones that must have the same school.

        A neighbourhood that is split today stays so where no plan could join it.
        """
        study = self.study
        count = study.zones_per_area
        zones = np.arange(len(self.today))
        block = units_of(study).neighbourhood[study.zone_area] * count + zones % count
        is_open = study.sites.today > 0
        holder = self.holders(is_open)
        is_held = self.is_held(is_open)
        is_tied = is_held | (holder >= 0)
        tied_to = np.where(is_held, self.start, holder)
        is_torn = np.isin(block, block[is_tied][_differs(block[is_tied], tied_to[is_tied])])
        is_torn |= np.isin(block, block[self.is_fixed & _differs(block, self.start)])
        return np.unique(np.where(is_torn, len(zones) + zones, block), return_inverse=True)[1]


def boundary_rules(
    study: Study, options: SiteOptions, matrix: TravelMatrix, scenario: Scenario, problem: Problem
) -> BoundaryRules:
    """The rules of a scenario with `redraw`.

    Args:
        study: The study.
        options: What each of its sites can be.
        matrix: Its trips.
        scenario: The scenario.
        problem: Its problem, which says what each site is allowed to be.
    """
    today = np.asarray(study.zoned_site, np.int64)
    kept = kept_plan(study, scenario)
    span = kept.spans(study)
    named = _kept_schools(study, kept, problem.market)
    is_named = named >= 0
    start = np.where(is_named, named, today)
    allowed = problem.allowed
    sites = np.arange(len(study.sites.ids))
    was_open = options.today > 0
    bands = study.levels.bands
    is_undrawn = ~any_in_row(zoning.by_band(study, today) >= 0)
    if isinstance(scenario.redraw, list):
        must_change = np.where(was_open, ~any_in_row(allowed[:, 1:]), ~allowed[:, 0])
        is_redrawn = np.isin(study.sites.ids, scenario.redraw) | must_change
    else:
        has_undrawn_level = any_in_row(offers(span[:, None], bands[is_undrawn]))
        is_redrawn = np.isin(sites, today) | ~was_open | has_undrawn_level
    is_redrawn |= np.isin(sites, [*kept.levels, *start[start != today], *today[start != today]])
    # A zone with no school gets one, unless only some of its level's boundaries are redrawn.
    has_taker = any_in_row(offers(span[is_redrawn], bands[:, None]))
    gets_zoned = has_taker & (is_undrawn | (scenario.redraw is True))
    stays_unzoned = ~np.tile(gets_zoned, len(study.areas.ids))
    is_walking = np.zeros(len(today), bool)
    if scenario.keep_walkers:
        walk = Reach(minutes=scenario.keep_walkers, mode="walk")
        zone, site, minutes = minutes_by_mode(study, matrix, walk)
        is_walking[zone[(site == today[zone]) & (minutes <= walk.minutes)]] = True
    pieces = np.maximum(zoning.count_pieces(study, today), 1)
    if is_named.any():
        pieces = np.maximum(pieces, zoning.count_pieces(study, start))
    is_listed = np.isin(study.areas.ids, list(scenario.locked_zones))[study.zone_area]
    return BoundaryRules(
        study=study,
        scenario=scenario,
        today=today,
        start=start,
        span=span,
        seats=options.seats,
        is_redrawn=is_redrawn,
        is_fixed=np.where(today >= 0, ~is_redrawn[today], stays_unzoned) & ~is_named,
        is_locked=is_listed | is_named,
        is_walking=is_walking & ~is_named & offers(span[today], study.zone_level),
        home_area=home_areas(study, study.sites.xy),
        most_pieces=pieces,
    )


def _kept_schools(study: Study, kept: Plan, market: Market) -> Ints:
    """By zone: the school that a kept plan gives it, or -1.

    The zones of a school that is merged, or has receiving schools, go to the nearest of those.
    """
    named = np.full(len(study.zones.ids), -1)
    boundaries = market.boundaries
    if boundaries is None:
        return named
    heirs = kept.designated | {site: [host] for site, host in kept.mergers.items()}
    for site, hosts in heirs.items():
        zones = np.flatnonzero(study.zoned_site == site)
        minutes = boundaries.minutes[np.ix_(zones, np.array(hosts))]
        minutes[~offers(kept.spans(study)[hosts], study.zone_level[zones, None])] = np.inf
        nearest = np.array(hosts)[minutes.argmin(axis=1)]
        named[zones] = np.where(np.isfinite(minutes.min(axis=1)), nearest, -1)
    for site, taken in kept.zones.items():
        named[taken] = site
    return named


def under_boundary_rules(problem: Problem, rules: BoundaryRules, today: Score) -> Problem:
    """The problem with the limits and the goal that follow from `redraw`.

    `fill` takes the place of the usual limits on seats. A school whose boundary may not change
    may stay as full as it is `today`.
    """
    scenario = rules.scenario
    most = problem.school_limits.overfull_from
    as_today = np.maximum(most, as_full(today.state.enrolment)[:, None])
    is_kept = np.arange(most.shape[1]) == problem.today[:, None]
    most = np.where(is_kept & ~rules.is_redrawn[:, None], as_today, most)
    if scenario.fill:
        most[rules.is_redrawn] = np.inf
        problem = problem.with_limits({metric.SEAT_SHORTFALL: np.inf})
    today_metrics = problem.today_metrics.copy()
    today_metrics[metric.IMBALANCE] = _imbalance(rules, today)
    settings = rules.study.settings
    return problem._replace(
        max_enrolment=np.where(problem.is_guarded_cut, problem.max_enrolment, most),
        school_limits=problem.school_limits._replace(overfull_from=most),
        today_metrics=today_metrics,
        terms=pack(goal_of(settings, scenario).terms(settings.objective, today_metrics)),
    )


def with_boundaries_scored(
    problem: Problem, rules: BoundaryRules, score: Score, flows: Floats | None
) -> Score:
    """A score with the boundaries' metrics too. `flows` are by group and pair, if known."""
    study = rules.study
    zoned = score.state.zoned
    is_open = score.layout > 0
    has_moved = zoned != rules.start
    holder = rules.holders(is_open)
    is_broken = any_in_row(zoning.count_pieces(study, zoned) > rules.most_pieces)
    is_broken[holder[(holder >= 0) & (holder != zoned)]] = True
    joins_other = (zoned >= 0) & ~rules.is_redrawn[zoned]
    breaches = {
        "broken_pieces": is_broken & rules.is_redrawn,
        "broken_not_redrawn": has_moved & (rules.is_fixed | joins_other),
        "broken_neighbourhood": _differs(rules.blocks(), zoned),
        "broken_fill": _out_of_fill(rules, score),
        "broken_max_need_gap": _past_need_gap(problem, rules, score, flows),
        "broken_keep_walkers": has_moved & rules.is_walking & is_open[rules.start],
        "broken_locked_zones": has_moved & rules.is_locked,
    }
    is_split = zoning.split_feeders(study, zoned)
    metrics = score.metrics.copy()
    metrics[metric.BOUNDARY_BREACHES] = sum(mask.sum() for mask in breaches.values())
    metrics[metric.SPLIT_FEEDERS] = is_split.sum()
    metrics[metric.IMBALANCE] = _imbalance(rules, score)
    scored = score_metrics(problem, score.layout, score.state, metrics)
    return replace(scored, breaches=breaches | {"split_feeders": is_split})


def fill_of(rules: BoundaryRules, score: Score) -> Floats:
    """By site: its students over its seats, or NaN unless it is open and redrawn."""
    seats = chosen(rules.seats, score.layout) * rules.is_redrawn
    return ratio(score.state.enrolment, seats)


def _imbalance(rules: BoundaryRules, score: Score) -> float:
    fill = fill_of(rules, score)
    return zoning.imbalance(rules.study, score.state.zoned, fill, ~np.isnan(fill))


def _out_of_fill(rules: BoundaryRules, score: Score) -> Bools:
    least, most = rules.scenario.fill or (-np.inf, np.inf)
    fill = fill_of(rules, score)
    error = ratio(SOLVE_ERROR, chosen(rules.seats, score.layout))
    return (fill < least - error) | (fill > most + error)


def _past_need_gap(
    problem: Problem, rules: BoundaryRules, score: Score, flows: Floats | None
) -> Bools:
    most = rules.scenario.max_need_gap
    if most is None:
        return np.zeros(len(score.layout), bool)
    market = problem.market
    if flows is None:
        flows = pair_flows(market, score.layout, score.state)
    shares = zoning.school_need_shares(rules.study, market, flows)
    gaps = np.abs(shares - zoning.district_need_shares(rules.study, market)[:, None])
    return rules.is_redrawn & any_in_row(
        (gaps - most).T * score.state.enrolment[:, None] > SOLVE_ERROR
    )


def _differs(block: Ints, school: Ints) -> Bools:
    """By zone: whether the zones of its block have more than one school."""
    count = block.max(initial=0) + 1
    return (least_by(block, school, count) != -least_by(block, -school, count))[block]
