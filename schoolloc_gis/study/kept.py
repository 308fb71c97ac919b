"""The changes that a scenario must `keep`, while its search decides the rest."""

from schoolloc_gis.arrays import Bools
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import SiteOptions, find_layout, size_today


def kept_plan(study: Study, scenario: Scenario) -> Plan:
    """What a scenario keeps, which is an empty plan for most."""
    return study.kept_plans.get(scenario.keep or "", Plan())


def keeping(allowed: Bools, study: Study, options: SiteOptions, scenario: Scenario) -> Bools:
    """By site and option: what a scenario allows, less all that would undo its kept plan.

    A school that is only given students or zones may grow to take them. It may not shrink, or the
    search could save money by turning away the very students whom the plan sends there.

    Args:
        allowed: By site and option: what the scenario's other rules allow.
        study: The study.
        options: What each of its sites can be, the kept sizes and levels included.
        scenario: The scenario.
    """
    kept = kept_plan(study, scenario)
    layout = find_layout(study, options, kept.sizes, kept.levels)
    narrowed = allowed.copy()
    hosts = kept.hosts
    for site in hosts | kept.sizes.keys():
        option = layout[site]
        is_larger = options.seats[site] > options.seats[site, option]
        has_same_levels = options.span[site] == options.span[site, option]
        may_grow = site in hosts and _is_size_open(kept, site, study, scenario)
        narrowed[site] &= is_larger & has_same_levels & may_grow
        narrowed[site, option] = True
    return narrowed


def _is_size_open(kept: Plan, site: int, study: Study, scenario: Scenario) -> bool:
    """Whether the kept plan leaves a host's size to the search."""
    if study.years:
        return False  # all that a plan says of one school starts in the same year
    if scenario.redraw and site in kept.levels:
        return False  # the goals for boundaries would take its seats for free
    today = size_today(study, site)
    return kept.sizes.get(site, today) == today
