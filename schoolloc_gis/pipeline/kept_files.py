"""Reading the plan files that scenarios `keep`."""

from dataclasses import replace
from pathlib import Path

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import read_plan
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import size_today


def with_kept_plans(study: Study, paths: dict[str, Path], files: Files) -> Study:
    """The study with the plans that its scenarios keep.

    Args:
        study: The study, with its zones split by level.
        paths: Where each plan file is, by its name in the settings.
        files: Notes what is read.
    """
    plans = {written: read_plan(path, study, files) for written, path in paths.items()}
    for name, scenario in study.settings.scenarios.items():
        if scenario.keep:
            _check(plans[scenario.keep], study, scenario, f"[scenarios.{name}] keep")
    without_years = {written: replace(plan, years={}) for written, plan in plans.items()}
    return replace(study, kept_plans=without_years)


def locked_changes(plan: Plan, study: Study, scenario: Scenario) -> list[str]:
    """The ids of the sites that a plan changes, although the study or a scenario locks them."""
    sites = study.sites
    changed = {site for site, size in plan.sizes.items() if size != size_today(study, site)}
    return [
        sites.ids[site]
        for site in sorted(changed | plan.levels.keys() | plan.moves.keys())
        if sites.is_locked[site] or sites.ids[site] in scenario.locked
    ]


def _check(plan: Plan, study: Study, scenario: Scenario, key: str) -> None:
    if locked := locked_changes(plan, study, scenario):
        raise InputError(
            Message(
                "{key}: {keep} changes schools that are locked: {locked}. Take them out of the "
                "plan, or unlock them.",
                key=key,
                keep=scenario.keep,
                locked=listing(locked),
            )
        )
    first_year = study.years.planned[0] if study.years else 0
    if later := [study.sites.ids[site] for site, year in plan.years.items() if year > first_year]:
        raise InputError(
            Message(
                "{key}: kept changes are made in the first year, but {keep} gives later years for "
                "{later}. Clear its column 'year'.",
                key=key,
                keep=scenario.keep,
                later=listing(later),
            )
        )
