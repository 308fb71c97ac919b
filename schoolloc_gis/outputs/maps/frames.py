"""The parts of the ground that maps show: the whole, and its crowded towns."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from schoolloc_gis.arrays import Bools, Floats

_LEAST_METRES = 1_200
_CROWDED_POINTS = 9  # two schools nearer than this on the page are hard to tell apart
_INSET_SHARE = 0.15  # of the main map's longer side
_LEAST_WEIGHT = 8
_CHANGE_WEIGHT = 5


@dataclass(frozen=True)
class Frame:
    """A rectangle of ground, from its top left corner in metres, and its size on the page."""

    west: float
    north: float
    metres_per_point: float
    width: float
    height: float

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        across = self.metres_per_point * self.width
        down = self.metres_per_point * self.height
        return self.west, self.north - down, self.west + across, self.north

    def on_page(self, xy: Floats) -> Floats:
        """Metres as points."""
        return (xy - (self.west, self.north)) * (1, -1) / self.metres_per_point

    def holds(self, xy: Floats, margin: float = 0.0) -> Bools:
        """Which places lie at least so many points inside."""
        x, y = self.on_page(xy).T
        return (np.minimum(x, self.width - x) >= margin) & (
            np.minimum(y, self.height - y) >= margin
        )

    def cut(self, shapes: np.ndarray, detail: float = 0.3) -> np.ndarray:
        """What lies inside of some geometry, in points, without bends smaller than `detail`."""
        inside = shapely.clip_by_rect(shapes, *self.bounds)
        simple = shapely.simplify(inside, detail * self.metres_per_point, preserve_topology=False)
        return shapely.transform(simple, self.on_page)


def frame_around(xy: Floats, width: float, height: float, margin: float) -> Frame:
    """The closest frame of some size that shows some places.

    Args:
        xy: The places, in metres.
        width: The frame's width on the page, in points.
        height: Its height, in points.
        margin: The least gap between a place and the frame's edge, in points.
    """
    low = np.nanmin(xy, axis=0)
    high = np.nanmax(xy, axis=0)
    room = np.array([width, height]) - 2 * margin
    scale = max(((high - low) / room).max(), _LEAST_METRES / room.max())
    x, y = (low + high) / 2
    return Frame(x - scale * width / 2, y + scale * height / 2, scale, width, height)


def crowded_towns(main: Frame, schools: Floats, is_changed: Bools, most: int) -> list[Floats]:
    """The schools of each place that needs a closer look, the one with most to show first.

    Under a plan that changes anything, a place needs a change to count.

    Args:
        main: The frame of the whole study.
        schools: Where each school is, in metres.
        is_changed: By school: whether the plan changes it.
        most: How many places to give at most.
    """
    at = main.on_page(schools)
    if len(at) < 2:
        return []
    tree = KDTree(at)
    half = _INSET_SHARE * max(main.width, main.height) / 2
    is_crowded = tree.query(at, 2)[0][:, 1] < _CROWDED_POINTS
    weight = is_crowded * np.where(is_changed, _CHANGE_WEIGHT, 1.0)
    pairs = tree.sparse_distance_matrix(tree, half, np.inf, output_type="ndarray")
    towns: list[Floats] = []
    while len(towns) < most:
        score = np.bincount(pairs["i"], weight[pairs["j"]], len(at))
        if is_changed.any():
            changes = np.bincount(pairs["i"], (weight * is_changed)[pairs["j"]], len(at))
            score[changes == 0] = 0
        if score.max() < _LEAST_WEIGHT:
            break
        distance = np.abs(at - at[score.argmax()]).max(axis=1)
        towns.append(schools[(distance <= half) & (weight > 0)])
        weight[distance <= 1.15 * half] = 0
    return towns
