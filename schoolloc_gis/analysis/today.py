"""Today's schools: placed by set covering if there are none, and checked against the students."""

from dataclasses import replace
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Ints, any_in_row, least_by
from schoolloc_gis.calibration.rolls import holds_rolls
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.search.diagnosis import cover_gap
from schoolloc_gis.search.milp.cover import fewest_sites, sized_layout
from schoolloc_gis.search.problem.build import minutes_by_mode
from schoolloc_gis.study.locks import teaching_no_level, unfit_to_judge
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.reach import only_reaches, reach_scenarios
from schoolloc_gis.study.settings import defaults
from schoolloc_gis.study.settings.costs import has_planning_goal, has_priced_types
from schoolloc_gis.study.settings.schema import Reach, Scenario, Settings
from schoolloc_gis.study.settings.usual_scenarios import USUAL_NAMES, safeguards, usual_scenarios
from schoolloc_gis.study.site_options import allowed_options, chosen, list_options
from schoolloc_gis.study.travel_table import TravelMatrix

_ROUNDING = 0.5  # students
_ROLLS_AGREE = (0.9, 1.1)  # rolls between these multiples of the zones' students get no warning


def with_covering_schools(study: Study, matrix: TravelMatrix, findings: Findings) -> Study:
    """Give a study that has no schools those of set covering, as if they were today's.

    Args:
        study: Has only empty sites.
        matrix: The study's trips.
        findings: Receives what was assumed.
    """
    layout, reach, is_exact = covering_layout(study, matrix)
    findings.assume(
        "covering_schools",
        "Today's schools are not real ones. Set covering placed {count}, so that every zone has "
        "one within {minutes:g} minutes by {mode} and every student a seat.",
        count=int(np.count_nonzero(layout)),
        minutes=reach.minutes,
        mode=str(reach.mode),
    )
    if not is_exact:
        findings.assume(
            "cover_not_proven",
            "The covering sites are the best found; the study is too large for a proof.",
        )
    settings = study.settings.model_copy(update={"cover": reach})
    sites = replace(study.sites, today=layout)
    if settings.schools.classroom:
        options = list_options(study)
        sites = replace(
            sites,
            today=chosen(options.type, layout),
            capacity=np.where(layout > 0, chosen(options.seats, layout), np.nan),
            has_assumed_seats=layout > 0,
        )
    return replace(study, settings=settings, sites=sites)


def covering_layout(study: Study, matrix: TravelMatrix) -> tuple[Ints, Reach, bool]:
    """The set-covering plan, the limit it keeps, and whether it is proven the best."""
    settings = study.settings
    students = study.zones.students_inside
    options = list_options(study)
    seats = options.seats * allowed_options(study, options, Scenario())
    if settings.schools.classroom:
        seats *= defaults.USUAL_OCCUPANCY
    seats[np.isin(study.sites.ids, list(settings.candidates.points))] = 0  # they are for plans
    usable = any_in_row(seats)
    reach = settings.cover
    if reach is None:
        worst = worst_minutes(study, matrix, usable)
        minutes = defaults.COVER_MINUTES
        if np.isfinite(worst):
            minutes = max(minutes, np.ceil(worst))
        reach = Reach(minutes=float(minutes), mode=defaults.cover_mode(settings))
    if gap := cover_gap(study, matrix, reach, students > 0, usable):
        raise InputError(
            Message(
                "Set covering cannot place today's schools: {gap} Set [cover] minutes and mode.",
                gap=gap,
            )
        )
    zone, site, trip = minutes_by_mode(study, matrix, reach)
    is_usable = usable[site]
    zone = zone[is_usable]
    site = site[is_usable]
    trip = trip[is_usable]
    opened, is_exact = fewest_sites(zone, site, trip, reach.minutes, students, len(seats))
    return sized_layout(zone, site, trip, students, opened, seats), reach, is_exact


def worst_minutes(
    study: Study, matrix: TravelMatrix, among: np.ndarray, mode: str | None = None
) -> float:
    """The longest trip that any students have to the nearest of some sites.

    Args:
        study: The zones, sites and settings.
        matrix: The study's trips.
        among: By site: whether it counts.
        mode: The name of the mode. By default, it is the one that `[cover]` would use.
    """
    reach = Reach(minutes=1, mode=mode or defaults.cover_mode(study.settings))
    zone, site, minutes = minutes_by_mode(study, matrix, reach)
    nearest = least_by(zone[among[site]], minutes[among[site]], len(study.zones.ids))
    return float(nearest[study.zones.students.any(axis=1)].max())


def usual_rules(study: Study) -> dict[str, Any]:
    """The safeguards of the usual scenarios."""
    return safeguards(study.settings, float(study.seats_today.sum()), students_in_school(study))


