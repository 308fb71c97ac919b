"""The gaps in the roads that cut zones and sites off, and the tolerance that would close them."""

import math

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.study.neighbours import components
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.snapping import Snapped

GAP = "gap"
_WIDEST_METRES = 100  # more is a missing road, and so wide a tolerance would join many wrongly


def widest_gaps(snapped: Snapped, count: int) -> dict[int, shapely.LineString]:
    """By each of the first points that is cut off: the widest gap on its best way to the rest."""
    cut_off = np.flatnonzero(snapped.is_cut_off[:count])
    if not len(cut_off):
        return {}
    roads = snapped.roads
    piece = components(roads.tail, roads.head, len(roads.xy))
    pairs, gaps = _gaps_between(roads, piece, np.flatnonzero(snapped.is_loose))
    metres: Floats = shapely.length(gaps)
    # A weight of 0 would be no link at all.
    links = sparse.csr_matrix((metres + 1, tuple(pairs.T)), (piece.max() + 1,) * 2)
    main = piece[roads.tail[~snapped.is_loose][0]]
    _, parent = breadth_first_order(minimum_spanning_tree(links), main, directed=False)
    gap_of = {frozenset(pair): gap for pair, gap in zip(pairs.tolist(), gaps, strict=True)}
    widest = {}
    for point in cut_off.tolist():
        own = piece[snapped.node[point]]
        crossed = []
        while parent[own] >= 0:
            crossed.append(gap_of[frozenset((own, parent[own]))])
            own = parent[own]
        if crossed:
            widest[point] = max(crossed, key=shapely.length)
    return widest


def advise_tolerance(diagnostics: pd.DataFrame, findings: Findings) -> None:
    """Say which `tolerance_m` would join the points that small gaps cut off, in a line layer."""
    gaps = diagnostics[diagnostics["kind"] == GAP]
    if len(gaps):
        findings.warn(
            "tolerance_would_join",
            "Only small gaps in the roads cut these off. If the gaps are not real, [travel.roads] "
            "tolerance_m = {metres} would join them: {ids}.",
            metres=math.floor(gaps["metres"].max()) + 1,
            ids=listing(gaps["id"].unique()),
        )


def _gaps_between(roads: Roads, piece: Ints, loose: Ints) -> tuple[Ints, np.ndarray]:
    """Each pair of pieces where a line of one ends near the other, and the shortest such gap."""
    touching = np.column_stack([np.append(roads.tail, roads.head), np.tile(roads.way, 2)])
    touching, times = np.unique(touching, axis=0, return_counts=True)
    ends = np.unique(touching[times == 1, 0])
    lines = roads.lines()
    points = shapely.points(roads.xy[ends])
    own = np.flatnonzero(np.isin(piece[ends], piece[roads.tail[loose]]))
    from_loose, to_any = shapely.STRtree(lines).query(points[own], "dwithin", _WIDEST_METRES)
    from_any, to_loose = shapely.STRtree(lines[loose]).query(points, "dwithin", _WIDEST_METRES)
    end = np.append(own[from_loose], from_any)
    segment = np.append(to_any, loose[to_loose])
    pairs = np.sort(np.column_stack([piece[ends[end]], piece[roads.tail[segment]]]), axis=1)
    apart = np.flatnonzero(pairs[:, 0] != pairs[:, 1])
    gaps = shapely.shortest_line(points[end[apart]], lines[segment[apart]])
    order = np.argsort(shapely.length(gaps), kind="stable")
    pairs, first = np.unique(pairs[apart[order]], axis=0, return_index=True)
    return pairs, gaps[order[first]]
