"""Loudoun County's elementary schools: the published test of even loads and compact shapes.

python -m benchmarks.loudoun
uv run --with gerrychain python -m benchmarks.loudoun gerrychain

Its zones have no positions, so there is no study to run, and the annealer is called directly. Every
plan is scored here, apart from it, and networkx checks that the boundaries are whole.
"""

import sys
import time
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from benchmarks.common import DATA, print_table
from schoolloc_gis.arrays import run_starts
from schoolloc_gis.search.redrawing.drawing import Drafter
from schoolloc_gis.search.redrawing.model import Board, Drawing, Ground, Pairs, Schools, with_total
from schoolloc_gis.search.stopping import Stop

_LOAD_WEIGHT = 0.7
_SHAPE_WEIGHT = 0.3
_SEEDS = 2
_PEER_SECONDS = 20


class County:
    """The data, with zones and schools as positions."""

    def __init__(self) -> None:
        folder = DATA / "loudoun_elementary"
        self.zones = pd.read_csv(folder / "zones.csv")
        self.schools = pd.read_csv(folder / "schools.csv")
        borders = pd.read_csv(folder / "neighbours.csv")
        zone_of = pd.Index(self.zones["id"]).get_indexer
        self.borders = borders.assign(a=zone_of(borders["a"]), b=zone_of(borders["b"]))
        self.home = zone_of(self.schools["zone"])
        self.today, self.published = (
            pd.Index(self.schools["id"]).get_indexer(self.zones[name])
            for name in ("school_today", "school_best")
        )
        self.graph = nx.from_pandas_edgelist(self.borders, "a", "b", "shared_m")

    def figures(self, school: np.ndarray) -> dict[str, Any]:
        """A plan's score, the share that it moves, and how many of its boundaries are not whole."""
        sums = self.zones[["students", "area_m2", "perimeter_m"]].groupby(school).sum()
        inside = self.borders[school[self.borders["a"]] == school[self.borders["b"]]]
        shared = np.bincount(school[inside["a"]], inside["shared_m"], len(sums))
        compactness = 4 * np.pi * sums["area_m2"] / (sums["perimeter_m"] - 2 * shared) ** 2
        loads = (1 - sums["students"] / self.schools["capacity"]).abs()
        broken = sum(
            school[home] != own
            or not nx.is_connected(self.graph.subgraph(np.flatnonzero(school == own)))
            for own, home in enumerate(self.home)
        )
        students = self.zones["students"]
        return {
            "score": f"{(_LOAD_WEIGHT * loads + _SHAPE_WEIGHT * (1 - compactness)).sum():.3f}",
            "moved": f"{students[school != self.today].sum() / students.sum():.1%}",
            "not whole": broken,
        }

    def board(self, most_moved: float | None = None) -> Board:
        """The problem, with at most some share of the students moved."""
        count = len(self.zones)
        sites = len(self.schools)
        both_ways = pd.concat([self.borders, self.borders.rename(columns={"a": "b", "b": "a"})])
        both_ways = both_ways.sort_values(["a", "b"])
        ground = Ground(
            tiers=1,
            tier=np.zeros(count, np.int64),
            today=self.today.astype(np.int64),
            square_metres=self.zones["area_m2"].to_numpy(copy=True),
            perimeter=self.zones["perimeter_m"].to_numpy(copy=True),
            border_start=run_starts(both_ways["a"].to_numpy(), count),
            neighbour=both_ways["b"].to_numpy(np.int64, copy=True),
            metres=both_ways["shared_m"].to_numpy(copy=True),
            raggedness=np.zeros(len(both_ways)),
            link_start=np.zeros(count + 1, np.int64),
            linked=np.zeros(0, np.int64),
            link_students=np.zeros(0),
        )
        may_go = np.ones((count, sites), bool)
        may_go[self.home] = np.eye(sites, dtype=bool)
        zone, site = (own.copy() for own in np.nonzero(may_go))
        students = self.zones["students"].to_numpy(float)
        everyone = np.full((sites, 2, 1), students.sum())
        pairs = Pairs(
            run_starts(zone, count),
            site,
            np.zeros(len(site)),
            students[zone, None],
            np.zeros((len(site), 0)),
        )
        schools = Schools(
            cost=np.tile([np.inf, 0.0], (sites, 1)),
            adds=np.zeros((sites, 2, 0)),
            least=0 * everyone,
            most=everyone,
            seats=np.outer(self.schools["capacity"], [0.0, 1.0]),
            base_load=np.zeros((sites, 1)),
            room=np.zeros(0),
            most_pieces=np.ones(sites, np.int64),
            goes_on=np.zeros(sites, bool),
            load_weight=np.full((sites, 1), _LOAD_WEIGHT),
            shape_weight=np.full(sites, _SHAPE_WEIGHT),
            most_split=-1,
        )
        board = Board(ground, pairs, schools)
        if most_moved is None:
            return board
        moved = students[zone] * (site != self.today[zone])
        return with_total(board, moved, np.zeros((sites, 2)), most_moved * students.sum())

    def drafter(self, seed: int, most_moved: float | None = None) -> Drafter:
        """Our search, from today's boundaries."""
        start = Drawing(self.today.astype(np.int64), np.ones(len(self.schools), np.int64))
        return Drafter(self.board(most_moved), start, seed, Stop())


