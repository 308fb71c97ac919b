"""Checks that the study file's tables agree with each other and with the data."""

import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from schoolloc_gis.arrays import any_in_row
from schoolloc_gis.findings import Findings, listing, suggestion
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.schema import CLOSED, Scenario, Settings

BASELINE = "baseline"
PLAN = "plan"
NEAREST_ASSUMED = "nearest_assumed"
NEAREST_CHOSEN = "nearest_chosen"
_RESERVED = (BASELINE, PLAN, NEAREST_ASSUMED, NEAREST_CHOSEN)
_REDRAW_RULES = (
    "fill",
    "max_reassigned",
    "max_split_feeders",
    "max_need_gap",
    "keep_walkers",
    "locked_zones",
)
# Names become file and layer names, so they keep to what Windows and GeoPackage allow.
# Windows takes `con.1.csv` for a device, as it does `con.csv`.
_SCENARIO_NAME = re.compile(
    r"(?!gpkg|sqlite|(con|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$))\w([\w .-]{0,48}\w)?", re.I
)


def is_free_name(name: str, taken: Iterable[str]) -> bool:
    """Whether one of several plans can have a name, beside others that are taken."""
    lower = name.lower()
    is_reserved = lower in _RESERVED or lower.endswith(f"_{BASELINE}")
    is_taken = lower in {other.lower() for other in taken}
    return (
        bool(_SCENARIO_NAME.fullmatch(name)) and not is_taken and (lower == PLAN or not is_reserved)
    )


def check_settings(settings: Settings, findings: Findings) -> None:
    """Check what can be checked before any data is read."""
    problems = findings.problems
    travel = settings.travel
    for name, scenario in settings.scenarios.items():
        schools = settings.schools
        if scenario.kind_within is not None and not schools.kind:
            problems.append(
                Message(
                    "[scenarios.{name}] kind_within needs to know each school's kind. Name that "
                    "column as [schools] kind.",
                    name=name,
                )
            )
        has_groups = schools.needs or schools.compare_by or len(settings.groups) > 1
        if scenario.max_burden is not None and not has_groups:
            problems.append(
                Message(
                    "[scenarios.{name}] max_burden needs groups to compare. Name their columns as "
                    "[schools] needs or compare_by.",
                    name=name,
                )
            )
    if CLOSED in map(str.lower, settings.types):
        problems.append(Message("[types]: 'closed' is built in. Remove it."))
    if travel.matrix and (travel.roads or travel.gtfs):
        problems.append(
            Message("[travel] has both a matrix and roads or gtfs. Keep one or the other.")
        )
    if sum(map(bool, (travel.matrix, travel.friction, travel.land_cover))) > 1:
        problems.append(
            Message("[travel] takes only one of matrix, friction and land_cover. Keep one.")
        )
    if travel.barriers and not travel.has_terrain:
        problems.append(
            Message("[travel] barriers need a terrain to lie on. Add friction or land_cover.")
        )
    for table in ("groups", "modes", "types"):
        names = [fold(name) for name in getattr(settings, table)]
        if len(set(names)) < len(names) or "" in names:
            problems.append(
                Message(
                    "[{table}]: names must differ in more than case and accents. Rename one.",
                    table=table,
                )
            )
    seen: set[str] = set()
    for name in settings.scenarios:
        if name.lower() in _RESERVED or name.lower().endswith(f"_{BASELINE}"):
            problems.append(
                Message("[scenarios]: '{name}' is a reserved name. Choose another.", name=name)
            )
        elif not _SCENARIO_NAME.fullmatch(name) or name.lower() in seen:
            problems.append(
                Message(
                    "[scenarios]: '{name}' cannot name a file and a layer of its own. Use up to 50 "
                    "letters, digits and _, no name that Windows keeps (such as con or aux), and "
                    "names that differ in more than case.",
                    name=name,
                )
            )
        seen.add(name.lower())
        own = settings.scenarios[name]
        problems += [
            Message("[scenarios.{name}]: {problem}", name=name, problem=each)
            for each in _redraw_problems(settings, own)
        ]
        if settings.years is None and (own.lead_years or own.max_yearly_investment is not None):
            problems.append(
                Message(
                    "[scenarios.{name}]: lead_years and max_yearly_investment need [years]. Add "
                    "that, or take them out.",
                    name=name,
                )
            )
    is_priced = any(kind.operating_cost is not None for kind in settings.types.values())
    if is_priced and settings.costs.model_fields_set & {"per_school", "per_seat"}:
        problems.append(
            Message(
                "[costs] per_school and per_seat stand in for the types' operating_cost. Give one "
                "or the other."
            )
        )
    weights = settings.objective
    if abs((total := weights.travel + weights.size + weights.multigrade) - 1) > 1e-6:
        findings.warn(
            "weights_sum",
            "The objective's travel, size and multigrade weights add up to {total:g}, not 1.",
            total=total,
        )


