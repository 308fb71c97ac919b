"""The pull of boundaries, as it is estimated from rolls."""

import numpy as np
import pytest

from tests.support import planning_study, prepared


@pytest.mark.parametrize("odds", [2, 8])
def test_rolls_give_back_the_pull_that_made_them(odds, tmp_path):
    """Twelve pairs of zones, each with its own school and as near to the other's."""
    students = np.random.default_rng(0).integers(50, 400, 24)
    partner = np.arange(24) ^ 1
    rolls = (odds * students + students[partner]) / (odds + 1)
    zones = [f"z{k:02}" for k in range(24)]
    schools = [f"s{k:02}" for k in range(24)]
    study = planning_study(
        tmp_path,
        {"id": zones, "students": students, "school": schools},
        {"id": schools, "capacity": 900, "enrolment": rolls},
        [(zones[k], schools[own], 10) for k in range(24) for own in (k, partner[k])],
        boundaries={"school": "school"},
    )
    settings = prepared(study).study.settings
    assert np.exp(settings.boundaries.pull * settings.choice.scale) == pytest.approx(odds, rel=0.02)