def ours(county: County) -> None:
    """Today, the best published plan, and ours."""
    rows = [
        {"plan": name} | county.figures(school) | {"seconds": ""}
        for name, school in (("today", county.today), ("best published", county.published))
    ]
    county.drafter(0).draw(0.01)  # compiles
    for most_moved in (None, 0.15):
        for seed in range(_SEEDS):
            start = time.perf_counter()
            school = county.drafter(seed, most_moved).draw(1)[0].school
            seconds = f"{time.perf_counter() - start:.1f}"
            rows.append(
                {"plan": f"ours, seed {seed}"} | county.figures(school) | {"seconds": seconds}
            )
    print_table(rows)


def gerrychain(county: County) -> None:
    """GerryChain's optimiser, from the same start, under each of several settings.

    It gets single flips, since its recombination needs districts of equal size.
    """
    import gerrychain as peer
    import gerrychain.optimization

    graph = county.graph.copy()
    for column in ("students", "area_m2", "perimeter_m"):
        nx.set_node_attributes(graph, county.zones[column].to_dict(), column)
    seats = county.schools["capacity"].tolist()
    homes = set(county.home.tolist())

    def costs(partition: Any) -> Mapping[int, float]:
        """Each district's cost. Only those that a flip changed are worked out again."""
        known = dict(partition.parent["costs"]) if partition.parent else {}
        for part in partition.flows if partition.parent else partition.parts:
            zones = {original[node] for node in partition.parts[part]}
            perimeter = sum(graph.nodes[zone]["perimeter_m"] for zone in zones)
            perimeter -= sum(
                edge["shared_m"]
                for zone in zones
                for other, edge in graph[zone].items()
                if other in zones
            )
            area = sum(graph.nodes[zone]["area_m2"] for zone in zones)
            students = sum(graph.nodes[zone]["students"] for zone in zones)
            known[part] = _LOAD_WEIGHT * abs(1 - students / seats[part])
            known[part] += _SHAPE_WEIGHT * (1 - 4 * np.pi * area / perimeter**2)
        return known

    start = dict(enumerate(county.drafter(0).start.school.tolist()))
    first = peer.Partition(peer.Graph.from_networkx(graph), start, {"costs": costs})
    original = {
        node: first.graph.original_nx_node_id_for_internal_node_id(node)
        for node in first.graph.nodes
    }

    def keeps_homes(partition: Any) -> bool:
        return homes.isdisjoint(original[node] for node in partition.flips or ())

    rows = []
    for title, method, arguments in (
        ("annealing, cool", "simulated_annealing", (lambda _: 10 ** (progress() - 1), 1_500)),
        ("annealing, warm", "simulated_annealing", (lambda _: 30 ** (progress() - 1), 1_000)),
        ("tilted run", "tilted_run", (0.02,)),
        ("short bursts", "short_bursts", (10**8,)),
    ):
        optimiser = peer.optimization.SingleMetricOptimizer(
            peer.proposals.propose_random_flip,
            [keeps_homes, peer.constraints.single_flip_contiguous],
            first,
            lambda partition: sum(partition["costs"].values()),
            maximize=False,
            rng=0,
        )
        began = time.process_time()

        def progress(began: float = began) -> float:
            return (time.process_time() - began) / _PEER_SECONDS

        for _ in getattr(optimiser, method)(5 if method == "short_bursts" else 10**9, *arguments):
            if progress() >= 1:
                break
        school = np.empty(len(start), int)
        school[[original[node] for node in first.graph.nodes]] = [
            optimiser.best_part.assignment[node] for node in first.graph.nodes
        ]
        rows.append({"GerryChain": title} | county.figures(school) | {"seconds": _PEER_SECONDS})
    print_table(rows)


if __name__ == "__main__":
    ours(County())
    if "gerrychain" in sys.argv:
        gerrychain(County())
