"""From settings to a checked `Study`."""

import numpy as np

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import suggestion
from schoolloc_gis.messages import Message
from schoolloc_gis.study import consistency
from schoolloc_gis.study.affinity import note_lean, read_pair_constants
from schoolloc_gis.study.attributes import read_grades
from schoolloc_gis.study.boundaries import read_boundaries
from schoolloc_gis.study.budgets import with_budgets_split
from schoolloc_gis.study.found_levels import warn_of_ignored_levels
from schoolloc_gis.study.level_settings import check_levels, levels_of, with_level_columns
from schoolloc_gis.study.locks import with_locked_ids
from schoolloc_gis.study.model import Study, Zones
from schoolloc_gis.study.planning_units import with_planning_units
from schoolloc_gis.study.reach import check_reach, with_reach_defaults
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.register import has_only_schools, with_own_levels, zones_around
from schoolloc_gis.study.settings import costs, defaults
from schoolloc_gis.study.settings.schema import Group, Settings
from schoolloc_gis.study.site_rows import SiteRows, open_sites
from schoolloc_gis.study.sites import read_sites
from schoolloc_gis.study.subsidies import warn_of_tilted_subsidies
from schoolloc_gis.study.travel_table import TravelMatrix, modes_in, read_matrix
from schoolloc_gis.study.years import read_study_years
from schoolloc_gis.study.zones import read_zones


def load_study(given: Settings, files: Files) -> tuple[Study, TravelMatrix | None]:
    """Read all that a study names but its roads and timetables.

    Reading goes on as far as it can, and then one error lists all problems. The matrix is None if
    the study has no ready travel table.
    """
    findings = files.findings
    given = given.model_copy(
        update={
            "groups": given.groups or {"all": Group()},
            "name": given.name or files.folder.resolve().name,
        }
    )
    given = with_level_columns(defaults.with_boundaries(defaults.with_goal(given)))
    consistency.check_settings(given, findings)
    check_levels(given, findings)
    check_reach(given, findings)
    if given.school_constants:
        findings.assume(
            "school_constants",
            "Each school has a pull of its own, fitted to today's students. It keeps that when it "
            "is resized, and a new school counts as average.",
        )
    # Each of these stays None if reading it fails, and the rest are still read.
    zones = schools = candidates = trips = study = matrix = None
    is_register = has_only_schools(given, files)
    with findings.collecting():
        zones = _zones_of_register(given, files) if is_register else read_zones(given, files)
    with findings.collecting():
        schools = open_sites("[schools]", given, zones, files)
        if schools:
            warn_of_ignored_levels(schools.table, schools.enrolment, given, findings)
    with findings.collecting():
        candidates = open_sites("[candidates]", given, zones, files)
    has_roads = bool(given.travel.roads) or "[travel.roads]" in files.given
    mode_names = list(given.modes) or defaults.usual_modes(given, has_roads, findings)
    with findings.collecting():
        if given.travel.matrix:
            trips = files.open(given.travel.matrix, "[travel.matrix]")
            mode_names = modes_in(trips, given)
        else:
            findings.problems += [
                Message(
                    "[modes]: '{name}' cannot be routed. {hint}",
                    name=name,
                    hint=suggestion(name, defaults.MODES),
                )
                for name in mode_names
                if name not in defaults.MODES
            ]
    if zones is None or (
        schools is None and files.has(given.schools, "[schools]") and findings.problems
    ):
        raise InputError(*findings.problems)
    settings = defaults.with_types(given, _largest_school(zones, schools, candidates), findings)
    settings = costs.with_costs(settings, given, _budget_level(schools, given), findings)
    grades: set[str] = set()
    with findings.collecting():
        if schools:
            grades = {fold(grade) for grade in read_grades(schools.table, given)}
    settings = defaults.with_tastes(settings, grades - {""}, findings)
    settings = defaults.with_modes(settings, given, mode_names)
    settings = with_reach_defaults(settings, given, findings)
    settings = costs.with_minute_value(settings, zones.students, findings)
    warn_of_tilted_subsidies(settings, given, findings)
    is_assigned = given.boundaries is not None and given.boundaries.strict
    fitted = defaults.filled(
        settings.schools, fit_rolls=not (defaults.states_tastes(given) or is_assigned)
    )
    if is_register and "assumed_seats_bind" not in given.schools.model_fields_set:
        # Every school would be as full as any other, and so could take nobody from its neighbour.
        fitted = fitted.model_copy(update={"assumed_seats_bind": False})
    has_rolls = schools is not None and bool((schools.enrolment > 0).any())
    is_fitted = bool(fitted.fit_rolls) and has_rolls and not defaults.states_tastes(given)
    choice = defaults.filled(settings.choice, displaced_lean=defaults.lean(given, is_fitted))
    settings = settings.model_copy(update={"schools": fitted, "choice": choice})
    with findings.collecting():
        settings = with_locked_ids(settings, schools.table if schools else None, findings)
        sites = read_sites(schools, candidates, settings, zones, files)
        study = Study(
            settings,
            zones,
            sites,
            levels=levels_of(given),
            has_only_schools=is_register,
            unplaced_ids=schools.unplaced_ids if schools else (),
        )
        if is_register and study.levels.are_stated:
            study = with_own_levels(study)
        note_lean(study, findings)
        study = with_budgets_split(study, given, findings)
        study = read_boundaries(read_pair_constants(study, files), files)
        study = with_planning_units(study, files)
        consistency.check_names(study, findings)
        study = read_study_years(study, files)
        matrix = None if trips is None else read_matrix(trips, study, findings)
    if study is None or findings.problems:
        raise InputError(*findings.problems)
    return study, matrix


def _zones_of_register(given: Settings, files: Files) -> Zones | None:
    schools = open_sites("[schools]", given, None, files)
    if schools is None or files.findings.problems:
        return None
    return zones_around(schools, given, files)


def _budget_level(schools: SiteRows | None, given: Settings) -> float | None:
    """The schools' budgets over what our default costs would make them, if costs rest on them."""
    if schools is None or not costs.rests_on_budgets(given):
        return None
    has_budget = schools.budget > 0
    if not has_budget.any():
        return None
    sizes = np.where(np.isnan(schools.enrolment), schools.capacity, schools.enrolment)
    sizes = np.nan_to_num(sizes, nan=defaults.TYPE_SEATS["medium"])
    return float(schools.budget[has_budget].sum() / costs.usual_budgets(sizes[has_budget]).sum())


def _largest_school(zones: Zones, schools: SiteRows | None, candidates: SiteRows | None) -> float:
    """How large a school the default types must hold."""
    if schools:
        sizes = np.fmax(schools.capacity, schools.enrolment)
        known = sizes[~np.isnan(sizes)]
        return float(np.quantile(known, 0.95)) if len(known) else 0.0
    site_count = len(candidates.table) if candidates else len(zones.ids)
    return 2 * float(zones.students.sum()) / site_count