def _redraw_problems(settings: Settings, scenario: Scenario) -> Iterator[str]:
    stated = [key for key in _REDRAW_RULES if getattr(scenario, key) not in (None, [], {})]
    if not scenario.redraw:
        if stated:
            yield Message(
                "these rules need redraw = true: {rules}. Add that, or take them out.",
                rules=listing(stated),
            )
        return
    if scenario.spans:
        yield Message(
            "redraw cannot change a school's levels. Put spans in a scenario of their own."
        )
    if scenario.max_split_feeders is not None and not (settings.levels or settings.schools.grades):
        yield Message("max_split_feeders needs several levels. Give [levels], or take it out.")
    has_needs = settings.boundaries and settings.boundaries.needs
    if scenario.max_need_gap is not None and not has_needs and len(settings.groups) < 2:
        yield Message(
            "max_need_gap needs the zones' counts. Name their columns as [boundaries] needs."
        )
    if scenario.keep_walkers and settings.modes and "walk" not in settings.modes:
        yield Message("keep_walkers needs the mode walk. Add it to [modes].")


def check_names(study: Study, findings: Findings) -> None:
    """Check that every group, mode, type and site that a setting mentions exists."""
    id_of = dict(zip(study.sites.names, study.sites.ids, strict=True))
    for place, used, known in _references(study):
        for name in used:
            if name in known:
                continue
            remedy = suggestion(name, known)
            if id_of.get(name) in known:
                remedy = Message("That is a school's name. Give its id, '{id}'.", id=id_of[name])
            findings.problems.append(
                Message(
                    "{place}: '{name}' is unknown. {remedy}", place=place, name=name, remedy=remedy
                )
            )
    sites = study.sites
    ids = np.array(study.sites.ids)
    stuck = ~any_in_row(study.sites.allowed)
    if stuck.any():
        findings.problems.append(
            Message("No type is allowed at {ids}. Allow at least one.", ids=listing(ids[stuck]))
        )
    if (crossed := sites.seat_limits[:, 0] > sites.seat_limits[:, 1]).any():
        findings.problems.append(
            Message(
                "min_capacity is above max_capacity at {ids}. Correct one of them.",
                ids=listing(ids[crossed]),
            )
        )
    forced = (sites.today == 0) & ~sites.allowed[:, 0] & ~sites.is_locked & ~stuck
    for scenario in study.settings.scenarios.values():
        opened = [id_ for id_, types in scenario.allowed_types.items() if CLOSED not in types]
        forced |= (sites.today == 0) & np.isin(ids, opened)
    if forced.any():
        findings.warn(
            "forced_open",
            "The allowed types of these empty sites leave out 'closed', which forces a school to "
            "open there: {ids}. Add 'closed' to leave that to the plan.",
            ids=listing(ids[forced]),
        )


def seats_in(word: str) -> float | None:
    """The seats that an entry of `allowed_types` stands for, if it is a number and no type."""
    return float(word) if re.fullmatch(r"[1-9]\d*(\.\d+)?", word) else None


def _references(study: Study) -> Iterator[tuple[str, Iterable[str], Collection[str]]]:
    settings = study.settings
    site_ids = set(study.sites.ids)
    for name, group in settings.groups.items():
        yield f"[groups.{name}] size", group.size, settings.types
        yield f"[groups.{name}] peers", group.peers, settings.groups
        yield f"[groups.{name}] modes", group.modes, settings.modes
    yield "[schools] type_codes", settings.schools.type_codes.values(), study.type_names
    yield "[schools] default_type", filter(None, [settings.schools.default_type]), settings.types
    yield "[school_constants]", settings.school_constants, site_ids
    yield "[school_decay]", settings.school_decay, site_ids
    if transport := settings.costs.transport:
        yield "[costs.transport] modes", transport.modes or (), settings.modes
    for columns in settings.years.students.values() if settings.years else ():
        yield "[years] students", columns if isinstance(columns, dict) else (), settings.groups
    if settings.cover:
        yield "[cover] mode", [str(settings.cover.mode)], settings.modes
    for name, scenario in settings.scenarios.items():
        place = f"[scenarios.{name}]"
        yield f"{place} subsidy", scenario.subsidy, settings.groups
        yield f"{place} students", scenario.students, settings.groups
        yield f"{place} subsidy_modes", scenario.subsidy_modes or (), settings.modes
        yield f"{place} locked", scenario.locked, site_ids
        if isinstance(scenario.redraw, list):
            yield f"{place} redraw", scenario.redraw, site_ids
        if scenario.locked_zones:
            yield f"{place} locked_zones", scenario.locked_zones, set(study.zones.ids)
        yield f"{place} allowed_types", scenario.allowed_types, site_ids
        for types in scenario.allowed_types.values():
            yield f"{place} allowed_types", [t for t in types if not seats_in(t)], study.type_names
        if scenario.school_within:
            yield f"{place} school_within", [str(scenario.school_within.mode)], settings.modes
