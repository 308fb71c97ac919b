"""The axes of the report's small charts, which its templates draw as SVG."""

from collections.abc import Iterable
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator


@dataclass(frozen=True)
class Axis:
    """Maps values onto a stretch of a chart."""

    ticks: list[float]
    start: float
    end: float

    def __call__(self, value: float) -> float:
        """A value's position."""
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


def axis(values: Iterable[float], start: float, end: float, *, whole: bool = False) -> Axis:
    """An axis with round ticks that takes in some values.

    Args:
        values: The numbers that must lie on it.
        start: Where its low end is, in the chart's own units.
        end: Where its high end is.
        whole: Whether ticks must be whole numbers.
    """
    known = list(values)
    low = min(known)
    high = max(known)
    locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole)
    ticks = locator.tick_values(low, high if high > low + 1e-9 else low + 1)
    return Axis([round(float(tick), 9) for tick in ticks], start, end)


def money_unit(largest: float) -> int:
    """The power of a thousand in which sums up to the largest have at most three digits."""
    unit = 1
    while largest >= 1000 * unit:
        unit *= 1000
    return unit


def span(low: float, high: float, start: float, end: float) -> Axis:
    """An axis that runs exactly from one value to another.

    Args:
        low: The value at its start.
        high: The value at its end.
        start: Where it starts, in the chart's own units.
        end: Where it ends.
    """
    return Axis([low, high], start, end)
