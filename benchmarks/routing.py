"""Rome, 2,000 zones by 500 sites, one mode, no cut-off, graph preparation included.

uv run --with pandana python -m benchmarks.routing

Each router runs on one thread, in a process of its own. networkx does 20 of the 500 searches and is
scaled up.
"""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, print_table, run_python

Array = np.ndarray
_NETWORKX_SITES = 20


def load() -> tuple[Array, Array, Array, Array, Array]:
    """Positions, edges without repeats, their lengths, and the nodes of the zones and sites."""
    with np.load(DATA / "rome" / "rome.npz") as rome:
        xy = rome["xy"].astype(float)
        edges = np.unique(np.sort(rome["edges"]), axis=0)
    nodes = np.random.default_rng(0).choice(len(xy), 2_500, replace=False)
    return (
        xy,
        edges,
        np.linalg.norm(xy[edges[:, 0]] - xy[edges[:, 1]], axis=1),
        nodes[:2_000],
        nodes[2_000:],
    )


def loaded(route: Callable[..., Array]) -> Callable[..., Array]:
    """A router whose compiled code has been loaded."""
    route(np.zeros((2, 2)), np.array([[0, 1]]), np.ones(1), np.array([0]), np.array([1]))
    return route


def ours() -> Callable[..., Array]:
    """Contraction and then Dijkstra from the sites, carrying a second measure as real runs do."""
    from schoolloc_gis.travel.roads.shortest_paths import Graph

    def route(xy: Array, edges: Array, metres: Array, zones: Array, sites: Array) -> Array:
        values = np.broadcast_to(metres[:, None, None], (len(edges), 2, 3))
        legs = Graph(*edges.T, values, len(xy), np.append(zones, sites)).between(zones, sites)
        table = np.full((len(zones), len(sites)), np.inf)
        table[legs.start, legs.end] = legs.values[:, 0]
        return table

    return loaded(route)


def scipy() -> Callable[..., Array]:
    """SciPy's Dijkstra from the sites."""
    from scipy.sparse import csgraph, csr_matrix

    def route(xy: Array, edges: Array, metres: Array, zones: Array, sites: Array) -> Array:
        graph = csr_matrix((metres, edges.T), (len(xy), len(xy)))
        return np.vstack(
            [csgraph.dijkstra(graph, False, some)[:, zones] for some in np.split(sites, 10)]
        ).T

    return route


def scipy_contracted() -> Callable[..., Array]:
    """SciPy's Dijkstra on the graph as we contract it, the contraction's time included."""
    from scipy.sparse import csgraph, csr_matrix

    from schoolloc_gis.travel.roads.contraction import contract

    def route(xy: Array, edges: Array, metres: Array, zones: Array, sites: Array) -> Array:
        is_kept = np.isin(np.arange(len(xy)), np.append(zones, sites))
        values = np.ascontiguousarray(np.broadcast_to(metres[:, None, None], (len(edges), 2, 1)))
        tail, head, lengths = contract(*(end.astype(np.int32) for end in edges.T), values, is_kept)
        is_kept[tail] = is_kept[head] = True
        number = np.cumsum(is_kept) - 1
        count = int(is_kept.sum())
        # The matrix would add up parallel links, so only the shortest of them goes in.
        order = np.argsort(lengths[:, 0])
        links = np.column_stack([number[tail], number[head]])[order]
        links, first = np.unique(links, axis=0, return_index=True)
        graph = csr_matrix((lengths[order[first], 0], links.T), (count, count))
        return csgraph.dijkstra(graph, True, number[sites])[:, number[zones]].T

    return loaded(route)


def pandana() -> Callable[..., Array]:
    """Contraction hierarchies, one query per pair."""
    import pandas as pd
    from pandana import Network

    warnings.filterwarnings("ignore", "Unsigned integer")  # it lists every pair with no path

    def route(xy: Array, edges: Array, metres: Array, zones: Array, sites: Array) -> Array:
        start = time.perf_counter()
        network = Network(*map(pd.Series, (*xy.T, *edges.T)), pd.DataFrame({"metres": metres}))
        print(f"pandana: built in {time.perf_counter() - start:.1f} s", file=sys.stderr)
        found = np.array(
            network.shortest_path_lengths(np.repeat(zones, len(sites)), np.tile(sites, len(zones)))
        )
        return np.where(found > 4e6, np.inf, found).reshape(len(zones), -1)

    return route


def networkx() -> Callable[..., Array]:
    """Dijkstra in pure Python, from the first few sites."""
    import networkx as nx

    def route(xy: Array, edges: Array, metres: Array, zones: Array, sites: Array) -> Array:
        graph = nx.empty_graph(len(xy))
        graph.add_weighted_edges_from(zip(*edges.T.tolist(), metres.tolist(), strict=True))
        trees = (
            nx.single_source_dijkstra_path_length(graph, site)
            for site in sites[:_NETWORKX_SITES].tolist()
        )
        return np.array([[tree.get(zone, np.inf) for zone in zones.tolist()] for tree in trees]).T

    return route


ROUTERS = {router.__name__: router for router in (ours, scipy_contracted, scipy, pandana, networkx)}


def run_one(name: str, answer: str) -> None:
    """Time one router, and save its distances."""
    route = ROUTERS[name]()
    problem = load()
    start = time.perf_counter()
    table = route(*problem)
    np.savez(answer, table=table, seconds=(time.perf_counter() - start) * 500 / table.shape[1])


def main() -> None:
    """Compare the routers."""
    os.environ |= {"SCHOOLLOC_THREADS": "1", "OMP_NUM_THREADS": "1"}
    rows = []
    answers = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in ROUTERS:
            _, megabytes = run_python(
                "-m", "benchmarks.routing", name, path := Path(folder, f"{name}.npz")
            )
            with np.load(path) as saved:
                answers[name] = table, seconds = saved["table"], float(saved["seconds"])
            own = answers["ours"][0][:, : table.shape[1]]
            reached = np.isfinite(table)
            rows.append(
                {
                    "router": name,
                    "seconds": f"{seconds:.2f}",
                    "times ours": f"{seconds / answers['ours'][1]:.1f}",
                    "peak MB": f"{max(megabytes):.0f}",
                    "same pairs reached": bool((reached == np.isfinite(own)).all()),
                    "largest difference, m": f"{np.abs(table[reached] - own[reached]).max():.2g}",
                }
            )
    print_table(rows)


if __name__ == "__main__":
    run_one(*sys.argv[1:]) if sys.argv[1:] else main()
