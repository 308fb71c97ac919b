"""The tuning numbers of the searches in this package. They change only which layouts are tried.

Those that the other goals' searches share are in `tabu/parameters.py`.
"""

# ruff: noqa: RUF009
# A Budget is frozen and so is a safe default, which ruff cannot see from this file.

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.search.tabu.parameters import Budget


@dataclass(frozen=True)
class PaperTuning:
    """The numbers of our own search under the paper's goal."""

    # Trajectories.
    noise: float = 0.7
    """Random error in the surrogate's minutes, as a share of a small school's students' detour."""
    whole: Budget = Budget(shortlist=12, patience=30)
    """For a trajectory over the whole study."""
    region: Budget = Budget(shortlist=6, patience=10)
    """For a trajectory in a region."""
    sampling: Budget = Budget(shortlist=4, patience=12, sample=8, most_steps=60)
    """For a descent over a large study."""
    schools_per_sampled: int = 8
    """That descent samples one school in so many, if that is more than its budget says."""
    estimated: Budget = Budget(shortlist=1, patience=60)
    """For a trajectory that trusts the surrogate, and solves nothing."""
    estimated_sites: int = 150
    """With more sites, that trajectory is a descent that samples the schools."""
    estimated_patience: int = 40
    """The descent's least patience."""
    schools_per_idle_step: int = 3
    """It has one step of patience for so many schools, if that is more."""

    # The guess at a move's size score.
    school_gain: float = 1.0
    """A school that grows gains up to so many times the mean enrolment from the others."""
    new_school_gain: float = 2.0
    """A school that opens draws up to so many times the mean enrolment."""
    highest_price: float = 3.0
    """A price of crowding above this says no more about the students who are turned away."""

    # Starts.
    milp_start_sites: int = 60
    """Up to so many sites, one trajectory starts from a facility-location programme."""
    milp_start_gap: float = 0.05
    """That programme is solved to within this share of its optimum."""
    cover_start_sites: int = 150
    """Up to so many sites, one trajectory starts from set covering."""
    cover_start_reach: float = 1.5
    """That cover allows trips of at least so many times today's mean."""
    start_choices: int = 8
    """In both, a zone may be sent to so many of its nearest sites."""

    # Large studies.
    idle_passes: int = 2
    """The search ends after so many passes over the regions with no gain, times the effort."""
    repair_passes: int = 4
    """The most passes spent on making the first layout admissible."""
    repair_ease: float = 30
    """Among first layouts, a unit of violation counts as 1 / (this times the number of sites)."""
    middling_pairs: int = 25_000
    """Up to so many pairs, it also tries whole trajectories once the regions stall."""
    middling_perturbations: int = 3
    """So many of those start from perturbations."""
    least_reach: int = 3
    """Each zone keeps at least so many times `schools_in_reach` sites."""
    region_schools: int = 8
    """The schools that may change in a region."""
    region_sites: int = 40
    """The sites that may change in a region, those schools included."""
    region_share: float = 0.02
    """A zone joins a region if more than this share of it attends those schools."""
    region_overlap: float = 0.25
    """A region searched at the same time as others shares at most this share of its sites."""
    region_visits: int = 2
    """So many of a region's best layouts are tried on the whole study."""


@dataclass(frozen=True)
class PublishedTuning:
    """The numbers of the published search, for which the paper gives no values."""

    grow_above: float = 0.0
    """A school may grow from this utilisation (T3). It finds most optima with no thresholds."""
    shrink_below: float = np.inf
    """A school may shrink up to this utilisation (T4)."""
    idle_iterations: int = 200
    """It ends after so many iterations with no new best, times the effort (ITER_MAX)."""
    phase_iterations: int = 25
    """Idle iterations between intensification and diversification."""
    diversifying_iterations: int = 8
    """How long a diversification lasts."""
    influence: float = 1.25
    """The radius of the region of influence, over the longest time limit (Rmax / Tmax)."""
    largest_region: float = 0.25
    """A region with this share of the zones or more saves no time, so the whole study is solved."""


PAPER = PaperTuning()
PUBLISHED = PublishedTuning()
