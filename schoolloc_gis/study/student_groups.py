"""The groups of students that the schools' own columns describe: by need, category or share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from schoolloc_gis.arrays import Floats, ratio
from schoolloc_gis.study.model import Study

NOT_GIVEN = "not given"
"""The category of the schools that are blank in a column of `compare_by`."""


@dataclass(frozen=True)
class SchoolGroup:
    """Students who have something in common, known only school by school.

    Attributes:
        name: The column, and for a category its value too, as in "area: rural".
        source: Whether it is a column of `needs`, or a category or a share in `compare_by`.
        share: By site: the share of the school's students today who are in the group. It is 0 where
            that is blank, and where no school stands.
    """

    name: str
    source: Literal["need", "category", "share"]
    share: Floats


def school_groups(study: Study) -> list[SchoolGroup]:
    """A group for each need, each column of shares, and each value in a column of categories.

    A column's blanks are a category too, or `max_burden` would steer closures towards them.
    """
    sites = study.sites
    settings = study.settings.schools
    is_school = sites.today > 0
    groups = []
    whole_roll = np.nan_to_num(sites.enrolment) + sites.students_left_out
    for column, counts in zip(settings.needs, sites.needs.T, strict=True):
        groups.append(SchoolGroup(column, "need", np.minimum(ratio(counts, whole_roll, 0.0), 1)))
    for column, values in zip(settings.compare_by, sites.compare_by.T, strict=True):
        if any(isinstance(value, str) and value for value in values):
            is_blank = np.array([not value or value == NOT_GIVEN for value in values])
            for category in sorted(set(values[is_school & ~is_blank])):
                is_in = is_school & (values == category)
                groups.append(SchoolGroup(f"{column}: {category}", "category", 1.0 * is_in))
        else:
            shares = np.array([value if isinstance(value, float) else np.nan for value in values])
            groups.append(SchoolGroup(column, "share", np.nan_to_num(shares) * is_school))
            is_blank = np.isnan(shares)
        if is_blank[is_school].any() and not is_blank[is_school].all():
            is_in = is_school & is_blank
            groups.append(SchoolGroup(f"{column}: {NOT_GIVEN}", "category", 1.0 * is_in))
    return groups
