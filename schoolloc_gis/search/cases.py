"""From a plan to its figures. `Case.solve` is the one path, which every command takes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.equilibrium import find_equilibrium
from schoolloc_gis.choice.journeys import LEAST_FLOW, Journeys, split_by_mode
from schoolloc_gis.choice.links import seat_followers, with_links
from schoolloc_gis.choice.logit import pair_flows
from schoolloc_gis.choice.market import Market, build_market, with_schools, with_students
from schoolloc_gis.choice.newton import EXACT, Accuracy
from schoolloc_gis.choice.state import PLACED, STAYING
from schoolloc_gis.choice.welfare import WelfareChange, welfare_change
from schoolloc_gis.search.problem.boundary_rules import (
    BoundaryRules,
    boundary_rules,
    under_boundary_rules,
    with_boundaries_scored,
)
from schoolloc_gis.search.problem.build import before_building, build_problem
from schoolloc_gis.search.problem.goals import goal_name
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.reach import NearPairs, near_pairs, with_reach_scored
from schoolloc_gis.search.problem.scoring import Score, score_state
from schoolloc_gis.study.affinity import with_affinity
from schoolloc_gis.study.kept import kept_plan
from schoolloc_gis.study.level_settings import spans_of
from schoolloc_gis.study.level_zones import trips_by_level
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.settings.defaults import reassignment_minutes
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import (
    SiteOptions,
    chosen,
    find_layout,
    list_options,
    moving_costs,
    with_sizes,
    with_spans,
)
from schoolloc_gis.study.travel_table import TravelMatrix


@dataclass(frozen=True)
class Case:
    """One scenario of a study, with one year's students.

    Attributes:
        study: The study.
        options: What each of its sites can be.
        matrix: Its trips.
        scenario: The goal, the rules and the subsidy.
        problem: All of that as arrays, for the searches.
        today: Today's schools with the same students and no subsidy. None in today's own case.
        may_build: Whether a school can open or grow by this year.
        moves: The schools that `matrix` and `options` place in another site's building.
        boundary_rules: Those of a scenario with `redraw`, from the year in which it may build.
        unlinked: The market without the links of the scenario's kept plan, if that has any. The
            problem's own market has them, so that the searches see them.
    """

    study: Study
    options: SiteOptions
    matrix: TravelMatrix
    scenario: Scenario
    problem: Problem
    today: "Outcome | None"
    may_build: bool = True
    moves: dict[int, int] = field(default_factory=dict)
    boundary_rules: BoundaryRules | None = None
    unlinked: Market | None = None

    def solve(
        self, plan: Plan, *, like: Score | None = None, accuracy: Accuracy = EXACT
    ) -> "Outcome":
        """Find who attends where under a plan, and score that.

        Args:
            plan: What has changed by this case's year.
            like: A similar plan's outcome, which only makes the solve quicker.
            accuracy: How closely to solve.
        """
        case, layout = self._ready_for(plan)
        problem = case.linked_by(plan)
        market = problem.market
        pressure = None if like is None else like.state.pressure
        state = find_equilibrium(market, layout, pressure=pressure, accuracy=accuracy)
        flows = None
        told = plan.with_implied_receiving(case.study)
        if told.designated:
            is_assumed = case.study.sites.has_assumed_seats
            state, flows = seat_followers(market, told, layout, state, is_assumed)
        score = score_state(problem, layout, state)
        if case.boundary_rules:
            score = with_boundaries_scored(problem, case.boundary_rules, score, flows)
        if case.is_for_reach:
            score = with_reach_scored(case.study, problem, case.near, score)
        return Outcome(**vars(score), case=case, plan=plan, problem=problem, known_flows=flows)

    def linked_by(self, plan: Plan) -> Problem:
        """The problem under a plan's mergers, moves and handed zones."""
        market = self.problem.market if self.unlinked is None else self.unlinked
        problem = self.problem._replace(market=with_links(market, plan, self.options.today))
        if not plan.zones or self.scenario.redraw:
            return problem
        minutes = reassignment_minutes(self.study.settings.objective, is_drawn=True)
        return problem._replace(yardstick=problem.yardstick._replace(reassignment_minutes=minutes))

    @property
    def kept(self) -> Plan:
        """What the scenario has decided already."""
        return kept_plan(self.study, self.scenario)

    @property
    def is_for_reach(self) -> bool:
        """Whether its goal is `reach`."""
        return goal_name(self.study.settings, self.scenario) == "reach"

    @cached_property
    def near(self) -> NearPairs:
        """The pairs within `[cover]`."""
        return near_pairs(self.study, self.matrix)

    def plan_of(self, layout: Ints) -> Plan:
        """The plan that a search's layout stands for, with the links that the scenario keeps."""
        found = Plan.of_layout(self.options, layout)
        return replace(self.kept, sizes=found.sizes, levels=found.levels)

    def with_problem(self, problem: Problem) -> "Case":
        """The case with another goal, other limits or fewer options, for a search to work on."""
        return replace(self, problem=problem)

    def with_scenario(self, **changes: object) -> "Case":
        """The case with some keys of its scenario replaced."""
        scenario = self.scenario.model_copy(update=changes)
        return pose(self.today or self.solve(Plan()), scenario, may_build=self.may_build)

    def _ready_for(self, plan: Plan) -> tuple["Case", Ints]:
        """A case that has the plan's sizes, spans and buildings, and the plan's layout in it."""
        case = self
        layout = find_layout(self.study, self.options, plan.sizes, plan.levels)
        if (layout < 0).any() or plan.moves != self.moves:
            today = self.today or self.solve(Plan())
            case = pose(today, self.scenario, room_for=plan, may_build=self.may_build)
            layout = find_layout(self.study, case.options, plan.sizes, plan.levels)
        return case, layout


