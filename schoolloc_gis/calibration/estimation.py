"""Estimating the tastes: which of them the flows can tell, and how much schools' effects vary.

Arrays "by parameter" hold a design's tastes first, and then its schools' effects.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.calibration.design import Design
from schoolloc_gis.calibration.logit import Fit, Observations, cell_shares, derivatives, fit_logit
from schoolloc_gis.calibration.tastes import Parameter, taste_at
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.model import Study

_FIRST_SPREAD = 1.0
_SPREAD_OF_FULL_SCHOOLS = 30.0  # wide, since their effects hold a price of crowding too
_CANDIDATE_SPREADS = np.geomspace(0.02, 5, 30).tolist()
_FEWEST_SCHOOLS_FOR_SPREAD = 4
_SPREAD_ROUNDS = 4
_SETTLED_SPREAD = 0.1  # a change in its log
_RUNAWAY_VARIANCE = 100.0  # times a parameter's variance before the fit
_ROUGH_TOLERANCE = 1e-3
_FINAL_TOLERANCE = 1e-4
# A taste needs this much information of its own: as a share of all that it has, and outright.
_LEAST_OWN_SHARE = 1e-9
_LEAST_INFORMATION = 1e-6
_FAINT_PRECISION = 1e-9


@dataclass(frozen=True)
class Estimate:
    """The estimated tastes and effects.

    Attributes:
        fit: The logit's fit.
        taste_count: How many of its parameters are tastes.
        precision: By parameter: that of its prior.
        is_free: By parameter: whether it was estimated, and not held.
        spread: The standard deviation of the effects of schools with room.
    """

    fit: Fit
    taste_count: int
    precision: Floats
    is_free: Bools
    spread: float

    @property
    def changes(self) -> Floats:
        """By taste: its change from the study's value."""
        return self.fit.values[: self.taste_count]

    def standard_errors(self) -> Floats:
        """By parameter: its standard error, or 0 if it was held."""
        return np.sqrt(np.diag(self.fit.covariance(self.precision, self.is_free)))


def estimate(study: Study, design: Design, findings: Findings) -> Estimate:
    """Estimate the tastes that the flows can tell, and hold the others.

    Args:
        study: Gives the tastes to start from.
        design: The counted flows, as a logit problem.
        findings: Receives a warning for each taste that is held.
    """
    taste_count = len(design.parameters)
    values, is_free = _first_fit(design)
    if not is_free.all():
        held = [design.parameters[taste] for taste in np.flatnonzero(~is_free)]
        findings.warn(
            "tastes_not_identified",
            "The flows cannot tell these apart from the rest, so they stay as they were: {tastes}.",
            tastes=listing(_name(study, parameter) for parameter in held),
        )
    spread = _FIRST_SPREAD
    # Each round may hold one more taste at 0, and the spread needs a few rounds of its own.
    for _ in range(taste_count + _SPREAD_ROUNDS):
        fit = fit_logit(design.data, values, _precision(design, spread), is_free, _ROUGH_TOLERANCE)
        values = fit.values
        last_spread = spread
        spread = _likeliest_spread(design, fit, is_free, spread)
        wrong = _last_with_wrong_sign(study, design, values, is_free)
        if wrong is not None:
            values[wrong] = _change_to_zero(study, design.parameters[wrong])
            is_free[wrong] = False
            findings.warn(
                "wrong_sign",
                "The estimate of {taste} has the wrong sign, so it is held at 0.",
                taste=_name(study, design.parameters[wrong]),
            )
        elif abs(np.log(spread / last_spread)) < _SETTLED_SPREAD:
            break
    precision = _precision(design, spread)
    fit = fit_logit(design.data, values, precision, is_free, _FINAL_TOLERANCE)
    if not fit.is_converged:
        findings.warn(
            "estimation_unsettled", "The estimation did not settle. Do not rely on these estimates."
        )
    return Estimate(fit, taste_count, precision, is_free, spread)


def refit_tastes(data: Observations, estimated: Estimate) -> Floats:
    """By taste: its change when it is fitted again to other counts.

    Args:
        data: The same problem, with the other counts.
        estimated: Gives the start, the priors, and the tastes that are held.
    """
    # Fewer counts may say nothing of some taste. A faint prior keeps the equations solvable.
    precision = estimated.precision + np.where(estimated.is_free, _FAINT_PRECISION, 0.0)
    fit = fit_logit(data, estimated.fit.values, precision, estimated.is_free, _ROUGH_TOLERANCE)
    return fit.values[: estimated.taste_count]


