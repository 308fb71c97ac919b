"""The callback by which a long task reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with the name of the current step and the share of it that is done, from 0 to 1."""


def silent(step: str, done: float) -> None:
    """Report nothing."""


def under_name(name: str, progress: Progress) -> Progress:
    """A callback that puts a name, such as a scenario's, before each step that it passes on."""
    return lambda step, done: progress(f"{name}: {step.lower()}", done)
