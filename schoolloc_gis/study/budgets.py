"""Schools' whole budgets, split into what a closure saves and what it does not.

A closure saves the cost of having a school at all. The money for its students and their needs goes
with them, and nothing shows that the rest of its budget would be saved.

Today then costs the sum of the budgets, plus any repairs. Under the goal `paper` with its own
types, a closure saves the budget less `per_student` times the roll.
"""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.cost_fit import FEWEST_SCHOOLS, CostFit, fit_costs
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.option_costs import saved_without_known_seats
from schoolloc_gis.study.settings import costs
from schoolloc_gis.study.settings.defaults import USUAL_OCCUPANCY
from schoolloc_gis.study.settings.schema import Settings

_STANDARD_ERRORS = 2  # about 95% confidence


def with_budgets_split(study: Study, given: Settings, findings: Findings) -> Study:
    """The study with its running costs taken from its schools' budgets.

    Each school with a budget gets an `operating_cost`, which a closure saves, and an
    `unsaved_cost`. With `per_student` for each student on its roll, they add up to its budget.

    Args:
        study: Its settings have their defaults filled in.
        given: The settings as the user wrote them, which show what was stated.
        findings: Receives any warning, and what is assumed.
    """
    if not costs.rests_on_budgets(given):
        return _with_costs_split_in_proportion(study, given, findings)
    sites = study.sites
    has_budget = (sites.today > 0) & (sites.budget > 0)
    if (lacking := (sites.today > 0) & ~has_budget).any():
        findings.assume(
            "budget_missing",
            "Schools whose budget is blank or 0 cost what any other school would: {ids}.",
            ids=_named(study, lacking),
        )
    is_stated = given.costs.per_school is not None or costs.has_priced_types(given)
    fit = _fit(study, has_budget, findings)
    if fit:
        fit = replace(fit, is_used=not is_stated)
        _note_fit(fit, study, findings)
        if fit.is_used:
            study = replace(study, settings=_with_per_school(study.settings, max(fit.fixed, 0)))
        else:
            _check_stated_cost(fit, study, has_budget, findings)

    rolls = _rolls(study)
    saved = _saved_by_closing(study, has_budget, fit, findings)
    rest = np.where(has_budget, sites.budget - saved, 0)
    per_student = study.settings.costs.per_student or 0
    if given.costs.per_student is None and fit:
        per_student = max(fit.per_student, 0)
    elif given.costs.per_student is None and rolls[has_budget].any():
        per_student = float(rest.sum() / rolls[has_budget].sum())
    settings = _with_per_student(study.settings, per_student)
    if not fit and not is_stated and np.isnan(sites.operating_cost).any():
        costs.note_placeholders(settings.costs.model_dump(), findings)
    sites = replace(
        sites,
        operating_cost=np.where(has_budget, saved, sites.operating_cost),
        unsaved_cost=np.where(has_budget, rest - per_student * rolls, 0),
    )
    return replace(study, settings=settings, sites=sites, cost_fit=fit)


def _fit(study: Study, has_budget: Bools, findings: Findings) -> CostFit | None:
    """The fit to the schools of which all is known, or None with a note that says why not."""
    sites = study.sites
    rows = np.flatnonzero(has_budget & (sites.enrolment > 0) & ~sites.has_blank_needs)
    if len(rows) < FEWEST_SCHOOLS:
        findings.assume(
            "too_few_budgets",
            "Costs are not fitted to the budgets. That takes {fewest} schools with a budget, a "
            "roll and any needs, and there are {count}. A closure saves the stated or default "
            "cost of a school, and the rest of its budget goes with its students.",
            fewest=FEWEST_SCHOOLS,
            count=len(rows),
        )
        return None
    fit = fit_costs(
        [sites.ids[row] for row in rows],
        [sites.names[row] for row in rows],
        sites.budget[rows],
        # A budget also pays for the students whom the study leaves out.
        (sites.enrolment + sites.students_left_out)[rows],
        dict(zip(study.settings.schools.needs, sites.needs[rows].T, strict=True)),
    )
    # Such a fit would call the whole of every budget a saving.
    if fit is None or fit.fixed >= fit.budgets.mean() or np.ptp(fit.budgets) == 0:
        findings.warn(
            "budgets_ignore_rolls",
            "The budgets in {column} do not rise with the rolls, so costs are not fitted to them. "
            "Check that they are whole budgets, and not sums per student.",
            column=str(study.settings.schools.budget),
        )
        return None
    return fit


def _note_fit(fit: CostFit, study: Study, findings: Findings) -> None:
    """Say what the fit found, and each reason to doubt it."""
    needs = study.settings.schools.needs
    if left_out := [name for name in needs if name not in fit.needs]:
        findings.warn(
            "needs_not_fitted",
            "These needs are left out of the fit to the budgets, because they are the same in "
            "every school, or follow from the roll and the other needs: {columns}.",
            columns=listing(left_out),
        )
    highest_costs = (fit.coefficients + _STANDARD_ERRORS * fit.standard_errors)[2:]  # by need
    is_negative = highest_costs < -1e-6 * abs(fit.per_student)
    if is_negative.any():
        findings.warn(
            "needs_cost_less",
            "By the budgets, students with these needs cost less than others: {columns}. Check "
            "that [schools] needs lists only counts of students who bring extra money.",
            columns=listing(np.array(fit.needs)[is_negative]),
        )
    if fit.is_outlier.any():
        findings.warn(
            "budget_outliers",
            "The fixed cost of a school rests heavily on the budgets of these: {ids}. Check "
            "them, and leave a budget blank if its school is unlike the rest.",
            ids=listing(np.array(fit.ids)[fit.is_outlier]),
        )
    if not fit.is_used:
        return
    findings.assume(
        "costs_fitted",
        "A closure saves {fixed:,.0f} a year, the fixed part of a fit to {count} schools' budgets. "
        "The rest of a budget is not saved, and an empty seat costs nothing unless [costs] "
        "per_seat says so.",
        fixed=max(fit.fixed, 0),
        count=len(fit.ids),
    )
    if not fit.needs:
        findings.warn(
            "budgets_without_needs",
            "The fixed cost of a school is probably overstated, because money for students' needs "
            "counts as part of it. In Seattle that made it four times too high. List the columns "
            "that count such students in [schools] needs.",
        )
    if fit.fixed <= 0:
        findings.warn(
            "no_fixed_cost",
            "The budgets show no fixed cost of a school (the fit gives {fixed:,.0f}), so a closure "
            "saves none and a new school costs none. If you know it, set [costs] per_school.",
            fixed=fit.fixed,
        )
    elif fit.fixed < _STANDARD_ERRORS * fit.fixed_error:
        findings.warn(
            "fixed_cost_unsure",
            "The fixed cost of a school, {fixed:,.0f}, has a standard error of {error:,.0f}, so a "
            "closure may save nothing. If you know it, set [costs] per_school.",
            fixed=fit.fixed,
            error=fit.fixed_error,
        )


