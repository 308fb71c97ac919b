"""A plan file's outcome, with its mergers, moves and designated receiving schools."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import entr

from schoolloc_gis.arrays import Floats, log_sum_by, ratio, run_keys, sum_by
from schoolloc_gis.choice.equilibrium import OUTSIDE
from schoolloc_gis.choice.flows import log_weights, pair_flows, site_utility
from schoolloc_gis.choice.market import Market, with_seated
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.search.assigned import score_flows
from schoolloc_gis.search.cases import Case, Outcome, pose
from schoolloc_gis.search.problem.build import build_problem
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.study.affinity import with_affinity
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan_file import PlanFile
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import chosen, moving_costs, options_for_plan
from schoolloc_gis.study.travel_table import TravelMatrix

_FILLING_ROUNDS = 20


def solve_plan(case: Case, given: PlanFile, eased: Callable[[Case], Case] | None = None) -> Outcome:
    """Solve a plan as a user wrote it. Its sizes need not be among the sites' options.

    A case that is posed anew for them is then `eased` as the given one was.
    """
    options, layout = options_for_plan(case.study, case.options, given.sizes)
    is_changed = bool(given.moves or given.mergers or given.zones)
    if is_changed or options is not case.options:
        changed = None
        if is_changed:
            options = moving_costs(case.study, options, given.moves)
            study, matrix = _with_moves(
                _with_zones(case.study, given.zones), case.matrix, given.moves
            )
            changed = study, _with_mergers(study, matrix, given.mergers, case.matrix)
        case = pose(case.today or case.outcome(options.today), case.scenario, options, changed)
        case = eased(case) if eased else case
    free = case.outcome(layout)
    return _with_followers(free, given) if any(given.shares.values()) else free


def warn_of_full_hosts(outcome: Outcome, given: PlanFile, findings: Findings) -> None:
    """Name the closed schools whose receiving schools lack the seats for those who would follow."""
    before = outcome.before.score.state.enrolment
    ids = outcome.case.study.sites.ids
    room = np.maximum(chosen(outcome.case.options.room, outcome.score.layout) - before, 0)
    if short := [
        ids[j]
        for j, hosts in given.receiving.items()
        if given.shares[j] * before[j] > room[hosts].sum() + 0.5
    ]:
        findings.warn(
            "receiving_schools_full",
            "The receiving schools of these have no room for all who would follow, so the rest "
            "choose freely: {ids}. Give them more capacity, or name more schools.",
            ids=listing(short),
        )


def _with_zones(study: Study, handed: dict[int, list[int]]) -> Study:
    if study.zoned_site is None:
        return study
    zoned = study.zoned_site.copy()
    for site, zones in handed.items():
        zoned[zones] = site
    return replace(study, zoned_site=zoned)


def _with_moves(
    study: Study, matrix: TravelMatrix, moves: dict[int, int]
) -> tuple[Study, TravelMatrix]:
    """A school that moves keeps all that it is worth, and takes the trips of its new building."""
    if not moves:
        return study, matrix
    rows = [np.flatnonzero(~np.isin(matrix.site, list(moves)))]
    rows += [np.flatnonzero(matrix.site == building) for building in moves.values()]
    site = np.concatenate(
        [matrix.site[rows[0]], *(np.full(len(r), s) for r, s in zip(rows[1:], moves, strict=True))]
    )
    moved = replace(matrix.rows(np.concatenate(rows)), site=site)
    xy = study.sites.xy.copy()
    xy[list(moves)] = study.sites.xy[list(moves.values())]
    study = replace(study, sites=replace(study.sites, xy=xy))
    return study, with_affinity(study, moved.rows(np.lexsort((moved.mode, moved.site, moved.zone))))


def _with_mergers(
    study: Study, matrix: TravelMatrix, mergers: dict[int, int], before: TravelMatrix
) -> TravelMatrix:
    """A merged school draws from each zone what the two would, side by side in its building."""
    scale = study.settings.choice.scale
    zones = len(study.zones.ids)
    constants = np.array([study.settings.school_constants.get(id_, 0.0) for id_ in study.sites.ids])
    worth = constants + study.sites.utility @ ratio(
        study.zones.students.sum(axis=0), study.zones.students.sum()
    )
    affinity = np.zeros(len(matrix.zone)) if matrix.affinity is None else matrix.affinity.copy()
    for site, host in mergers.items():
        leaning = np.zeros(zones)
        if before.affinity is not None:
            leaning[before.zone[before.site == site]] = before.affinity[before.site == site]
        trips = matrix.site == host
        brought = worth[site] - worth[host] + leaning[matrix.zone[trips]]
        # A site that was empty has no pull of its own to add.
        own = affinity[trips] if study.sites.today[host] > 0 or affinity[trips].any() else -np.inf
        affinity[trips] = np.logaddexp(scale * own, scale * brought) / scale
    return replace(matrix, affinity=affinity)


def _with_followers(free: Outcome, given: PlanFile) -> Outcome:
    """Seat those who follow, and let all others choose among the seats that are left."""
    case = free.case
    layout = free.score.layout
    market = free.case.problem.market
    followers = _followers(free, given)
    zone = run_keys(market.pair_start)
    zones = len(market.students)
    sites = len(layout)
    by_row = np.column_stack([sum_by(zone, each, zones) for each in followers])
    seated = np.column_stack([sum_by(market.pair_site, each, sites) for each in followers])
    hosts = np.flatnonzero(seated.any(axis=1))
    rest = with_seated(
        market._replace(students=np.maximum(market.students - by_row, 0)), hosts, seated[hosts]
    )
    solved = score_layout(_without_rules(case, rest), layout, pressure=free.score.state.pressure)
    flows = followers + pair_flows(rest, layout, solved.state)[:, : len(zone)]
    worth = (
        log_weights(market, layout)
        + site_utility(market, layout, solved.state)[:, market.pair_site]
    )
    shares = ratio(flows, market.students[zone].T, 0.0)
    welfare, inside = (
        np.column_stack([sum_by(zone, each, zones) for each in values])
        for values in (shares * worth + entr(shares), shares)
    )
    away = np.where(np.isfinite(market.outside), np.maximum(1 - inside, 0), 0)
    welfare += away * np.where(away > 0, market.outside, 0) + entr(away)
    # Being sent somewhere can only narrow a family's choice.
    welfare = np.minimum(welfare, free.score.state.welfare)
    score = score_flows(case.problem, layout, flows, welfare, solved.state.totals[OUTSIDE])
    return Outcome(case, replace(score, settled=solved.settled), flows)


def _followers(free: Outcome, given: PlanFile) -> Floats:
    """By group and pair: those who follow, within the seats that today's students leave empty."""
    market = free.case.problem.market
    today = free.before
    layout = free.score.layout
    zone = run_keys(market.pair_start)
    zones = len(market.students)
    before = today.case.problem.market
    logs = log_weights(market, layout)
    room = np.maximum(chosen(free.case.options.room, layout) - today.score.state.enrolment, 0)
    waiting = {}
    for site, hosts in given.receiving.items():
        left = np.zeros((len(logs), zones))
        left[:, run_keys(before.pair_start)[before.pair_site == site]] = before.today_flows[
            :, before.pair_site == site
        ]
        waiting[site] = given.shares[site] * left, np.flatnonzero(np.isin(market.pair_site, hosts))
    followers = np.zeros(logs.shape)
    # Of several receiving schools a family takes the handier, and tries another if that is full.
    for _ in range(_FILLING_ROUNDS):
        asked = {}
        for site, (left, all_pairs) in waiting.items():
            pairs = all_pairs[room[market.pair_site[all_pairs]] > 1e-9]
            sums = np.array([log_sum_by(zone[pairs], each, zones) for each in logs[:, pairs]])
            asked[site] = (
                pairs,
                left[:, zone[pairs]] * np.exp(logs[:, pairs] - sums[:, zone[pairs]]),
            )
        demand = sum(
            sum_by(market.pair_site[pairs], flows.sum(axis=0), len(layout))
            for pairs, flows in asked.values()
        )
        admitted = np.minimum(ratio(room, np.asarray(demand), 0.0), 1)
        for site, (pairs, flows) in asked.items():
            taken = flows * admitted[market.pair_site[pairs]]
            followers[:, pairs] += taken
            waiting[site][0][:] -= [sum_by(zone[pairs], each, zones) for each in taken]
        room -= admitted * demand
        if (admitted[np.asarray(demand) > 1e-9] == 1).all():
            break
    return followers


def _without_rules(case: Case, market: Market) -> Problem:
    return build_problem(case.study, case.options, case.matrix, Scenario(), market)
