"""Calibrating a study to counted flows from zones to schools."""

from dataclasses import replace
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio, sum_by
from schoolloc_gis.calibration.boundary_pull import with_this_pull
from schoolloc_gis.calibration.calibrated import (
    Calibrated,
    describe_findings,
    describe_schools,
)
from schoolloc_gis.calibration.constants import fit_constants
from schoolloc_gis.calibration.design import Design, build_design
from schoolloc_gis.calibration.estimation import Estimate, estimate, refit_tastes
from schoolloc_gis.calibration.flow_inputs import (
    FlowInputs,
    check_routes,
    note_assumptions,
    warn_of_unknown_modes,
    warn_of_unseen,
)
from schoolloc_gis.calibration.local import LocalFit, fit_local
from schoolloc_gis.calibration.outside import fit_outside
from schoolloc_gis.calibration.pairs import list_pairs
from schoolloc_gis.calibration.rolls import with_local_constants
from schoolloc_gis.calibration.sampling import sample_for_tastes
from schoolloc_gis.calibration.tastes import taste_at, with_tastes
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.affinity import with_affinity
from schoolloc_gis.study.level_flows import area_shares, split_flows
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.observed import ObservedFlows, flows_by_area, overlap
from schoolloc_gis.study.travel_table import TravelMatrix

_HELD_OUT_SHARE = 0.2
_WIDE_SPREAD = 5.0


def calibrate_to_flows(
    study: Study,
    matrix: TravelMatrix,
    observed: ObservedFlows,
    progress: Progress,
    *,
    log_time: bool,
    is_pull_stated: bool,
) -> Calibrated:
    """Estimate the tastes, then the local effects, then the schools' constants.

    Args:
        study: The study. The results of any earlier fit are dropped.
        matrix: Its trips.
        observed: The counted students.
        progress: Is told of each step.
        log_time: Whether to estimate a taste for the log of a trip's minutes too.
        is_pull_stated: Whether the user gave the pull of the boundaries. If not, it is fitted.
    """
    study = _without_fits(study)
    matrix = replace(matrix, affinity=None)
    inputs = FlowInputs(study, matrix, observed, _known_pull(study, is_pull_stated))
    findings = Findings()
    uncalibrated = fit_outside(study, matrix)
    sample = sample_for_tastes(study, matrix, observed)
    design = build_design(uncalibrated, observed, sample, log_time=log_time)
    check_routes(inputs, design, findings)

    progress("Estimating", 0)
    estimated = estimate(study, design, findings)
    fitted = with_tastes(study, design.parameters, estimated.changes)

    progress("Testing on held-out zones", 0)
    held_out = _test_on_held_out_zones(inputs, design, estimated, uncalibrated)

    progress("Fitting what is local", 0)
    local = _fit_local(inputs, fitted, observed)
    fitted = _with_local(fitted, local, is_pull_fitted=inputs.pull is None)

    progress("Fitting constants", 0)
    target = _target_enrolment(inputs, local.flow_shares, findings)
    today = _fit_constants(inputs, fitted, target, estimated.spread)

    warn_of_unknown_modes(inputs, today, findings)
    note_assumptions(inputs, sample, findings)
    areas = np.unique(study.zone_area[observed.zone])
    fit = {
        "fitted_to": "flows",
        "students": observed.students.sum(),
        "log_likelihood": estimated.fit.log_likelihood,
        "parameters": _describe_tastes(fitted, design, estimated),
        "constants_spread": estimated.spread / study.settings.choice.scale,
        "local": local.choices,
        "in_sample": _compare(inputs, areas, flows_by_area(today.flows, study), uncalibrated),
        "held_out": held_out,
        **describe_findings(findings),
        "schools": describe_schools(today, target),
    }
    return Calibrated(today, fit)


def _without_fits(study: Study) -> Study:
    settings = study.settings.model_copy(
        update={"school_constants": {}, "school_decay": {}, "pair_constants": None}
    )
    return replace(study, settings=settings, pair_constants=None, level_constants=None)


def _known_pull(study: Study, is_stated: bool) -> float | None:
    """The pull of the boundaries as a log weight, unless it is to be fitted."""
    source = study.settings.boundaries
    if source and source.strict:
        raise InputError(
            Message(
                "Under [boundaries] strict nobody chooses, so flows can fit nothing. Take `strict` "
                "out."
            )
        )
    if source and is_stated:
        return study.settings.choice.scale * (source.pull or 0)
    return None


def _fit_local(inputs: FlowInputs, study: Study, observed: ObservedFlows) -> LocalFit:
    """The local effects that some flows show, beyond the tastes of `study`."""
    pairs = list_pairs(study, inputs.matrix, observed)
    return fit_local(pairs, study.areas.xy, study.settings.search.seed, inputs.pull)


