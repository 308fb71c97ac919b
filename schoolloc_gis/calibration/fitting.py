"""Fitting a study to what was counted: schools' rolls, or flows from zones to schools."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio, sum_by
from schoolloc_gis.calibration.boundary_pull import with_this_pull
from schoolloc_gis.calibration.constants import SPREAD_FROM_ROLLS, fit_constants, with_constants
from schoolloc_gis.calibration.estimation import estimate
from schoolloc_gis.calibration.local import LocalFit, Pairs, fit_local, list_pairs
from schoolloc_gis.calibration.logit import fit_logit
from schoolloc_gis.calibration.misses import note_misses
from schoolloc_gis.calibration.outside import fit_outside
from schoolloc_gis.calibration.rolls import rolls_of, with_local_constants
from schoolloc_gis.calibration.tastes import build_design, sample_for_tastes, taste_at, with_tastes
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, Note, listing
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.cases import Outcome, solve_today
from schoolloc_gis.study.affinity import with_affinity
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.observed import ObservedFlows, overlap
from schoolloc_gis.study.travel_table import TravelMatrix

_HELD_OUT_SHARE = 0.2
_WIDE_SPREAD = 5.0
_CARRY_OVER = Note(
    "constants_carry_over",
    "A school keeps its constant when it is resized or stays as it is. A new school has about "
    "the average, and differs from that only by its attributes.",
)
_ROLLS_CANNOT_TELL = Note(
    "rolls_cannot_tell",
    "Rolls give one number per school, and the constants use them all. They cannot tell how "
    "families weigh time, money, modes or attributes, which stay as the study has them, nor how "
    "many more would come to a full school. No zone can be held out, so a close fit here is no "
    "evidence of a good model.",
)


@dataclass(frozen=True)
class Calibrated:
    """Today's equilibrium under the fitted study, and the content of fit.json."""

    today: Outcome
    fit: dict[str, Any]


def calibrate_to_rolls(study: Study, matrix: TravelMatrix) -> Calibrated:
    """Fit one constant per school, leaving the tastes as they are."""
    rolls = rolls_of(study)
    findings = Findings()
    if not np.nansum(rolls):
        raise InputError(
            "There is nothing to fit to. Give [schools] an enrolment column, or give --flows."
        )
    before = _unfitted(with_constants(study, {}), matrix)
    is_known = ~np.isnan(rolls)
    scale = before.state.enrolment[is_known].sum() / rolls[is_known].sum()
    if abs(scale - 1) > 0.005:
        findings.warn(
            "rolls_scaled",
            "The rolls add up to {rolls:,.0f}, but those schools draw {drawn:,.0f} students from "
            "the zones. Each roll was scaled by {scale:.3f}, so it is their shares that are "
            "fitted.",
            rolls=rolls[is_known].sum(),
            drawn=scale * rolls[is_known].sum(),
            scale=scale,
        )
    if (unknown := (study.sites.today > 0) & ~is_known).any():
        findings.warn(
            "no_roll_to_fit",
            "Schools with no roll keep a constant of 0: {ids}.",
            ids=listing(np.array(study.sites.ids)[unknown]),
        )
    today = fit_constants(study, matrix, scale * rolls, SPREAD_FROM_ROLLS)
    students = (study.zones.students * (1 - study.zones.outside_share)).sum(axis=1)
    nearest = nearest_schools(study, matrix)
    by_nearest = sum_by(nearest[nearest >= 0], students[nearest >= 0], len(rolls))
    predictions = {
        "model": today.state.enrolment,
        "uncalibrated": before.state.enrolment,
        "nearest_school": by_nearest,
    }
    fit = {
        "fitted_to": "rolls",
        "roll_scale": scale,
        "roll_overlap": {
            name: _overlap(scale * rolls[is_known], some[is_known])
            for name, some in predictions.items()
        },
    }
    findings.assumptions.append(_ROLLS_CANNOT_TELL)
    return _finished(today, scale * rolls, fit, findings, explain_misses=True)


