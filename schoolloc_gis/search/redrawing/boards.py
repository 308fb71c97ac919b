"""From a scenario to the arrays on which its boundaries are drawn, and from a drawing to a plan.

Past a million pairs of zone and site, a zone may go only to its twelve nearest schools.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from schoolloc_gis.arrays import (
    Bools,
    Floats,
    Ints,
    any_in_row,
    least_by,
    ranks_within,
    ratio,
    run_starts,
    sum_by,
)
from schoolloc_gis.choice.market import MINUTES
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.goals import goal_of
from schoolloc_gis.search.problem.objective import weight_on
from schoolloc_gis.search.redrawing.effects import effects_of_zoning
from schoolloc_gis.search.redrawing.ground import build_ground, main_school, tier_of_bands
from schoolloc_gis.search.redrawing.limits import YearTable, barred_pairs, year_table
from schoolloc_gis.search.redrawing.model import Board, Drawing, Pairs, Schools, with_load
from schoolloc_gis.search.redrawing.parameters import TUNING
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.plan import Plan

_ALL_PAIRS_UP_TO = 1_000_000
_FEWEST_UNITS = 100  # fewer make no corridor
_NEAREST_SCHOOLS = 12  # past that, a zone may go only to so many, or to a site that is nearer


class Boards:
    """Makes the boards of one scenario. One drawing holds in all years that may have it.

    Attributes:
        horizon: The scenario and its years.
        periods: Those from the first in which schools may be built.
        case: That of the first of them.
        rules: Its rules for boundaries.
        ground: The units.
        zone_unit: By zone: its unit.
        allowed: By site and option: whether the search may take it.
        may_change: By site: whether it may be either open or closed.
        has_all_pairs: Whether no school was left out of any unit's choices for being far away.
    """

    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self.periods = [at for at, case in enumerate(horizon.cases) if case.boundary_rules]
        self.case = horizon.cases[self.periods[0] if self.periods else -1]
        if self.case.boundary_rules is None:
            raise InputError(Message("lead_years leaves no year in which to redraw. Lower it."))
        self.rules = self.case.boundary_rules
        self.ground, self.zone_unit = build_ground(self.rules)
        self._start = self._start_of_units()
        self.allowed = self._allowed_options()
        self.may_change = self.allowed[:, 0] & any_in_row(self.allowed[:, 1:])
        self.has_all_pairs = len(self.case.problem.market.pair_site) <= _ALL_PAIRS_UP_TO
        self._list_pairs()

    def plan_of(self, drawing: Drawing) -> Plan:
        """The plan that a drawing stands for. It names the school of every zone that has one."""
        zoned = drawing.school[self.zone_unit]
        zones = {
            site: np.flatnonzero(zoned == site).tolist()
            for site in np.unique(zoned[zoned >= 0]).tolist()
        }
        plan = self.case.plan_of(drawing.layout)
        if plan.sizes or (zoned != self.rules.today).any():
            plan = replace(plan, zones=zones)
        if self.case.study.years is None or not self.horizon.years[0]:
            return plan
        year = self.horizon.years[self.periods[0]]
        return replace(plan, years=dict.fromkeys([*plan.sizes, *plan.zones], year))

    def drawing_of(self, outcome: Outcome) -> Drawing:
        """The drawing that is nearest to a solved plan."""
        students = outcome.market.students.sum(axis=1) + 1e-3
        return Drawing(main_school(self.zone_unit, outcome.state.zoned, students), outcome.layout)

    def around(
        self, outcomes: Sequence[Outcome], margin: float = 0.0, *, breaks_ties: bool = True
    ) -> Board:
        """The board of all sites, made to agree with a solved plan.

        Args:
            outcomes: By period: those of the plan.
            margin: By how many students each limit is tightened.
            breaks_ties: Whether the costs have small terms that are no part of the objective.
        """
        tables = []
        is_barred = np.zeros(len(self._pairs), bool)
        for period in self.periods:
            outcome = outcomes[period]
            effects = effects_of_zoning(outcome, self._pairs, self.rules.today)
            cap = self.horizon.caps[self.periods[0]]
            tables.append(
                year_table(
                    outcome, self.rules, self._pairs, effects, cap, margin, breaks_ties=breaks_ties
                )
            )
            is_barred |= barred_pairs(outcome, self._pairs, effects)
        weights = self.horizon.weights[self.periods]
        count = len(self._unit)

        def by_unit(parts: list[Floats]) -> Floats:
            columns = [sum_by(self._unit_pair, own, count) for part in parts for own in part]
            return np.ascontiguousarray(np.reshape(columns, (len(columns), count)).T)

        pairs = Pairs(
            start=run_starts(self._unit, len(self.ground.tier)),
            site=self._site,
            cost=sum_by(self._unit_pair, weights @ [each.pair_cost for each in tables], count),
            load=by_unit([each.pair_load for each in tables]),
            adds=by_unit([each.pair_adds for each in tables]),
        )
        is_barred = sum_by(self._unit_pair, is_barred, count) > 0
        pairs = pairs.kept(~is_barred | (self._site == self._start[self._unit]))
        return Board(self.ground, pairs, self._schools(tables, weights))

    def for_open_sites(self, board: Board, is_open: Bools) -> Board:
        """The board in which just some sites are open, and hold their own units."""
        pairs = board.pairs
        unit = pairs.unit
        today = self.ground.today
        tied_to = np.full(len(today), -1)
        holder = self.rules.holders(is_open)
        tied_to[self.zone_unit[holder >= 0]] = holder[holder >= 0]
        is_held = self.rules.is_held(is_open)
        tied_to[self.zone_unit[is_held]] = self.rules.start[is_held]
        is_tied = (tied_to >= 0) & (pairs.of_zoning(tied_to) >= 0) & is_open[tied_to]
        is_kept = is_open[pairs.site] & (~is_tied[unit] | (pairs.site == tied_to[unit]))
        return Board(self.ground, pairs.kept(is_kept), only_open(board.schools, is_open))

    def without_long_reaches(self, board: Board) -> Board:
        """The board on which no boundary's students live much farther from school than today's.

        Otherwise the fewest students are reassigned by a corridor across the whole district.
        """
        study = self.case.study
        pairs = board.pairs
        unit = pairs.unit
        ground = self.ground
        is_today = pairs.site == ground.today[unit]
        if not len(ground.neighbour) or not is_today.any() or len(ground.tier) < _FEWEST_UNITS:
            return board
        zones = np.bincount(self.zone_unit)
        xy = np.column_stack([sum_by(self.zone_unit, own, len(zones)) for own in study.zones.xy.T])
        metres = np.linalg.norm((xy / zones[:, None])[unit] - study.sites.xy[pairs.site], axis=1)
        students = pairs.load[:, 0]

        def mean_today(key: Ints) -> Floats:
            counted = students * is_today
            count = key.max() + 1
            return ratio(sum_by(key, counted * metres, count), sum_by(key, counted, count))[key]

        own = mean_today(pairs.site)
        usual = np.fmax(own, mean_today(ground.tier[unit]))
        most = np.where(np.isnan(own), TUNING.longest_new_trips, TUNING.longest_trips)
        load = np.nan_to_num(students * (ratio(metres, usual) - most))
        return with_load(board, load * self.rules.is_redrawn[pairs.site])

    @cached_property
    def is_exact(self) -> bool:
        """Whether a board gives every drawing's objective and loads with no error."""
        problem = self.case.problem
        market = problem.market
        labels = market.labels
        return bool(
            market.boundaries is not None
            and market.boundaries.is_strict
            and np.isinf(market.demand.outside).all()
            and not (labels.size_utility.any() or labels.peer_utility.any() or problem.classes.cost)
            and (market.schools.fee_class == market.schools.fee_class[0, 0]).all()
            and not (
                problem.zone_limits.needs_school & self.rules.is_fixed & (self.rules.today < 0)
            ).any()
        )

    def _start_of_units(self) -> Ints:
        """By unit: the school that it may always have, or -1. It is today's or a kept one."""
        rules = self.rules
        start = self.ground.today.copy()
        is_handed = rules.start != rules.today
        start[self.zone_unit[is_handed]] = rules.start[is_handed]
        dropped_levels = (rules.study.sites.span & ~rules.span)[start[self.zone_unit]]
        start[self.zone_unit[offers(dropped_levels, rules.study.zone_level)]] = -1
        return start

    def _allowed_options(self) -> Bools:
        """A goal that knows nothing of money changes only what a rule gives it leave to."""
        case = self.case
        scenario = case.scenario
        today = case.problem.today
        allowed: Bools = np.ones(case.problem.allowed.shape, bool)
        for period in self.periods:
            problem = self.horizon.cases[period].problem
            allowed &= problem.allowed
            adds = problem.option_metrics
            for which in (metric.INVESTMENT, metric.CLOSURES, metric.OPENINGS, metric.CUT_STUDENTS):
                allowed = _narrowed(allowed, adds[:, :, which] <= problem.limit[which])
        is_open = np.arange(allowed.shape[1]) > 0
        was_open = (today > 0)[:, None]
        allowed = _narrowed(allowed, self.rules.is_redrawn[:, None] | (is_open == was_open))
        if not goal_of(case.study.settings, scenario).only_redraws:
            return allowed
        may_spend = scenario.max_investment is not None
        has_leave = np.arange(allowed.shape[1]) == today[:, None]
        has_leave |= was_open & is_open & may_spend
        has_leave |= was_open & ~is_open & (scenario.max_closures is not None)
        has_leave |= ~was_open & (may_spend or scenario.max_openings is not None)
        return _narrowed(allowed, has_leave)

    def _list_pairs(self) -> None:
        """Find the market's pairs that a drawing may use, and the pairs of units that they make."""
        rules = self.rules
        market = self.case.problem.market
        zone = market.pair_zone
        site = market.pair_site.astype(np.int64)
        minutes = market.trips[MINUTES, 0, 0]
        is_free = ~(rules.is_fixed | rules.is_locked)
        is_usable = is_free[zone] & (rules.is_redrawn & any_in_row(self.allowed[:, 1:]))[site]
        if not self.has_all_pairs:
            at = np.flatnonzero(is_usable & (self.case.problem.today[site] > 0))
            is_next = ranks_within(zone[at], minutes[at]) == _NEAREST_SCHOOLS
            reach = least_by(zone[at[is_next]], minutes[at[is_next]], market.zone_count)
            is_usable &= minutes < reach[zone]
        is_usable |= site == rules.start[zone]
        self._pairs = np.flatnonzero(is_usable & market.is_offered(rules.span))
        zone = zone[self._pairs]
        unit = self.zone_unit[zone]

        # A unit may stay where it is even if no trip is known, as from a zone with no students.
        zoned = np.flatnonzero(self._start >= 0)
        width = market.site_count
        wanted = np.append(unit * width + site[self._pairs], zoned * width + self._start[zoned])
        keys, key = np.unique(wanted, return_inverse=True)
        key = key[: len(unit)]
        needs_trip = np.any(
            [each.problem.zone_limits.needs_school for each in self.horizon.cases], 0
        )
        needed = sum_by(self.zone_unit, needs_trip, len(self.ground.tier))[keys // width]
        is_whole = sum_by(key, needs_trip[zone], len(keys)) == needed
        is_whole |= keys % width == self._start[keys // width]
        nearness = least_by(key, minutes[self._pairs], len(keys)).round(6)
        order = np.lexsort((nearness, keys // width))
        order = order[is_whole[order]]
        position = np.full(len(keys), -1)
        position[order] = np.arange(len(order))
        self._unit, self._site = np.divmod(keys[order], width)
        self._pairs = self._pairs[is_whole[key]]
        self._unit_pair = position[key[is_whole[key]]]

    def _schools(self, tables: list[YearTable], weights: Floats) -> Schools:
        study = self.case.study
        objective = study.settings.objective
        first_bands = np.unique(tier_of_bands(self.rules), return_index=True)[1]
        has_tier = offers(self.rules.span[:, None], study.levels.bands[first_bands])
        goes_on = np.zeros_like(has_tier)
        goes_on[:, :-1] = has_tier[:, 1:] & self.rules.is_redrawn[:, None]
        balance = weight_on(self.case.problem.terms, metric.IMBALANCE) * self.rules.is_redrawn
        by_load = np.concatenate(
            [own * each.is_students for own, each in zip(weights, tables, strict=True)]
        )
        by_tier = has_tier / np.maximum(has_tier.sum(axis=1, keepdims=True), 1)
        cost = np.tensordot(weights, [each.option_cost for each in tables], 1)
        most_split = self.case.scenario.max_split_feeders

        def joined(name: str) -> Floats:
            return np.ascontiguousarray(
                np.concatenate([getattr(each, name) for each in tables], -1)
            )

        return Schools(
            cost=np.where(self.allowed, cost, np.inf),
            adds=joined("option_adds"),
            least=joined("least"),
            most=joined("most"),
            seats=np.ascontiguousarray(self.case.options.seats),
            base_load=joined("base_load"),
            room=joined("room"),
            most_pieces=self.rules.most_pieces[:, first_bands].ravel(),
            goes_on=goes_on.ravel(),
            load_weight=objective.load_weight * np.outer(balance, by_load),
            shape_weight=(
                objective.shape_weight * weights.sum() * balance[:, None] * by_tier
            ).ravel(),
            most_split=-1 if most_split is None else most_split,
        )


def only_open(schools: Schools, is_open: Bools) -> Schools:
    """The schools, with each site either sure to be open or sure to be closed."""
    fits = (np.arange(schools.cost.shape[1]) > 0) == is_open[:, None]
    return schools._replace(
        cost=np.where(fits, schools.cost, np.inf),
        load_weight=schools.load_weight * is_open[:, None],
    )


def _narrowed(allowed: Bools, wanted: Bools) -> Bools:
    """Options by site, less those that are not wanted, at each site that then has any left."""
    both = allowed & wanted
    return np.where(any_in_row(both)[:, None], both, allowed)