def _precision(design: Design, spread: float) -> Floats:
    """By parameter: the precision of its prior, given the spread for schools with room."""
    of_tastes = [parameter.precision for parameter in design.parameters]
    of_effects = np.where(design.is_full, _SPREAD_OF_FULL_SCHOOLS, spread) ** -2.0
    return np.append(of_tastes, of_effects)


def _name(study: Study, parameter: Parameter) -> str:
    names = list(study.settings.groups)
    groups = [names[group] for group in np.flatnonzero(parameter.by_group)]
    return f"{'.'.join(parameter.key)} ({listing(groups)})"


def _first_fit(design: Design) -> tuple[Floats, Bools]:
    """By parameter: a rough estimate, and whether the flows can tell it at all."""
    taste_count = len(design.parameters)
    precision = _precision(design, _FIRST_SPREAD)
    start = np.zeros(len(precision))
    _, information = derivatives(design.data, cell_shares(design.data, start))
    information = information + np.diag(precision)
    is_free = _identified(information, taste_count)
    for _ in range(taste_count):
        fit = fit_logit(design.data, start, precision, is_free, _ROUGH_TOLERANCE)
        runaways = np.flatnonzero(_is_runaway(fit, information, precision, is_free)[:taste_count])
        if not len(runaways):
            break
        is_free[runaways[-1]] = False
    return np.where(is_free, fit.values, 0.0), is_free


def _identified(information: Floats, taste_count: int) -> Bools:
    """Free each taste in turn, unless those before it and the effects already explain it."""
    is_free = np.arange(len(information)) >= taste_count
    for taste in range(taste_count):
        shared = information[is_free, taste]
        explained = shared @ np.linalg.solve(information[np.ix_(is_free, is_free)], shared)
        total = information[taste, taste]
        is_free[taste] = total - explained > max(_LEAST_OWN_SHARE * total, _LEAST_INFORMATION)
    return is_free


def _is_runaway(fit: Fit, first_information: Floats, precision: Floats, is_free: Bools) -> Bools:
    """By parameter: whether the flows push it towards infinity, as when nobody pays a fare."""
    variance = np.diag(fit.covariance(precision, is_free))
    first_variance = np.zeros(len(is_free))
    first_variance[is_free] = np.diag(np.linalg.inv(first_information[np.ix_(is_free, is_free)]))
    return is_free & (variance > fit.values**2) & (variance > _RUNAWAY_VARIANCE * first_variance)


def _change_to_zero(study: Study, parameter: Parameter) -> float:
    """The value of a parameter at which its taste is 0."""
    group = int(np.argmax(parameter.by_group))
    tastes = list(study.settings.groups.values())[group]
    return -(taste_at(tastes, parameter.key) or 0) / parameter.by_group[group]


def _last_with_wrong_sign(
    study: Study, design: Design, values: Floats, is_free: Bools
) -> int | None:
    """The last free taste whose estimate has the wrong sign. Holding it may put others right."""
    for taste in reversed(range(len(design.parameters))):
        parameter = design.parameters[taste]
        from_zero = values[taste] - _change_to_zero(study, parameter)
        if is_free[taste] and parameter.sign * from_zero < 0:
            return taste
    return None


def _likeliest_spread(design: Design, fit: Fit, is_free: Bools, spread: float) -> float:
    """The spread that best explains the effects of schools with room (empirical Bayes).

    The `fit` was made under `spread`, which stays if too few schools have room.
    """
    has_room = np.append(np.zeros(len(design.parameters), bool), ~design.is_full)
    if has_room.sum() < _FEWEST_SCHOOLS_FOR_SPREAD:
        return spread
    precision = _precision(design, spread)
    free = np.ix_(is_free, is_free)
    # Near the fit, the log-likelihood is a quadratic. This is its slope where all values are 0.
    slope = ((fit.information + np.diag(precision)) @ np.where(is_free, fit.values, 0.0))[is_free]

    @cache
    def log_evidence(candidate: float) -> float:
        """Twice the log of the marginal likelihood, but for a constant."""
        curvature = (fit.information + np.diag(_precision(design, candidate)))[free]
        gain = slope @ np.linalg.solve(curvature, slope)
        return gain - np.linalg.slogdet(curvature)[1] - 2 * has_room.sum() * np.log(candidate)

    # The evidence has one peak, so it is enough to try every fifth, then those around the best.
    best = _CANDIDATE_SPREADS.index(max(_CANDIDATE_SPREADS[2::5], key=log_evidence))
    return max(_CANDIDATE_SPREADS[max(best - 3, 0) : best + 4], key=log_evidence)