@dataclass(frozen=True)
class Outcome(Score):
    """A solved plan: its score, and all that is needed to describe it.

    Attributes:
        case: The scenario and year that it was solved for.
        plan: The plan.
        problem: The case's problem, with the plan's links in its market.
        known_flows: Students by group and pair, where they need not or cannot be worked out from
            the equilibrium.
        is_chosen: Whether families choose at all. If not, nothing is known of their welfare.
    """

    case: Case
    plan: Plan
    problem: Problem
    known_flows: Floats | None = None
    is_chosen: bool = True

    @property
    def study(self) -> Study:
        """The study."""
        return self.case.study

    @property
    def market(self) -> Market:
        """How families choose under the plan."""
        return self.problem.market

    @property
    def before(self) -> "Outcome":
        """What the plan is compared with."""
        return self.case.today or self

    @cached_property
    def links(self) -> Plan:
        """The plan, with the receiving schools that it only implies."""
        return self.plan.with_implied_receiving(self.study)

    @property
    def seats(self) -> Floats:
        """Each site's seats."""
        return chosen(self.case.options.seats, self.layout)

    @property
    def types(self) -> np.ndarray:
        """The name of each site's type."""
        names = np.array(self.study.type_names, object)
        return names[chosen(self.case.options.type, self.layout)]

    @property
    def spans(self) -> Ints:
        """The levels that each site offers."""
        return chosen(self.case.options.span, self.layout)

    @property
    def site_xy(self) -> Floats:
        """By site and axis: where its school stands under the plan."""
        xy = self.study.sites.xy.copy()
        xy[list(self.plan.moves)] = xy[list(self.plan.moves.values())]
        return xy

    @cached_property
    def welfare_change(self) -> WelfareChange:
        """By zone and group. NaN where students are stranded, are sent, or do not mind time."""
        yardstick = self.problem.yardstick
        change = welfare_change(
            yardstick._replace(today=self.before.state.welfare), self.state.welfare
        )
        is_known = (yardstick.minutes_per_utility > 0) & self.is_chosen
        return WelfareChange(*(np.where(is_known, part, np.nan) for part in change))

    @cached_property
    def group_flows(self) -> Floats:
        """Students by group and by the market's pair."""
        if self.known_flows is not None:
            return self.known_flows
        return pair_flows(self.market, self.layout, self.state)

    @cached_property
    def flows(self) -> PairValues:
        """Students by zone and school, less flows too small to change any figure."""
        students = self.group_flows.sum(axis=0)
        is_used = students > LEAST_FLOW
        site = self.market.pair_site[is_used].astype(np.int64)
        return PairValues(self.market.pair_zone[is_used], site, students[is_used])

    @cached_property
    def journeys(self) -> Journeys:
        """Its trips by group and mode."""
        case = self.case
        fee = chosen(case.options.fee, self.layout)
        return split_by_mode(
            case.study, case.matrix, case.scenario, self.market, fee, self.group_flows
        )