def calibrate_to_flows(
    study: Study,
    matrix: TravelMatrix,
    observed: ObservedFlows,
    progress: Progress,
    *,
    log_time: bool,
    is_pull_stated: bool,
) -> Calibrated:
    """Estimate tastes, then what is local, test both on held-out zones, and fit the constants."""
    study = _without_fits(study)
    matrix = replace(matrix, affinity=None)
    findings = Findings()
    pull = _known_pull(study, is_pull_stated)
    plain = _unfitted(study, matrix)
    search = study.settings.search
    sample = sample_for_tastes(study, matrix, observed)
    design = build_design(plain, observed, sample, log_time=log_time)
    if not design.data.counts.any():
        raise InputError(
            "None of the observed trips is in the travel table. Check the flows' ids and modes."
        )
    if unreachable := _unreachable(study, matrix, observed):
        findings.warn(
            "flows_without_route",
            "{count:,.0f} observed students make a trip that the model has no route for, and were "
            "left out.",
            count=unreachable,
        )
    progress("Estimating", 0)
    fit, precision, is_free, spread = estimate(study, design, findings)
    count = len(design.parameters)
    fitted = with_tastes(study, design.parameters, fit.values[:count])
    errors = np.sqrt(np.diag(fit.covariance(precision, is_free)))

    progress("Testing on held-out zones", 0)
    zones = np.unique(observed.zone)
    nearest = nearest_schools(study, matrix)
    held = np.random.default_rng(search.seed).permutation(zones)[
        : int(_HELD_OUT_SHARE * len(zones))
    ]
    training = replace(design.data, counts=design.data.counts * ~np.isin(design.cell_zone, held))
    held_out = None
    if len(held) and training.counts.any():
        values = fit_logit(
            training, fit.values, precision + 1e-9 * is_free, is_free, tolerance=1e-3
        ).values
        rest = observed.rows(~np.isin(observed.zone, held))
        pairs = list_pairs(with_tastes(study, design.parameters, values[:count]), matrix, rest)
        shares = fit_local(pairs, study.zones.xy, search.seed, pull).shares
        held_out = _compare(
            observed, held, nearest, plain, PairValues(pairs.zone, pairs.site, shares)
        )

    progress("Fitting what is local", 0)
    pairs = list_pairs(fitted, matrix, observed)
    local = fit_local(pairs, study.zones.xy, search.seed, pull)
    fitted = _with_local(fitted, pairs, local, pull)
    matrix = with_affinity(fitted, matrix)

    progress("Fitting constants", 0)
    totals = sum_by(observed.zone, observed.students, len(nearest))
    students = (study.zones.students * (1 - study.zones.outside_share)).sum(axis=1)
    expanded = sum_by(
        observed.site,
        observed.students * ratio(students, totals, 0.0)[observed.zone],
        len(study.sites.ids),
    )
    if (unseen := (totals == 0) & (students > 0)).any():
        findings.warn(
            "zones_without_flows",
            "Zones with no observed flow follow the model: {ids}.",
            ids=listing(np.array(study.zones.ids)[unseen]),
        )
        guessed = local.shares * (students * unseen)[pairs.zone]
        expanded += sum_by(pairs.site, guessed, len(expanded))
    target = np.where(study.sites.today > 0, expanded, np.nan)
    # The decays and pair constants take the schools' own for granted, so those are not shrunk.
    is_local = fitted.settings.school_decay or fitted.pair_constants
    prior = _WIDE_SPREAD if is_local else spread * np.sqrt(min(totals.sum() / students.sum(), 1))
    today = fit_constants(fitted, matrix, target, prior)
    today = with_local_constants(today) if is_local else today
    trips = today.journeys.trips
    predicted = today.journeys.students.sum(axis=0) * ratio(totals, students, 0.0)[trips.zone]
    if observed.mode is None and len(study.settings.modes) > 1:
        shares = sum_by(trips.mode, predicted, len(study.settings.modes)) / predicted.sum()
        findings.warn(
            "flows_without_modes",
            "The flows give no mode, so the mode constants rest only on how far students go. Check "
            "the shares that follow, and set [modes] if they are off: {shares}.",
            shares=listing(
                f"{m} {s:.0%}" for m, s in zip(study.settings.modes, shares, strict=True)
            ),
        )
    content = {
        "fitted_to": "flows",
        "students": observed.students.sum(),
        "log_likelihood": fit.log_likelihood,
        "parameters": [
            {
                "group": name,
                "key": ".".join(parameter.key),
                "estimate": taste_at(group, parameter.key),
                "std_error": parameter.by_group[h] * errors[k] if is_free[k] else None,
            }
            for h, (name, group) in enumerate(fitted.settings.groups.items())
            for k, parameter in enumerate(design.parameters)
            if parameter.by_group[h]
        ],
        "constants_spread": spread / study.settings.choice.scale,
        "local": local.choices,
        "in_sample": _compare(observed, zones, nearest, plain, today.flows),
        "held_out": held_out,
    }
    _note_the_unobserved(study, observed, sample, findings)
    return _finished(today, target, content, findings, explain_misses=False)