def with_default_scenarios(
    study: Study, matrix: TravelMatrix, given: Settings, findings: Findings
) -> Study:
    """The study with the usual scenarios if it names none, or else with their safeguards filled in.

    Args:
        study: The study, with its defaults filled in.
        matrix: The study's trips.
        given: The study file as the user wrote it.
        findings: Receives the warnings.
    """
    if own := study.settings.scenarios:
        rules = usual_rules(study)
        reaching = reach_scenarios(study.settings)
        scenarios = {
            name: _with_safeguards(each, rules, only_adds_seats=name in reaching)
            for name, each in own.items()
        }
        if not own.keys().isdisjoint(USUAL_NAMES):
            _warn_of_lost_rules(scenarios, _usual_scenarios(study, matrix, given), rules, findings)
    else:
        scenarios = _usual_scenarios(study, matrix, given)
    if idle := teaching_no_level(study.sites):
        scenarios = {
            name: each.model_copy(update={"locked": [*each.locked, *idle]})
            for name, each in scenarios.items()
        }
    return replace(study, settings=study.settings.model_copy(update={"scenarios": scenarios}))


def _with_safeguards(
    scenario: Scenario, rules: dict[str, Any], *, only_adds_seats: bool
) -> Scenario:
    """A scenario that asks for safeguards, with those of `rules` that it does not state itself."""
    added = {}
    if scenario.safeguards:
        added = {key: rule for key, rule in rules.items() if key not in scenario.model_fields_set}
    if only_adds_seats:
        added.pop("spare_seats", None)
    return scenario.model_copy(update=added)


def _usual_scenarios(study: Study, matrix: TravelMatrix, given: Settings) -> dict[str, Scenario]:
    is_open = (study.sites.today > 0) & (study.sites.span != 0)
    worst_walk = np.inf
    if study.has_only_schools and "walk" in study.settings.modes:
        worst_walk = worst_minutes(study, matrix, is_open, "walk")
    return usual_scenarios(
        study.settings,
        int(is_open.sum()),
        float(study.zones.students.sum()),
        worst_minutes(study, matrix, is_open),
        usual_rules(study),
        knows_seat_cost=given.costs.per_seat is not None or has_priced_types(given),
        worst_walk=worst_walk,
        doubtful=unfit_to_judge(study.sites),
    )


def _warn_of_lost_rules(
    own: dict[str, Scenario], usual: dict[str, Scenario], guards: dict[str, Any], findings: Findings
) -> None:
    """A scenario with a built-in name looks as if it added to that one, but it replaces it."""
    for name in [name for name in own if name in usual]:
        stated = own[name].model_fields_set
        # `safeguards = false` declines them on purpose, and the goal `paper` has none.
        if "safeguards" in stated or own[name].goal == "paper":
            stated = stated | guards.keys()
        rules = usual[name].model_dump(exclude_defaults=True)
        # With safeguards and its own limit on closures, it was written to stand alone.
        if own[name].safeguards and "max_closures" in stated:
            continue
        if lost := [key for key in rules if key not in stated]:
            findings.warn(
                "scenario_lacks_usual_rules",
                "Your scenario '{name}' replaces the built-in one of that name, and lacks its "
                "rules {keys}. State them too, or give yours another name.",
                name=name,
                keys=listing(lost),
            )


def students_in_school(study: Study) -> float:
    """The students who attend the study's schools today, or should."""
    return float((study.zones.students * (1 - study.zones.outside_share)).sum())


def warn_about_today(study: Study, matrix: TravelMatrix, findings: Findings) -> None:
    """Warn of what is amiss between today's schools and students, as far as needs no solve.

    Args:
        study: Has today's schools and students.
        matrix: The study's trips, which show who reaches no school.
        findings: Receives the warnings.
    """
    students = study.zones.students.sum(axis=1)
    is_open = study.sites.today > 0
    total = students_in_school(study)
    seats = float(study.seats_today.sum())
    rolls = float(np.nansum(study.sites.enrolment[is_open]))
    ignores_seats = only_reaches(study.settings) and study.sites.has_assumed_seats.any()
    if seats < total - _ROUNDING and not ignores_seats:
        findings.warn(
            "too_few_seats_today",
            "Today's schools have {seats:,.0f} seats for {students:,.0f} students.",
            seats=seats,
            students=total,
        )
    if rolls and not holds_rolls(study) and not _ROLLS_AGREE[0] < rolls / total < _ROLLS_AGREE[1]:
        findings.warn(
            "rolls_differ",
            "The schools' rolls add up to {rolls:,.0f}, but {students:,.0f} students live in the "
            "zones. The model counts only those, so schools may be fuller or emptier than it "
            "shows.",
            rolls=rolls,
            students=total,
        )
    timeless = [
        name
        for name, group in study.settings.groups.items()
        if not group.time and group.log_time >= 0
    ]
    if timeless and has_planning_goal(study.settings):
        findings.warn(
            "groups_without_time",
            "These groups do not mind time, so their welfare has no measure and is not counted: "
            "{names}. Give them a negative `time`.",
            names=listing(timeless),
        )
    reached = np.isin(np.arange(len(students)), matrix.zone[is_open[matrix.site]])
    if (stranded := (students > 0) & ~reached).any():
        findings.warn(
            "stranded_today",
            "Zones that reach no school today: {ids}.",
            ids=listing(np.array(study.zones.ids)[stranded]),
        )
    teaches_any = is_open & (study.sites.span != 0)
    if (unreached := teaches_any & ~np.isin(np.arange(len(is_open)), matrix.site)).any():
        findings.warn(
            "unreached_schools",
            "Schools that no zone reaches: {ids}.",
            ids=listing(np.array(study.sites.ids)[unreached]),
        )