def solve_today(
    study: Study,
    matrix: TravelMatrix,
    *,
    students: Floats | None = None,
    rules: Scenario | None = None,
    trips_from: Market | None = None,
) -> Outcome:
    """The baseline: today's schools, with no subsidy.

    Args:
        study: The study.
        matrix: Its trips.
        students: By zone and group, if not the study's own.
        rules: What the baseline is judged by.
        trips_from: A market with the same trips and tastes, and no subsidy. It saves building one.
    """
    scenario = (rules or Scenario()).model_copy(update={"subsidy": {}, "keep": None})
    students = study.zones.students if students is None else students
    options = list_options(study)
    if trips_from is None:
        market = build_market(study, options, matrix, scenario, students)
    else:
        market = with_students(with_schools(trips_from, study, options), study, students)
    state = find_equilibrium(market, options.today)
    flows = pair_flows(market, options.today, state)
    market = market.with_demand(today_flows=flows)
    # Today's flows were not known during the solve, so it could not count those who stay.
    state.totals[STAYING] = state.totals[PLACED]
    problem = build_problem(study, options, matrix, scenario, market, state)
    return Outcome(
        **vars(score_state(problem, options.today, state)),
        case=Case(study, options, matrix, scenario, problem, None),
        plan=Plan(),
        problem=problem,
        known_flows=flows,
    )


def pose(
    today: Outcome, scenario: Scenario, *, room_for: Plan | None = None, may_build: bool = True
) -> Case:
    """A scenario with the same students as a baseline.

    Args:
        today: The baseline.
        scenario: The goal, the rules and the subsidy.
        room_for: A plan whose sizes, spans and moves the case must have too.
        may_build: Whether a school can open or grow by this year.
    """
    study = today.study
    kept = kept_plan(study, scenario)
    plan = room_for or kept
    options = _options_of(study, with_sizes(study, today.case.options, kept.sizes), scenario, plan)
    matrix = _trips_of(study, today.case.matrix, options, plan.moves)
    if scenario.subsidy or matrix is not today.case.matrix:
        market = build_market(study, options, matrix, scenario, today.market.students)
        market = market.with_demand(today_flows=_flows_on_pairs_of(market, today.market))
    else:
        market = with_schools(today.market, study, options)
    problem = build_problem(study, options, matrix, scenario, market, today.state)
    if not may_build:
        problem = before_building(problem, study, options, today.state)
    rules = None
    if scenario.redraw and may_build:
        rules = boundary_rules(study, options, matrix, scenario, problem)
        problem = under_boundary_rules(problem, rules, today)
    case = Case(study, options, matrix, scenario, problem, today, may_build, plan.moves, rules)
    if kept.has_links:
        return replace(case, problem=case.linked_by(kept), unlinked=problem.market)
    return case


def _options_of(study: Study, usual: SiteOptions, scenario: Scenario, plan: Plan) -> SiteOptions:
    """The usual options, with a scenario's spans, and all that a plan needs."""
    spans = [np.full(len(usual.today), span) for span in spans_of(scenario, study.levels)]
    spans += [own.spans(study) for own in (kept_plan(study, scenario), plan) if own.levels]
    options = with_spans(study, with_sizes(study, usual, plan.sizes), np.array(spans).T)
    return moving_costs(study, options, plan.moves) if plan.moves else options


def _trips_of(
    study: Study, usual: TravelMatrix, options: SiteOptions, moves: dict[int, int]
) -> TravelMatrix:
    """The usual trips, unless a school moves or may offer more levels than it does."""
    may_offer = np.bitwise_or.reduce(options.span, axis=1)
    if not moves and (may_offer == study.sites.span).all():
        return usual
    matrix = usual.by_area or usual
    if moves:
        matrix = _with_moved_schools(matrix, moves)
    if usual.by_area:
        matrix = trips_by_level(study, matrix, may_offer)
    return with_affinity(study, matrix)


def _flows_on_pairs_of(market: Market, today: Market) -> Floats:
    """Today's flows, by group and by the pairs of another market."""
    zone = market.pair_zone
    zone_today = today.pair_zone
    return np.array(
        [
            PairValues(zone_today, today.pair_site, flows).at(zone, market.pair_site)
            for flows in today.demand.today_flows
        ]
    )


def _with_moved_schools(matrix: TravelMatrix, moves: dict[int, int]) -> TravelMatrix:
    """The trips, with those of its new building for each school that moves."""
    rows = [np.flatnonzero(~np.isin(matrix.site, list(moves)))]
    sites = [matrix.site[rows[0]]]
    for school, building in moves.items():
        rows.append(np.flatnonzero(matrix.site == building))
        sites.append(np.full(len(rows[-1]), school))
    moved = replace(matrix.rows(np.concatenate(rows)), site=np.concatenate(sites))
    return moved.rows(np.lexsort((moved.mode, moved.site, moved.zone)))
