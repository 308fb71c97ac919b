"""Calibrating a study to counted flows from zones to schools."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio, sum_by
from schoolloc_gis.calibration.boundary_pull import with_this_pull
from schoolloc_gis.calibration.calibrated import (
    Calibrated,
    describe_findings,
    describe_schools,
    refits_rolls,
)
from schoolloc_gis.calibration.constants import fit_constants
from schoolloc_gis.calibration.design import Design, build_design
from schoolloc_gis.calibration.estimation import Estimate, estimate, refit_tastes
from schoolloc_gis.calibration.local import LocalFit, fit_local
from schoolloc_gis.calibration.outside import fit_outside, students_inside
from schoolloc_gis.calibration.pairs import list_pairs
from schoolloc_gis.calibration.rolls import with_local_constants
from schoolloc_gis.calibration.sampling import sample_for_tastes
from schoolloc_gis.calibration.tastes import taste_at, with_tastes
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.affinity import with_affinity
from schoolloc_gis.study.level_flows import area_shares, split_flows
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.observed import ObservedFlows, flows_by_area, overlap
from schoolloc_gis.study.travel_table import TravelMatrix

_HELD_OUT_SHARE = 0.2
_WIDE_SPREAD = 5.0


@dataclass(frozen=True)
class _Inputs:
    """What every step starts from.

    Attributes:
        study: The study, with nothing left of an earlier fit.
        matrix: Its trips, with no affinity.
        observed: All the counted flows.
        pull: The log weight that a zone's own school gains, or None if that is to be fitted.
    """

    study: Study
    matrix: TravelMatrix
    observed: ObservedFlows
    pull: float | None

    @property
    def counted(self) -> Floats:
        """By zone: the students in its observed flows."""
        return sum_by(self.observed.zone, self.observed.students, len(self.study.zones.ids))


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
    inputs = _Inputs(study, matrix, observed, _known_pull(study, is_pull_stated))
    findings = Findings()
    uncalibrated = fit_outside(study, matrix)
    sample = sample_for_tastes(study, matrix, observed)
    design = build_design(uncalibrated, observed, sample, log_time=log_time)
    _check_routes(inputs, design, findings)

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

    _warn_of_unknown_modes(inputs, today, findings)
    _note_assumptions(inputs, sample, findings)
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
            "Under [boundaries] strict nobody chooses, so flows can fit nothing. Take `strict` out."
        )
    if source and is_stated:
        return study.settings.choice.scale * (source.pull or 0)
    return None


def _check_routes(inputs: _Inputs, design: Design, findings: Findings) -> None:
    """Refuse flows of which none is in the travel table, and warn if some are not."""
    if not design.data.counts.any():
        raise InputError(
            "None of the observed trips is in the travel table. Check the flows' ids and modes."
        )
    matrix = inputs.matrix
    observed = inputs.observed
    routed_to = matrix.site
    observed_to = observed.site
    if observed.mode is not None:
        # Each site and mode counts as a destination of its own.
        mode_count = len(inputs.study.settings.modes)
        routed_to = matrix.site * mode_count + matrix.mode
        observed_to = observed.site * mode_count + observed.mode
    routes = PairValues(matrix.zone, routed_to, np.ones(len(matrix.zone)))
    has_route = routes.at(observed.zone, observed_to) > 0
    if unrouted := float(observed.students[~has_route].sum()):
        findings.warn(
            "flows_without_route",
            "{count:,.0f} observed students make a trip that the model has no route for, and were "
            "left out.",
            count=unrouted,
        )


def _fit_local(inputs: _Inputs, study: Study, observed: ObservedFlows) -> LocalFit:
    """The local effects that some flows show, beyond the tastes of `study`."""
    pairs = list_pairs(study, inputs.matrix, observed)
    return fit_local(pairs, study.areas.xy, study.settings.search.seed, inputs.pull)


def _test_on_held_out_zones(
    inputs: _Inputs, design: Design, estimated: Estimate, uncalibrated: Outcome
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
    inputs: _Inputs, areas: Ints, predicted: PairValues, uncalibrated: Outcome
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


def _target_enrolment(inputs: _Inputs, modelled: PairValues, findings: Findings) -> Floats:
    """By site: its enrolment, with each zone's flows scaled up to its students. NaN if closed.

    A zone with no observed flow spreads over the schools by the `modelled` shares of its area.
    """
    study = inputs.study
    observed = inputs.observed
    site_count = len(study.sites.ids)
    students = students_inside(study)
    expansion = ratio(students, inputs.counted, 0.0)
    enrolment = sum_by(observed.site, observed.students * expansion[observed.zone], site_count)
    is_unseen = (inputs.counted == 0) & (students > 0)
    if is_unseen.any():
        _warn_of_unseen(inputs, students, findings)
        row, zone, shares = split_flows(modelled, study)
        if study.zones_per_area > 1:
            shares = ratio(shares, sum_by(zone, shares, len(students))[zone], 0.0)
        unseen = np.where(is_unseen, students, 0.0)
        enrolment += sum_by(modelled.site[row], shares * unseen[zone], site_count)
    return np.where(study.sites.today > 0, enrolment, np.nan)


def _warn_of_unseen(inputs: _Inputs, students: Floats, findings: Findings) -> None:
    """Name the areas, and the levels, that have students but no observed flow at all."""
    study = inputs.study
    is_unseen = (study.by_area(inputs.counted) == 0) & (study.by_area(students) > 0)
    if is_unseen.any():
        findings.warn(
            "zones_without_flows",
            "Zones with no observed flow follow the model: {ids}.",
            ids=listing(np.array(study.areas.ids)[is_unseen]),
        )
    levels = study.levels
    bands = np.setdiff1d(study.zone_level[students > 0], study.zone_level[inputs.counted > 0])
    if len(bands):
        findings.warn(
            "levels_without_flows",
            "Levels with no observed flow follow the model, with the tastes of the rest: {levels}.",
            levels=listing(levels.band_label(band) for band in bands),
        )


def _fit_constants(inputs: _Inputs, fitted: Study, target: Floats, spread: float) -> Outcome:
    """Today's equilibrium, with constants that bring the `fitted` study near the `target`."""
    matrix = with_affinity(fitted, inputs.matrix)
    if fitted.settings.school_decay or fitted.pair_constants:
        # These were fitted beside nearly free constants, and hold only if the constants stay so.
        return with_local_constants(fit_constants(fitted, matrix, target, _WIDE_SPREAD))
    # Scaling a sample up overstates its evidence. A narrower prior makes up for that.
    sampled_share = min(inputs.counted.sum() / students_inside(fitted).sum(), 1)
    return fit_constants(fitted, matrix, target, spread * np.sqrt(sampled_share))


