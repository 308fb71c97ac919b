"""A proof that a search's best layout is the optimum, where that is cheap."""

from schoolloc_gis.progress import Progress
from schoolloc_gis.search.record import Record


def try_to_prove(record: Record, progress: Progress) -> None:
    """Enumerate into `record`, unless that would take more than a second or two."""
