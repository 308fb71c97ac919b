"""The best schedule for one scenario. docs/years.md describes the steps."""

import math
from collections.abc import Sequence
from itertools import combinations, islice, product

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.errors import InputError, NoAdmissiblePlanError
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.bounds.site_prices import relax
from schoolloc_gis.search.diagnosis import list_violations
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.optimise import has_prices
from schoolloc_gis.search.phasing.schedules import Schedule, ScheduleRecord, case_within_caps
from schoolloc_gis.search.phasing.sweeps import Sweeper
from schoolloc_gis.search.record import SearchLog
from schoolloc_gis.search.stopping import Stop, stop_after
from schoolloc_gis.study.settings.schema import Search

Menus = dict[int, list[tuple[int, int]]]
"""By site: the options that it may take, each with the period from which it does."""

# Enumeration. An entry is one group's trip from a zone to a site.
_MOST_ENUMERATED = 500_000  # schedules, under the method `exact`
_MOST_PROVED = 4_000  # so many schedules of a small study take about a second
_MOST_ENTRIES_PROVED = 3_000
_SCHEDULES_AT_ONCE = 200

# Descents.
_FEW_CHOICES = 160  # over all sites. With no more, moves of two sites and fresh starts are tried.
_NEARBY_SOLVES = 1_000  # the most that `best_nearby` makes
_FRESH_STARTS = 6
_SITES_SHAKEN = 3  # in a fresh start
_ENTRIES_SOLVED = 6e7  # improving a schedule may take so many solves times entries, at effort 1


def optimise_years(
    horizon: Horizon,
    search: Search,
    progress: Progress,
    starts: Sequence[Schedule],
    *,
    prove: bool,
) -> tuple[Schedule, SearchLog]:
    """Search for the best admissible schedule, and give it with a log of the search.

    Args:
        horizon: The scenario and its years.
        search: The method, seed, effort and time limit.
        progress: Told how far the search is.
        starts: Schedules to start from, besides that of no change.
        prove: Whether `tabu` tries every schedule, where that takes only about a second.
    """
    menus = {site: _menu(horizon, site) for site in range(len(horizon.cases[0].problem.today))}
    count = math.prod(map(len, menus.values()))
    if search.method == "exact":
        check_years_enumerable(horizon)
    entries = horizon.cases[0].problem.market.demand.today_flows.size
    is_quick_to_prove = count <= _MOST_PROVED and entries <= _MOST_ENTRIES_PROVED
    with stop_after(search.time_limit) as stop:
        record = ScheduleRecord(horizon, stop)
        record.offer([record.best, *starts])
        if search.method == "exact" or (prove and search.method == "tabu" and is_quick_to_prove):
            _enumerate(record, menus, count, progress)
        else:
            swept = Sweeper(record, search, progress).schedules()
            _improve(record, [*swept, *starts], menus, search, progress)
        record.log.close(stop)
    if not record.is_admissible:
        if record.log.stopped_by == "interrupt":
            raise KeyboardInterrupt
        raise NoAdmissiblePlanError(_failure(record))
    return record.best, record.log


def check_years_enumerable(horizon: Horizon) -> None:
    """Refuse a scenario that has too many schedules for the method `exact`."""
    sites = range(len(horizon.cases[0].problem.today))
    if math.prod(len(_menu(horizon, site)) for site in sites) > _MOST_ENUMERATED:
        raise InputError(
            Message(
                "Over its years, this study has more than {limit:,} plans, which is too many for "
                "--method exact. Use tabu, lock some sites, or raise [years] step.",
                limit=_MOST_ENUMERATED,
            )
        )


def best_nearby(horizon: Horizon, schedule: Schedule) -> Schedule:
    """The schedule that a short descent from another reaches, by changing one or two sites."""
    menus = {site: _menu(horizon, site) for site in range(len(schedule.option))}
    menus = {site: menu for site, menu in menus.items() if len(menu) > 1}
    record = ScheduleRecord(horizon, Stop())
    _descend(record, schedule, menus, _NEARBY_SOLVES, most_sites=2)
    return record.best


def bound_of_years(horizon: Horizon) -> float | None:
    """The sum of each year's own bound. It ignores that a change lasts, which only loosens it."""
    problems = [case_within_caps(horizon, period).problem for period in range(len(horizon.years))]
    if not has_prices(problems[0]):
        return None
    bounds = map_in_threads(lambda problem: relax(problem, Stop(), is_quick=True).value, problems)
    return float(horizon.weights @ bounds)


def _menu(horizon: Horizon, site: int) -> list[tuple[int, int]]:
    """Each option that a site may end with, with each period from which it may have that."""
    allowed = np.array([case.problem.allowed[site] for case in horizon.cases])
    today = horizon.cases[0].problem.today[site]
    menu = []
    for option in np.flatnonzero(allowed[-1]).tolist():
        starts = [0] if option == today else range(len(allowed))
        for start in starts:
            if allowed[start:, option].all() and allowed[:start, today].all():
                menu.append((option, start))
    return menu


