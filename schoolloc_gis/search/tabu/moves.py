"""What a trajectory and its surrogate tell each other about moves."""

from typing import NamedTuple, Protocol

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.choice.state import Equilibrium


class Step(NamedTuple):
    """Where a trajectory stands.

    Attributes:
        layout: Each site's option.
        metrics: By metric: the layout's value.
        penalty: By metric: what a unit past its limit adds to a move's value.
        movable: By site and option: whether a move may take the site there.
        tabu: By site and option: whether a move to it is tabu.
        aspiration: A tabu move counts only if its value is below this.
        error: By site and option: by how much moves that start with it were lately overrated.
    """

    layout: Ints
    metrics: Floats
    penalty: Floats
    movable: Bools
    tabu: Bools
    aspiration: float
    error: Floats


class Shortlist(NamedTuple):
    """The most promising moves, best first.

    Attributes:
        moves: By move and change: a site and its new option. A short move repeats a change.
        values: Each move's estimated objective plus penalty.
    """

    moves: Ints
    values: Floats


class Surrogate(Protocol):
    """A quick estimate of every move, which picks the few that are worth solving.

    Attributes:
        worth: About what one school is worth in the objective.
    """

    worth: float

    def fit(self, layout: Ints, state: Equilibrium, metrics: Floats) -> None:
        """Take in a solved layout.

        Args:
            layout: Each site's option.
            state: Its equilibrium.
            metrics: Its metrics.
        """

    def shortlist(self, step: Step, length: int, rng: np.random.Generator) -> Shortlist:
        """The most promising moves from the layout last taken in.

        Args:
            step: Where the trajectory stands.
            length: The most moves to give.
            rng: Adds noise to the estimates, so that trajectories see different moves.
        """
