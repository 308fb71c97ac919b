"""What the goal `reach` asks of a study, and the study with only some of its sites."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import PairValues, Sites, Study
from schoolloc_gis.study.settings.defaults import COVER_MINUTES, cover_mode, filled
from schoolloc_gis.study.settings.schema import Reach, Scenario, Settings

# Building alone cannot break the rules among these that guard against closures and cuts.
_KEYS_OF_REACH = {
    "goal",
    "max_openings",
    "max_investment",
    "locked",
    "allowed_types",
    "spans",
    "growth",
    "students",
    "subsidy",
    "subsidy_modes",
    "safeguards",
    "protect_rolls",
    "shrink",
    "max_closures",
    "max_leaving",
    "kind_within",
    "max_burden",
}


def reach_scenarios(settings: Settings) -> list[str]:
    """The names of the scenarios whose goal is `reach`."""
    scenarios = settings.scenarios.items()
    return [name for name, each in scenarios if (each.goal or settings.objective.goal) == "reach"]


def only_reaches(settings: Settings) -> bool:
    """Whether there are scenarios, and all have the goal `reach`."""
    return 0 < len(reach_scenarios(settings)) == len(settings.scenarios)


def site_limit(settings: Settings) -> str:
    """The name of the limit on a study's sites."""
    return "sites under the goal reach" if only_reaches(settings) else "sites"


def cover_of(settings: Settings) -> Reach:
    """`[cover]`, or what stands in for it."""
    return settings.cover or Reach(minutes=COVER_MINUTES, mode=cover_mode(settings))


def level_minutes(study: Study) -> Floats:
    """By level: the minutes within which a school counts as near."""
    usual = cover_of(study.settings).minutes
    own = {name: level.cover_minutes for name, level in study.settings.levels.items()}
    return np.array([own.get(name) or usual for name in study.levels.names], float)


def modes_within(settings: Settings, reach: Reach) -> list[str]:
    """The modes that count for a limit. A slow bus does not stop a short walk from counting."""
    if reach.mode == "public" and "walk" in settings.modes:
        return ["public", "walk"]
    return [str(reach.mode)]


def with_reach_defaults(settings: Settings, given: Settings, findings: Findings) -> Settings:
    """The settings with the defaults of the goal `reach`.

    It gets a limit in minutes. If it is the only goal, seats that are only assumed turn nobody
    away, and a school of unknown size has the middle type.

    Args:
        settings: The settings with their other defaults filled in.
        given: The settings as the user wrote them, which show what was stated.
        findings: Receives any warning, and what is assumed.
    """
    if settings.cover is None and reach_scenarios(settings):
        mode = "walk" if "walk" in settings.modes else cover_mode(settings)
        settings = settings.model_copy(update={"cover": Reach(minutes=COVER_MINUTES, mode=mode)})
        findings.warn(
            "default_cover",
            "A school counts as within reach up to {minutes:g} minutes by {mode}. The plan depends "
            "on that, so state your own limit in [cover].",
            minutes=COVER_MINUTES,
            mode=mode,
        )
    if not only_reaches(settings):
        return settings
    types = list(settings.types)
    schools = filled(settings.schools, default_type=types[len(types) // 2])
    if "assumed_seats_bind" not in given.schools.model_fields_set:
        schools = schools.model_copy(update={"assumed_seats_bind": False})
    return settings.model_copy(update={"schools": schools})


def check_reach(settings: Settings, findings: Findings) -> None:
    """Refuse what the search for `reach` would have to ignore."""
    for name in reach_scenarios(settings):
        findings.problems += [
            Message("[scenarios.{name}]: the goal 'reach' {problem}", name=name, problem=problem)
            for problem in _problems(settings, settings.scenarios[name])
        ]


def _problems(settings: Settings, scenario: Scenario) -> Iterator[str]:
    if others := sorted(scenario.model_dump(exclude_defaults=True).keys() - _KEYS_OF_REACH):
        yield Message(
            "cannot keep these rules: {rules}. Take them out, or use 'access'.",
            rules=listing(others),
        )
    if len(scenario.spans) > 1:
        yield Message(
            "opens every school with the same levels. Give one of spans in each scenario."
        )
    if settings.years:
        yield (
            Message(
                "plans for one year, and gives an order of building. Take [years] out, and give "
                "the scenario growth or students for the year that you plan for."
            )
        )
    if settings.boundaries and settings.boundaries.strict:
        yield (
            Message(
                "draws no boundaries, so nobody could attend a new school. Take out [boundaries] "
                "strict, or use the goal 'access' with redraw = true."
            )
        )
    if settings.search.method == "paper":
        yield Message("has no published search. Use the method 'tabu' or 'exact'.")
    if settings.robustness.draws:
        yield (
            Message(
                "does not depend on tastes, and takes no draws. Set them to 0, and try other "
                "limits with batch --sweep."
            )
        )


def named_sites(study: Study) -> Bools:
    """By site: whether a school stands there, or the study file names it."""
    settings = study.settings
    named = {*settings.school_constants, *settings.school_decay, *settings.candidates.points}
    for scenario in settings.scenarios.values():
        named |= {*scenario.locked, *scenario.allowed_types}
    is_named = np.array([id_ in named for id_ in study.sites.ids])
    if study.zoned_by_level is not None:
        is_named[study.zoned_by_level[study.zoned_by_level >= 0]] = True
    return is_named | (study.sites.today > 0) | ~study.sites.allowed[:, 0]


def with_only_sites(study: Study, kept: Ints) -> Study:
    """A study as it was read, with some of its sites. They must include the `named_sites`."""
    columns = {each.name: getattr(study.sites, each.name) for each in fields(Sites)}
    some: dict[str, Any] = {
        name: [own[site] for site in kept] if isinstance(own, list) else own[kept]
        for name, own in columns.items()
    }
    position = np.full(len(study.sites.ids) + 1, -1)  # the last one is for -1, which means none
    position[kept] = np.arange(len(kept))
    pairs = study.pair_constants
    if pairs is not None:
        stays = position[pairs.site] >= 0
        pairs = PairValues(pairs.zone[stays], position[pairs.site[stays]], pairs.value[stays])
    return replace(
        study,
        sites=Sites(**some),
        pair_constants=pairs,
        zoned_site=None if study.zoned_site is None else position[study.zoned_site],
        zoned_by_level=None if study.zoned_by_level is None else position[study.zoned_by_level],
    )