def _enumerate(record: ScheduleRecord, menus: Menus, count: int, progress: Progress) -> None:
    schedules = (Schedule(*np.array(choices).T) for choices in product(*menus.values()))
    for done in range(0, count, _SCHEDULES_AT_ONCE):
        if record.stop:
            return
        progress("Searching", done / count)
        record.offer(list(islice(schedules, _SCHEDULES_AT_ONCE)))
    record.log.is_proven = True


def _improve(
    record: ScheduleRecord, starts: list[Schedule], menus: Menus, search: Search, progress: Progress
) -> None:
    """Try other sizes and years for the sites of some schedules."""
    progress("Timing the changes", 0)
    menus = {site: menu for site, menu in menus.items() if len(menu) > 1}
    entries = record.horizon.cases[0].problem.market.demand.today_flows.size
    most_solves = record.log.solves + search.effort * _ENTRIES_SOLVED / entries
    if sum(map(len, menus.values())) > _FEW_CHOICES:
        menus = _near_starts(menus, starts, record.today)
        _descend(record, record.best, menus, most_solves, most_sites=1)
        return
    rng = np.random.default_rng(search.seed)
    count = len(starts) + math.ceil(_FRESH_STARTS * search.effort)
    for number in range(count):
        progress("Timing the changes", number / count)
        start = starts[number] if number < len(starts) else _shaken(record.best, menus, rng)
        _descend(record, start, menus, most_solves, most_sites=2)


def _shaken(schedule: Schedule, menus: Menus, rng: np.random.Generator) -> Schedule:
    """A schedule with random choices at a few sites."""
    for site in rng.permutation(list(menus))[:_SITES_SHAKEN]:
        option, start = menus[site][rng.integers(len(menus[site]))]
        schedule = schedule.with_site(site, option, start)
    return schedule


def _near_starts(menus: Menus, starts: list[Schedule], today: Ints) -> Menus:
    """The menus cut down to today's option, those that `starts` have, and the sizes next to them.

    In a large study, no others are worth a solve.
    """
    kept = {}
    for site, menu in menus.items():
        chosen = {start.option[site] for start in starts} - {today[site]}
        if chosen:
            next_sizes = {option + step for option in chosen - {0} for step in (-1, 1)}
            near = {today[site], *chosen, *next_sizes}
            kept[site] = [(option, start) for option, start in menu if option in near]
    return kept


def _descend(
    record: ScheduleRecord, schedule: Schedule, menus: Menus, most_solves: float, *, most_sites: int
) -> None:
    """Give each site in turn its best choice, until none gains. Then try several sites together.

    Args:
        record: Is offered every schedule that is tried.
        schedule: Where to start.
        menus: The choices to try.
        most_solves: The descent ends once the record has solved more layouts than this.
        most_sites: The most sites that change together.
    """
    (rank,) = record.offer([schedule])
    together = 1
    while together <= most_sites:
        rank_before = rank
        for sites in combinations(menus, together):
            if record.stop or record.log.solves > most_solves:
                return
            trials = [schedule]
            for site in sites:
                trials = [trial.with_site(site, *own) for trial in trials for own in menus[site]]
            for trial, trial_rank in zip(trials, record.offer(trials), strict=True):
                if trial_rank < rank:
                    schedule = trial
                    rank = trial_rank
        together = 1 if rank < rank_before else together + 1


def _failure(record: ScheduleRecord) -> str:
    """What the schedule that came nearest breaks, in the first year in which it breaks anything."""
    horizon = record.horizon
    verdict = Message("no admissible plan was found, though one may exist")
    if record.log.is_proven:
        verdict = Message("no admissible plan exists")
    outcomes = horizon.solve(record.best.as_plan(horizon))
    for year, outcome in zip(horizon.years, outcomes, strict=True):
        if broken := list_violations(outcome.study, outcome.problem, outcome):
            rules = Joined(
                " ", (Message("[{rule}] {note}", rule=each.rule, note=each.note) for each in broken)
            )
            scenario = outcome.case.scenario
            keys = [
                key for key in ("max_yearly_investment", "lead_years") if getattr(scenario, key)
            ]
            remedy = Joined(Message(", or "), [Message("Relax that rule"), *keys])
            return Message(
                "{verdict}. In {year}, the nearest breaks: {rules} {remedy}.",
                verdict=verdict,
                year=year,
                rules=rules,
                remedy=remedy,
            )
    return Message(
        "{verdict}. The nearest costs more in one year than max_yearly_investment. Raise that.",
        verdict=verdict,
    )
