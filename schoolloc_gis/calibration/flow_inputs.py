"""What a fit to flows starts from, and what the user is told of the gaps in it."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Floats, ratio, sum_by
from schoolloc_gis.calibration.calibrated import (
    refits_rolls,
)
from schoolloc_gis.calibration.design import Design
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.observed import ObservedFlows
from schoolloc_gis.study.travel_table import TravelMatrix


@dataclass(frozen=True)
class FlowInputs:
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


def check_routes(inputs: FlowInputs, design: Design, findings: Findings) -> None:
    """Refuse flows of which none is in the travel table, and warn if some are not."""
    if not design.data.counts.any():
        raise InputError(
            Message(
                "None of the observed trips is in the travel table. Check the flows' ids and modes."
            )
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


def warn_of_unseen(inputs: FlowInputs, students: Floats, findings: Findings) -> None:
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


def warn_of_unknown_modes(inputs: FlowInputs, today: Outcome, findings: Findings) -> None:
    """Where the flows give no mode, show the modes' shares that the fit implies."""
    modes = inputs.study.settings.modes
    if inputs.observed.mode is not None or len(modes) <= 1:
        return
    trips = today.journeys.trips
    sampled_share = ratio(inputs.counted, inputs.study.zones.students_inside, 0.0)
    students = today.journeys.students.sum(axis=0) * sampled_share[trips.zone]
    shares = sum_by(trips.mode, students, len(modes)) / students.sum()
    findings.warn(
        "flows_without_modes",
        "The flows give no mode, so the mode constants rest only on how far students go. Check "
        "the shares that follow, and set [modes] if they are off: {shares}.",
        shares=listing(f"{mode} {share:.0%}" for mode, share in zip(modes, shares, strict=True)),
    )


def note_assumptions(inputs: FlowInputs, sample: ObservedFlows, findings: Findings) -> None:
    """List what the fit had to assume. `sample` is the flows that the tastes came from."""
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
