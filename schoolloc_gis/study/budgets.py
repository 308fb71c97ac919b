"""Schools' whole budgets, split into what follows the students and what a plan can save."""

from dataclasses import replace

import numpy as np

from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.costs import cost_of_seats
from schoolloc_gis.study.settings.defaults import USUAL_OCCUPANCY
from schoolloc_gis.study.settings.schema import Settings


def with_budgets_split(study: Study, given: Settings, findings: Findings) -> Study:
    """The study with each budget turned into an operating cost. `given` is as the user wrote it.

    Beside a placeholder for `per_student`, a column of operating costs is taken as whole too: the
    user has not said that teaching is out of it.
    """
    sites = study.sites
    settings = study.settings
    per_student = settings.costs.per_student or 0
    is_stated = given.costs.per_student is not None
    whole = sites.budget
    if per_student and not is_stated:
        whole = np.where(np.isnan(whole), sites.operating_cost, whole)
    if not (known := ~np.isnan(whole) & (sites.today > 0)).any():
        return study
    whole = whole[known]
    seats = study.seats_today[known]
    rolls = np.where(
        np.isnan(sites.enrolment[known]), USUAL_OCCUPANCY * seats, sites.enrolment[known]
    )
    following = per_student * rolls
    if not is_stated:
        # In the placeholders' proportions, which hold in any currency.
        following *= whole / (cost_of_seats(seats, settings) + following)
        per_student = float(following.sum() / max(rolls.sum(), 1))
    if (short := following > whole).any():
        findings.warn(
            "budget_below_teaching",
            "These schools' budgets are less than per_student times their roll, so closing them "
            "saves nothing: {ids}.",
            ids=listing(np.array(sites.ids)[known][short]),
        )
    findings.assume(
        "budgets_split",
        "Of the schools' own budgets, {share:.0%} follows the students ({cost:,.0f} each). Only "
        "the rest can be saved. [costs] per_student changes that.",
        share=float(np.minimum(following, whole).sum() / (whole.sum() or 1)),
        cost=per_student,
    )
    operating = sites.operating_cost.copy()
    operating[known] = np.maximum(whole - following, 0)
    costs = settings.costs.model_copy(update={"per_student": per_student})
    settings = settings.model_copy(update={"costs": costs})
    return replace(study, settings=settings, sites=replace(sites, operating_cost=operating))