def _check_stated_cost(fit: CostFit, study: Study, has_budget: Bools, findings: Findings) -> None:
    """Warn where the study states a cost of a school that its own budgets do not bear out."""
    stated = study.settings.costs.per_school
    if stated is None:
        stated = float(_usual_costs(study)[has_budget].mean())
    if stated > 1.01 * fit.fixed + _STANDARD_ERRORS * fit.fixed_error:
        findings.warn(
            "stated_cost_above_fit",
            "The study states that a school costs {stated:,.0f} a year, but its budgets show a "
            "fixed part of {fixed:,.0f}. Closures may save less than it says.",
            stated=stated,
            fixed=fit.fixed,
        )


def _saved_by_closing(
    study: Study, has_budget: Bools, fit: CostFit | None, findings: Findings
) -> Floats:
    """By site: the part of its budget that its closure saves. NaN where it has no budget."""
    sites = study.sites
    is_own = ~np.isnan(sites.operating_cost)
    wanted = np.where(is_own, sites.operating_cost, _usual_costs(study))
    if (is_own & has_budget).any():
        findings.assume(
            "own_cost_beside_budget",
            "Where a school has both a budget and an operating cost, its closure saves the "
            "operating cost.",
        )
    # A closure cannot save the money that follows its students. With a fit none is held back, or
    # each saving would depend on how far the fit misses that school's budget.
    per_student = 0 if fit else study.settings.costs.per_student or 0
    following = np.where(is_own, 0, per_student * _rolls(study))
    most = np.maximum(sites.budget - following, 0)
    if (is_limited := has_budget & (wanted > most * (1 + 1e-9))).any():
        findings.warn(
            "budget_limits_saving",
            "These schools' budgets are too small to hold both the cost of a school and their "
            "students, so closing them saves less: {ids}. Check the budgets, and [costs] "
            "per_school and per_student.",
            ids=_named(study, is_limited),
        )
    return np.minimum(wanted, most)


def _usual_costs(study: Study) -> Floats:
    """By site: what closing a school of its size saves, by the study's own costs."""
    sites = study.sites
    settings = study.settings
    by_type = np.array([0.0, *(kind.operating_cost for kind in settings.types.values())])
    is_by_seats = sites.is_priced_by_seats | bool(settings.schools.classroom)
    by_seats = costs.cost_of_seats(study.seats_today, settings)
    usual = np.where(is_by_seats, by_seats, by_type[sites.today])
    at_most = np.minimum(usual, saved_without_known_seats(study))
    return np.where(sites.has_assumed_seats, at_most, usual)


def _with_costs_split_in_proportion(study: Study, given: Settings, findings: Findings) -> Study:
    """The study with teaching taken out of whole costs, and all the rest left to be saved.

    That is how the paper's goal reads budgets. Beside a placeholder for `per_student`, a column of
    operating costs is taken as whole too: the user has not said that teaching is out of it.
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
    rolls = _rolls(study)[known]
    following = per_student * rolls
    if not is_stated:
        # In the placeholders' proportions, which hold in any currency.
        following *= whole / (costs.cost_of_seats(study.seats_today[known], settings) + following)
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
    if not given.schools.budget:
        findings.assume(
            "name_whole_budgets",
            "If the operating costs are whole budgets, name their column as [schools] budget "
            "instead. Otherwise money for students' needs counts as a saving.",
        )
    operating = sites.operating_cost.copy()
    operating[known] = np.maximum(whole - following, 0)
    settings = _with_per_student(settings, per_student)
    return replace(study, settings=settings, sites=replace(sites, operating_cost=operating))


def _rolls(study: Study) -> Floats:
    """By site: its roll, or the students that its seats suggest."""
    enrolment = study.sites.enrolment
    return np.where(np.isnan(enrolment), USUAL_OCCUPANCY * study.seats_today, enrolment)


def _with_per_school(settings: Settings, per_school: float) -> Settings:
    """The settings with another cost of a school, in the types too."""
    own = settings.costs.model_copy(update={"per_school": per_school})
    types = {
        name: kind.model_copy(
            update={"operating_cost": per_school + (own.per_seat or 0) * kind.capacity}
        )
        for name, kind in settings.types.items()
    }
    return settings.model_copy(update={"costs": own, "types": types})


def _with_per_student(settings: Settings, per_student: float) -> Settings:
    own = settings.costs.model_copy(update={"per_student": per_student})
    return settings.model_copy(update={"costs": own})


def _named(study: Study, which: Bools) -> str:
    return listing(np.array(study.sites.ids)[which])