def _test_on_held_out_zones(
    inputs: FlowInputs, design: Design, estimated: Estimate, uncalibrated: Outcome
) -> dict[str, float] | None:
    """Fit again without some areas, and score the prediction for them. None with too few."""
    observed = inputs.observed
    area = inputs.study.zone_area
    areas = np.unique(area[observed.zone])
    rng = np.random.default_rng(inputs.study.settings.search.seed)
    held_out = rng.permutation(areas)[: int(_HELD_OUT_SHARE * len(areas))]
    counts = np.where(np.isin(area[design.cell_zone], held_out), 0.0, design.data.counts)
    if not len(held_out) or not counts.any():
        return None
    changes = refit_tastes(replace(design.data, counts=counts), estimated)
    trained = with_tastes(inputs.study, design.parameters, changes)
    local = _fit_local(inputs, trained, observed.rows(~np.isin(area[observed.zone], held_out)))
    return _compare(inputs, held_out, local.flow_shares, uncalibrated)


def _compare(
    inputs: FlowInputs, areas: Ints, predicted: PairValues, uncalibrated: Outcome
) -> dict[str, float]:
    """The share of some areas' students placed right: fitted, unfitted, and by nearest school.

    `predicted` is by area.
    """
    study = inputs.study
    observed = inputs.observed
    counted = observed.rows(np.isin(study.zone_area[observed.zone], areas)).pairs()
    counted = flows_by_area(counted, study)
    nearest = inputs.matrix.quickest_sites(study.sites.today > 0, len(study.zones.ids))
    reached = np.flatnonzero(nearest >= 0)
    to_nearest = PairValues(reached, nearest[reached], area_shares(study)[reached])
    return {
        "zones": len(areas),
        "overlap": overlap(counted, predicted),
        "uncalibrated_overlap": overlap(counted, flows_by_area(uncalibrated.flows, study)),
        "nearest_school_overlap": overlap(counted, flows_by_area(to_nearest, study)),
    }


def _with_local(study: Study, local: LocalFit, *, is_pull_fitted: bool) -> Study:
    """The study with the fitted decays and pair constants, and with the pull if it was fitted."""
    scale = study.settings.choice.scale
    decays = {
        id_: round(float(decay / scale), 4)
        for id_, decay in zip(study.sites.ids, local.decay, strict=True)
        if decay
    }
    settings = study.settings.model_copy(update={"school_decay": decays})
    study = replace(study, settings=settings, pair_constants=local.pair_constants(scale))
    if is_pull_fitted:
        return with_this_pull(study, local.pull / scale)
    return study


def _target_enrolment(inputs: FlowInputs, modelled: PairValues, findings: Findings) -> Floats:
    """By site: its enrolment, with each zone's flows scaled up to its students. NaN if closed.

    A zone with no observed flow spreads over the schools by the `modelled` shares of its area.
    """
    study = inputs.study
    observed = inputs.observed
    site_count = len(study.sites.ids)
    students = study.zones.students_inside
    expansion = ratio(students, inputs.counted, 0.0)
    enrolment = sum_by(observed.site, observed.students * expansion[observed.zone], site_count)
    is_unseen = (inputs.counted == 0) & (students > 0)
    if is_unseen.any():
        warn_of_unseen(inputs, students, findings)
        row, zone, shares = split_flows(modelled, study)
        if study.zones_per_area > 1:
            shares = ratio(shares, sum_by(zone, shares, len(students))[zone], 0.0)
        unseen = np.where(is_unseen, students, 0.0)
        enrolment += sum_by(modelled.site[row], shares * unseen[zone], site_count)
    return np.where(study.sites.today > 0, enrolment, np.nan)


def _fit_constants(inputs: FlowInputs, fitted: Study, target: Floats, spread: float) -> Outcome:
    """Today's equilibrium, with constants that bring the `fitted` study near the `target`."""
    matrix = with_affinity(fitted, inputs.matrix)
    if fitted.settings.school_decay or fitted.pair_constants:
        # These were fitted beside nearly free constants, and hold only if the constants stay so.
        return with_local_constants(fit_constants(fitted, matrix, target, _WIDE_SPREAD))
    # Scaling a sample up overstates its evidence. A narrower prior makes up for that.
    sampled_share = min(inputs.counted.sum() / fitted.zones.students_inside.sum(), 1)
    return fit_constants(fitted, matrix, target, spread * np.sqrt(sampled_share))


def _describe_tastes(fitted: Study, design: Design, estimated: Estimate) -> list[dict[str, Any]]:
    """The `parameters` of fit.json: one for each group and taste."""
    errors = estimated.standard_errors()
    described = []
    for group, (name, tastes) in enumerate(fitted.settings.groups.items()):
        for index, parameter in enumerate(design.parameters):
            if not parameter.by_group[group]:
                continue
            error = parameter.by_group[group] * errors[index]
            described.append(
                {
                    "group": name,
                    "key": ".".join(parameter.key),
                    "estimate": taste_at(tastes, parameter.key),
                    "std_error": error if estimated.is_free[index] else None,
                }
            )
    return described
