"""What the travel stage hands on."""

from dataclasses import dataclass

import pandas as pd

from schoolloc_gis.study.model import Study
from schoolloc_gis.study.travel_table import TravelMatrix


@dataclass(frozen=True)
class Travel:
    """How a study's students can travel.

    Attributes:
        study: The study, with origins where routing put them.
        matrix: Every trip.
        source: "table", "terrain" (with any roads), "roads" or "straight lines".
        is_from_openstreetmap: Whether maps must credit OpenStreetMap for the roads.
        roads: Background roads for maps, in the metric CRS, if any.
        diagnostics: Connectors and disconnected roads, in the metric CRS, if any.
        places: The names of towns and villages, with their positions in the metric CRS, if any.
    """

    study: Study
    matrix: TravelMatrix
    source: str
    is_from_openstreetmap: bool = False
    roads: pd.DataFrame | None = None
    diagnostics: pd.DataFrame | None = None
    places: pd.DataFrame | None = None
