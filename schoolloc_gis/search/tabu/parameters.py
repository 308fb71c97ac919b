"""The tuning numbers of the tabu searches. They change only which layouts are tried.

Those that serve only the paper's goal are in `paper/parameters.py`.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Budget:
    """How one trajectory spends its time.

    Attributes:
        shortlist: How many moves are compared at each step.
        patience: It ends after so many steps without a better layout.
        sample: How many schools are tried for downsizing at each step, if not all.
        most_steps: It ends after so many steps in any case.
    """

    shortlist: int
    patience: int
    sample: int | None = None
    most_steps: float = np.inf

    @property
    def is_descent(self) -> bool:
        """Whether it never goes uphill. With only a sample in sight, it could not tell when to."""
        return self.sample is not None


@dataclass(frozen=True)
class Tuning:
    """The numbers, each with what it does."""

    # One trajectory.
    tenure: tuple[int, int] = (3, 9)
    """A move may not be undone for a number of steps drawn from this range."""
    penalty_rise: float = 1.5
    """The factor on a rule's penalty after each step at which it is broken."""
    penalty_fall: float = 0.8
    """The factor after each step at which it is kept."""
    penalty_spread: float = 1.5
    """Trajectories start with penalties up to this many powers of ten apart."""
    penalty_range: tuple[float, float] = (0.05, 1e3)
    """A penalty stays between these multiples of its start."""
    error_memory: float = 0.9
    """The share of the surrogate's past errors that is remembered after a step."""
    option_reach: int = 3
    """A move resizes a school by at most so many options."""

    # Goals of cost and welfare.
    net_worth: float = 0.1
    """The share of a school's cost that closing it typically gains, after what families lose."""
    welfare_noise: float = 0.05
    """Random error in the surrogate's welfare, as a share of it."""
    welfare_hint: float = 1e-4
    """Where welfare does not count, the surrogate weighs a mean loss of one minute so much."""
    partners: int = 14
    """Moves of each kind that are tried in pairs with distant ones; more in large studies."""
    priced: Budget = Budget(shortlist=12, patience=15)
    """For a trajectory from the bound's prices, whose starts are good already."""
    least_odds: float = 2e-5
    """A large study is searched without the sites that would draw less of a zone than this."""
    batch_share: float = 0.05
    """A descent over a large study moves up to this share of the sites between two solves."""
    batch_patience: int = 12
    """It ends after so many solves in a row with no gain, times the effort."""
    close_enough: float = 2e-4
    """The search ends once the best layout is this near the lower bound."""
    agreement: float = 1e-4
    """It also ends once two descents end this near the best, over the square of the effort."""

    # Rounds of trajectories.
    per_round: int = 8
    """Trajectories in a round."""
    idle_rounds: int = 3
    """The search of a small study ends after so many rounds with no gain, times the effort."""
    worthwhile_gain: float = 5e-4
    """In a large study, a round or a pass that gains less counts as idle."""
    spare_visits: int = 2
    """A trajectory offers so many more layouts than are kept, since some open the same sites."""
    swap_share: float = 0.6
    """The share of a perturbation's changes that swap two sites' sizes."""
    least_perturbed: int = 2
    """The fewest changes in a perturbation."""
    most_perturbed: tuple[int, int] = (4, 40)
    """The most changes in a perturbation are half the number of schools, kept within this range."""
    quick_effort: float = 0.3
    """The share of the effort given to each of many searches that start from good layouts."""
    thorough_effort: float = 0.5
    """Below this effort, rounds are half as long, and the slowest starts are left out."""

    # What counts as large.
    small_pairs: int = 6_000
    """Past so many pairs of zone and site, a study is searched as a large one."""
    schools_in_reach: int = 16
    """Each zone keeps enough sites that about so many of them stay open."""


TUNING = Tuning()
