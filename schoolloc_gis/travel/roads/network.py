"""A road network as straight segments between nodes, whatever its source."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Bools, Floats, Ints, ratio, sum_by
from schoolloc_gis.travel.roads.tags import parse_duration

TAGS = (
    "highway", "route", "ferry", "duration", "speed", "maxspeed", "junction", "oneway",
    "oneway:bicycle", "oneway:bus", "oneway:psv", "oneway:motorcar", "oneway:motor_vehicle",
    "cycleway", "cycleway:left", "cycleway:right", "cycleway:both", "cycleway:left:oneway",
    "cycleway:right:oneway", "busway", "busway:left", "busway:right",
    "access", "vehicle", "motor_vehicle", "motorcar", "foot", "bicycle", "bus", "psv", "motorroad",
    "surface", "bridge", "tunnel", "layer",
)  # fmt: skip
"""OpenStreetMap's keys, which other sources are translated to. `speed` is the user's own."""


@dataclass(frozen=True)
class Roads:
    """Nodes, and the segments between them.

    Attributes:
        xy: Each node's position in the study's metric CRS.
        tail: Each segment's first node.
        head: Its second node.
        metres: Its length.
        way: Its row in `tags`.
        tags: One column for each of `TAGS`: lower-case text, "" where absent. `ferry_kph` is
            the speed that a ferry's duration implies, or 0.
        height: Each node's height in metres (NaN where unknown), if there is an elevation raster.
    """

    xy: Floats
    tail: Ints
    head: Ints
    metres: Floats
    way: Ints
    tags: pd.DataFrame
    height: Floats | None = None

    def segments(self, which: Bools | Ints) -> "Roads":
        """The network with only some of its segments."""
        return replace(
            self,
            tail=self.tail[which],
            head=self.head[which],
            metres=self.metres[which],
            way=self.way[which],
        )

    def lines(self) -> np.ndarray:
        """Each segment as a line."""
        return shapely.linestrings(np.stack([self.xy[self.tail], self.xy[self.head]], axis=1))

    def fractions(self, segment: Ints, points: Floats) -> Floats:
        """How far along each segment its point's nearest spot lies, from 0 to 1."""
        start = self.xy[self.tail[segment]]
        along = self.xy[self.head[segment]] - start
        squared = np.maximum((along**2).sum(axis=1), 1e-12)
        return np.clip(((points - start) * along).sum(axis=1) / squared, 0, 1)

    def split(self, segment: Ints, fraction: Floats) -> tuple["Roads", Ints]:
        """Put a node at each of some spots on segments. Give the new network and those nodes."""
        node = np.where(fraction < 0.5, self.tail[segment], self.head[segment])
        inner = np.minimum(fraction, 1 - fraction) * self.metres[segment] > 1e-3
        spots, which = np.unique(
            np.column_stack([segment, fraction])[inner], axis=0, return_inverse=True
        )
        cut = spots[:, 0].astype(np.int64)
        at = spots[:, 1]
        new = len(self.xy) + np.arange(len(cut))
        node[inner] = new[which.ravel()]
        is_first = np.diff(cut, prepend=-1) > 0
        is_last = np.diff(cut, append=len(self.tail)) > 0
        head = self.head.copy()
        metres = self.metres.copy()
        head[cut[is_first]] = new[is_first]
        metres[cut[is_first]] *= at[is_first]

        def extended(values: Floats) -> Floats:
            low = values[self.tail[cut]].T
            high = values[self.head[cut]].T
            return np.concatenate([values, (low + at * (high - low)).T])

        return Roads(
            xy=extended(self.xy),
            tail=np.append(self.tail, new),
            head=np.append(head, np.where(is_last, self.head[cut], new + 1)),
            metres=np.append(
                metres, (np.where(is_last, 1, np.roll(at, -1)) - at) * self.metres[cut]
            ),
            way=np.append(self.way, self.way[cut]),
            tags=self.tags,
            height=None if self.height is None else extended(self.height),
        ), node


def with_all_tags(tags: pd.DataFrame) -> pd.DataFrame:
    """A column for each of `TAGS` and no other, with "" for whatever is missing."""
    given = tags.loc[:, tags.columns.isin(TAGS)].astype(object).fillna("")
    blank = pd.Series("", tags.index, object)
    return pd.DataFrame({key: given.get(key, blank) for key in TAGS})


def roads_from_vertices(xy: Floats, node: Ints, line: Ints, way: Ints, tags: pd.DataFrame) -> Roads:
    """Build a network from the vertices of some lines, each line's in order.

    Args:
        xy: By vertex and axis: its position in metres.
        node: By vertex: a number that it shares with those that are the same junction.
        line: By vertex: the number of its line.
        way: By vertex: its row in `tags`.
        tags: By way: its values for any of `TAGS`.
    """
    _, first, node = np.unique(node, return_index=True, return_inverse=True)
    starts = np.flatnonzero((np.diff(line) == 0) & (np.diff(node) != 0))
    metres = np.linalg.norm(xy[starts + 1] - xy[starts], axis=1)
    tags = with_all_tags(tags).reset_index(drop=True)
    minutes = tags["duration"].map(
        {text: parse_duration(text) for text in tags["duration"].unique()}
    )
    kph = ratio(0.06 * sum_by(way[starts], metres, len(tags)), minutes.to_numpy(float), 0.0)
    tags = tags.assign(ferry_kph=np.where(tags["route"] == "ferry", kph, 0.0))
    return Roads(xy[first], node[starts], node[starts + 1], metres, way[starts], tags)
