"""Estimation: which tastes the flows can tell, their signs, and the spread of the effects."""

from functools import cache

import numpy as np

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.calibration.logit import Fit, cell_shares, derivatives, fit_logit
from schoolloc_gis.calibration.tastes import Design, taste_at
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.model import Study

_SPREAD_OF_FULL_SCHOOLS = 30.0
_RUNAWAY_VARIANCE = 100.0


def estimate(study: Study, design: Design, findings: Findings) -> tuple[Fit, Floats, Bools, float]:
    """The fit, its prior precisions, which parameters were free, and the spread of the effects."""
    count = len(design.parameters)
    groups = list(study.settings.groups.items())
    values = np.zeros(design.data.features.shape[1])
    spread = 1.0
    has_room = np.append(np.zeros(count, bool), ~design.is_full)

    def precisions(spread: float) -> Floats:
        return np.append(
            [parameter.precision for parameter in design.parameters],
            np.where(design.is_full, _SPREAD_OF_FULL_SCHOOLS, spread) ** -2.0,
        )

    def name(k: int) -> str:
        whose = [groups[h][0] for h in np.flatnonzero(design.parameters[k].by_group)]
        return f"{'.'.join(design.parameters[k].key)} ({listing(whose)})"

    information = derivatives(design.data, *cell_shares(design.data, values))[1]
    information = information + np.diag(precisions(1))
    is_free = _identified(information, count)
    for _ in range(count):
        fit = fit_logit(design.data, values, precisions(1), is_free, tolerance=1e-3)
        runaway = _runaway(fit, information, precisions(1), is_free)[:count]
        if not runaway.any():
            break
        is_free[np.flatnonzero(runaway)[-1]] = False
    values = fit.values * is_free
    if not is_free.all():
        findings.warn(
            "tastes_not_identified",
            "The flows cannot tell these apart from the rest, so they stay as they were: {tastes}.",
            tastes=listing(map(name, np.flatnonzero(~is_free).tolist())),
        )
    for _ in range(count + 4):
        fit = fit_logit(design.data, values, precisions(spread), is_free, tolerance=1e-3)
        values = fit.values
        before = spread
        spread = _spread_of_effects(fit, precisions(spread), is_free, has_room, spread)
        wrong = {}
        for k, parameter in enumerate(design.parameters):
            h = int(np.argmax(parameter.by_group))
            to_zero = -(taste_at(groups[h][1], parameter.key) or 0) / parameter.by_group[h]
            if is_free[k] and parameter.sign * (values[k] - to_zero) < 0:
                wrong[k] = to_zero
        for k in list(wrong)[-1:]:
            values[k] = wrong[k]
            is_free[k] = False
            findings.warn(
                "wrong_sign",
                "The estimate of {taste} has the wrong sign, so it is held at 0.",
                taste=name(k),
            )
        if not wrong and abs(np.log(spread / before)) < 0.1:
            break
    fit = fit_logit(design.data, values, precisions(spread), is_free, tolerance=1e-4)
    if not fit.is_converged:
        findings.warn(
            "estimation_unsettled", "The estimation did not settle. Do not rely on these estimates."
        )
    return fit, precisions(spread), is_free, spread


def _identified(information: Floats, count: int) -> Bools:
    """Free each taste in turn, unless those before it and the effects already explain it."""
    is_free = np.arange(len(information)) >= count
    for k in range(count):
        link = information[is_free, k]
        rest = information[k, k] - link @ np.linalg.solve(
            information[np.ix_(is_free, is_free)], link
        )
        is_free[k] = rest > max(1e-9 * information[k, k], 1e-6)
    return is_free


def _runaway(fit: Fit, at_start: Floats, precision: Floats, is_free: Bools) -> Bools:
    """The parameters that the flows push towards infinity, as when nobody takes a dear trip."""
    variance = np.diag(fit.covariance(precision, is_free))
    before = np.zeros(len(is_free))
    before[is_free] = np.diag(np.linalg.inv(at_start[np.ix_(is_free, is_free)]))
    return is_free & (variance > fit.values**2) & (variance > _RUNAWAY_VARIANCE * before)


def _spread_of_effects(
    fit: Fit, precision: Floats, is_free: Bools, has_room: Bools, spread: float
) -> float:
    """The spread under which the effects of schools with room are likeliest (empirical Bayes)."""
    if has_room.sum() < 4:
        return spread
    evidence = ((fit.information + np.diag(precision)) @ (fit.values * is_free))[is_free]

    def log_evidence(candidate: float) -> float:
        matrix = (fit.information + np.diag(np.where(has_room, candidate**-2, precision)))[
            np.ix_(is_free, is_free)
        ]
        return (
            evidence @ np.linalg.solve(matrix, evidence)
            - np.linalg.slogdet(matrix)[1]
            - 2 * has_room.sum() * np.log(candidate)
        )

    # The evidence has one peak, so a coarse grid and then a fine one around its best will do.
    grid = np.geomspace(0.02, 5, 30).tolist()
    known = cache(log_evidence)
    best = grid.index(max(grid[2::5], key=known))
    return max(grid[max(best - 3, 0) : best + 4], key=known)
