"""One study of a batch, and the files that the batch writes beside the studies' folders."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

BATCH_FILES = ("batch.csv", "merged.gpkg", "index.html")


@dataclass(frozen=True)
class Job:
    """One study of a batch.

    Attributes:
        name: Its name, and that of its folder of results.
        folder: What its paths are relative to.
        content: Its settings.
        sweep: The values that a sweep gave it.
        is_district: Whether it was cut out of a larger study.
        problem: Why it cannot even be started, if so.
    """

    name: str
    folder: Path
    content: dict[str, Any]
    sweep: dict[str, Any] = field(default_factory=dict)
    is_district: bool = False
    problem: str | None = None