def _warn_of_unknown_modes(inputs: _Inputs, today: Outcome, findings: Findings) -> None:
    """Where the flows give no mode, show the modes' shares that the fit implies."""
    modes = inputs.study.settings.modes
    if inputs.observed.mode is not None or len(modes) <= 1:
        return
    trips = today.journeys.trips
    sampled_share = ratio(inputs.counted, students_inside(inputs.study), 0.0)
    students = today.journeys.students.sum(axis=0) * sampled_share[trips.zone]
    shares = sum_by(trips.mode, students, len(modes)) / students.sum()
    findings.warn(
        "flows_without_modes",
        "The flows give no mode, so the mode constants rest only on how far students go. Check "
        "the shares that follow, and set [modes] if they are off: {shares}.",
        shares=listing(f"{mode} {share:.0%}" for mode, share in zip(modes, shares, strict=True)),
    )


def _note_assumptions(inputs: _Inputs, sample: ObservedFlows, findings: Findings) -> None:
    findings.assume(
        "not_estimated", "Limits, budgets, and the utility of size and peers are not estimated."
    )
    if inputs.study.zones_per_area > 1:
        findings.assume(
            "flows_without_levels",
            "The flows give no level, so each is split over its school's levels, as the school's "
            "rolls and the zone's students are.",
        )
    if refits_rolls(inputs.study):
        findings.assume(
            "rolls_refitted",
            "Each run keeps these tastes and local effects, and fits the schools' constants to "
            "their rolls by level.",
        )
    if sample is not inputs.observed:
        findings.assume(
            "tastes_from_sample",
            "Tastes come from {count:,.0f} of the students, in a few areas. All the rest uses "
            "every student.",
            count=sample.students.sum(),
        )
    if inputs.observed.group is None and len(inputs.study.settings.groups) > 1:
        findings.assume(
            "flows_without_groups",
            "The flows give no group, so the groups move together and keep their differences.",
        )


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
