"""All that follows from how many students live where.

Another year, scenario or draw replaces a market's `Demand` whole, so no part of it can go stale.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, ratio, sum_by
from schoolloc_gis.study.model import Study


class Demand(NamedTuple):
    """The students, and where they go under today's schools.

    Attributes:
        students: By zone and group: how many live there.
        outside: By zone and group: the log weight of attending no school in the study. It is minus
            infinity where nobody has that alternative.
        today_flows: By group and pair: where these students go under today's schools. It holds
            zeros until that has been solved.
        zoned_students: By zone: the students that it sends to the school of its boundary.
        zoned_load: By site: its students under today's boundaries. Like `zoned_students`, it is an
            estimate for handing zones on, and is zero without boundaries.
    """

    students: Floats
    outside: Floats
    today_flows: Floats
    zoned_students: Floats
    zoned_load: Floats


def build_demand(study: Study, students: Floats, pair_count: int) -> Demand:
    """The demand of some students, before today's schools have been solved for them.

    Args:
        study: Gives the outside option and the boundaries.
        students: By zone and group: how many live there. They need not be the study's own.
        pair_count: How many pairs the market has.
    """
    zoned_students, zoned_load = _loads_of_boundaries(study, students)
    return Demand(
        students=np.ascontiguousarray(students, float),
        outside=study.settings.choice.scale * study.zones.outside_utility,
        today_flows=np.zeros((students.shape[1], pair_count)),
        zoned_students=zoned_students,
        zoned_load=zoned_load,
    )


def _loads_of_boundaries(study: Study, students: Floats) -> tuple[Floats, Floats]:
    """`Demand.zoned_students` and `Demand.zoned_load`."""
    site_count = len(study.sites.ids)
    if study.zoned_site is None or study.settings.boundaries is None:
        return np.zeros(len(students)), np.zeros(site_count)
    is_zoned = study.zoned_site >= 0
    zoned_site = study.zoned_site[is_zoned]
    share_inside = 1 - study.zones.outside_share
    inside = (students * share_inside).sum(axis=1)
    residents = sum_by(zoned_site, inside[is_zoned], site_count)
    if study.settings.boundaries.strict:
        return inside, residents
    # Where families may ignore boundaries, the roll is the better guide. It grows or falls with
    # the school's residents, or with all students if the school has no boundary.
    inside_today = (study.zones.students * share_inside).sum(axis=1)
    residents_today = sum_by(zoned_site, inside_today[is_zoned], site_count)
    growth = ratio(residents, residents_today, float(ratio(inside.sum(), inside_today.sum(), 1.0)))
    load = np.where(np.isnan(study.sites.enrolment), residents, growth * study.sites.enrolment)
    share_sent = np.minimum(ratio(load, residents, 1.0), 1)
    return inside * share_sent[study.zoned_site], load