def _unfitted(study: Study, matrix: TravelMatrix) -> Outcome:
    """Today with the schools as they are, and only the outside option fitted."""
    if study.zones.outside_share.any():
        return fit_outside(study, matrix)
    return solve_today(study, matrix)


def nearest_schools(study: Study, matrix: TravelMatrix) -> Ints:
    """Each zone's quickest school by any mode, or -1."""
    return matrix.quickest_sites(study.sites.today > 0, len(study.zones.ids))


def _overlap(observed: Floats, predicted: Floats) -> float:
    return float(np.minimum(observed, predicted).sum() / observed.sum())


def _compare(
    observed: ObservedFlows, zones: Ints, nearest: Ints, plain: Outcome, predicted: PairValues
) -> dict[str, float]:
    """The share of some zones' students placed right: fitted, unfitted, and by nearest school."""
    counted = observed.rows(np.isin(observed.zone, zones)).pairs()
    reached = np.flatnonzero(nearest >= 0)
    return {
        "zones": len(zones),
        "overlap": overlap(counted, predicted),
        "uncalibrated_overlap": overlap(counted, plain.flows),
        "nearest_school_overlap": overlap(
            counted, PairValues(reached, nearest[reached], np.ones(len(reached)))
        ),
    }


def _without_fits(study: Study) -> Study:
    settings = study.settings.model_copy(
        update={"school_constants": {}, "school_decay": {}, "pair_constants": None}
    )
    return replace(study, settings=settings, pair_constants=None)


def _known_pull(study: Study, is_stated: bool) -> float | None:
    """The pull of the boundaries as a log weight, unless it is to be fitted."""
    source = study.settings.boundaries
    if source and source.strict:
        raise InputError(
            "Under [boundaries] strict nobody chooses, so flows can fit nothing. Take `strict` out."
        )
    return study.settings.choice.scale * (source.pull or 0) if source and is_stated else None


def _with_local(study: Study, pairs: Pairs, local: LocalFit, known_pull: float | None) -> Study:
    scale = study.settings.choice.scale
    decays = {
        id_: round(float(decay / scale), 4)
        for id_, decay in zip(study.sites.ids, local.decay, strict=True)
        if decay
    }
    settings = study.settings.model_copy(update={"school_decay": decays})
    study = replace(study, settings=settings, pair_constants=local.pair_values(pairs, scale))
    return with_this_pull(study, local.pull / scale) if known_pull is None else study


def _unreachable(study: Study, matrix: TravelMatrix, observed: ObservedFlows) -> float:
    modes = len(study.settings.modes) if observed.mode is not None else 1
    routed = PairValues(
        matrix.zone, matrix.site * modes + matrix.mode % modes, np.ones(len(matrix.zone))
    )
    site = observed.site * modes + (0 if observed.mode is None else observed.mode)
    return float(observed.students[routed.at(observed.zone, site) == 0].sum())


def _note_the_unobserved(
    study: Study, observed: ObservedFlows, sample: ObservedFlows, findings: Findings
) -> None:
    findings.assume(
        "not_estimated", "Limits, budgets, and the utility of size and peers are not estimated."
    )
    if sample is not observed:
        findings.assume(
            "tastes_from_sample",
            "Tastes come from {count:,.0f} of the students, in a few areas. All the rest uses "
            "every student.",
            count=sample.students.sum(),
        )
    if observed.group is None and len(study.settings.groups) > 1:
        findings.assume(
            "flows_without_groups",
            "The flows give no group, so the groups move together and keep their differences.",
        )


def _finished(
    today: Outcome,
    target: Floats,
    fit: dict[str, Any],
    findings: Findings,
    *,
    explain_misses: bool,
) -> Calibrated:
    study = today.study
    enrolment = today.state.enrolment
    seats = today.market.schools.capacity[np.arange(len(target)), today.layout]
    schools: dict[str, dict[str, Any]] = {
        study.sites.ids[j]: {
            "observed": target[j],
            "predicted": enrolment[j],
            "capacity": seats[j],
            "constant": study.settings.school_constants[study.sites.ids[j]],
        }
        for j in np.flatnonzero(~np.isnan(target))
    }
    if explain_misses:
        note_misses(schools, study.settings.choice.scale, findings)
    notes = [*findings.assumptions, _CARRY_OVER]
    told = {
        "notes": list(map(str, notes)),
        "warnings": list(map(str, findings.warnings)),
        "remarks": [note.as_json() for note in (*findings.warnings, *notes)],
    }
    return Calibrated(today, fit | told | {"schools": schools})
