"""The tuning numbers of the search for boundaries."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Temperatures and the price of raggedness are in *steps*: the usual cost of moving one unit.

    Attributes:
        runs: How many annealing runs start afresh.
        usual_units: Past so many units there are fewer runs, down to four.
        large_units: Past so many units there are only two runs, and no patches are annealed.
        moves_per_unit: The length of each run, in moves for each unit.
        most_moves: The most moves in one run.
        hot: The first temperatures of those runs, in turn.
        warm: The first temperature of a run that is to keep most of its start.
        cold: The last temperature of every run.
        tidiness: The least price of raggedness while the objective is being lowered.
        doubling_share: What it costs to make the boundaries' edges twice as long as today's, as a
            share of the gap to the bound.
        final_tidiness: The highest price of raggedness, which is also its price once the objective
            is held.
        tidying_share: The share of the gap to the bound that may be given up for tidiness.
        ragged_from_units: A study with far fewer units can make no ragged shape, so its price of
            raggedness is lowered.
        longest_trips: No boundary's mean distance may be over so many times today's.
        longest_new_trips: The same for a school that has no boundary today.
        patching: The moves that are spent on patches of a few neighbouring schools, as a multiple
            of one run.
        patch_schools: The fewest and the most schools in a patch.
        patch_moves_per_unit: The length of the run in a patch, in moves for each unit.
        quick: The effort for a drawing that only ranks a layout, or is a runner-up.
        layouts_drawn: For how many of the most promising layouts boundaries are drawn.
        small_work: Up to so many units times sites that may change, nearby layouts are drawn too.
        corrections: How often a drawing is solved and mended, where its effects are estimates.
        margin: The students by whom each correction tightens the limits.
        really_differs: A runner-up must zone so many students differently, as a share of those
            reassigned.
    """

    runs: int = 8
    usual_units: int = 1_000
    large_units: int = 3_000
    moves_per_unit: int = 1_200
    most_moves: int = 25_000_000
    hot: tuple[float, ...] = (0.5, 1.0, 2.0)
    warm: float = 0.2
    cold: float = 0.01
    tidiness: float = 0.03
    doubling_share: float = 0.6
    final_tidiness: float = 0.5
    tidying_share: float = 0.05
    ragged_from_units: int = 300
    longest_trips: float = 2.5
    longest_new_trips: float = 2.0
    patching: float = 6.0
    patch_schools: tuple[int, int] = (3, 6)
    patch_moves_per_unit: int = 250
    quick: float = 0.15
    layouts_drawn: int = 4
    small_work: int = 1_000
    corrections: int = 5
    margin: float = 1.0
    really_differs: float = 0.2


TUNING = Tuning()
