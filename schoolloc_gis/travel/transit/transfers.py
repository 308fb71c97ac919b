"""A feed's rules for changing vehicle, and for staying aboard from one trip to the next.

A timed transfer needs no margin. Students who stay aboard pay once.
"""

from itertools import product

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.travel.transit.gtfs import Feed

_SIDES = ("from", "to")
_KEYS = ("stop_id", "route_id", "trip_id")
_LONGEST_LAYOVER = 20  # minutes
_SAME_PLACE_METRES = 200


def read_transfers(feed: Feed) -> pd.DataFrame:
    """transfers.txt, with `least`: the minutes that a rule asks for, or NaN."""
    columns = [f"{side}_{key}" for side in _SIDES for key in _KEYS]
    rows = feed.table(
        "transfers", ["transfer_type"], [*columns, "min_transfer_time"], may_lack=True
    )
    least = feed.numbers(rows["min_transfer_time"], "transfers") / 60
    kind = rows["transfer_type"]
    return rows.assign(least=np.select([kind == "3", kind == "2"], [np.inf, least], np.nan))


def with_through_runs(
    calls: pd.DataFrame, feed: Feed, transfers: pd.DataFrame, xy: Floats
) -> pd.DataFrame:
    """The calls, with the trips that one vehicle makes in a row joined into one run.

    Args:
        calls: Each run's calls at stops, in order.
        feed: Its trips' `block_id` says which share a vehicle.
        transfers: From `read_transfers`. They may allow or forbid staying aboard.
        xy: By stop and axis: its position in metres.
    """
    first, last = (
        calls.drop_duplicates("run", keep=end).set_index("run") for end in ("first", "last")
    )
    runs = first[["trip_id", "departure", "stop", "shift"]].assign(
        arrival=last["arrival"], last_stop=last["stop"]
    )
    # A trip that is repeated by frequency is no one vehicle.
    runs = runs.drop_duplicates(["trip_id"], keep=False).reset_index().merge(feed.trips)
    runs = runs.sort_values(["departure", "run"])
    blocks = runs[runs["block_id"] != ""]
    blocks = blocks.assign(next_id=blocks.groupby(["block_id", "shift"])["trip_id"].shift(-1))
    stated = transfers.rename(columns={"from_trip_id": "trip_id", "to_trip_id": "next_id"})
    stated = stated[stated["transfer_type"].isin(["4", "5"])][
        ["trip_id", "next_id", "transfer_type"]
    ]
    links = pd.concat([stated, blocks[["trip_id", "next_id"]].dropna()]).astype(object)
    links = links.drop_duplicates(["trip_id", "next_id"]).merge(
        runs.astype({"trip_id": object}), on="trip_id"
    )
    links = links.merge(
        runs.add_prefix("next_").astype({"next_trip_id": object}),
        left_on="next_id",
        right_on="next_trip_id",
    )
    wait = links["next_departure"] - links["arrival"]
    metres = np.linalg.norm(xy[links["last_stop"]] - xy[links["next_stop"]], axis=1)
    is_likely = (
        links["transfer_type"].isna() & (wait <= _LONGEST_LAYOVER) & (metres <= _SAME_PLACE_METRES)
    )
    links = links[(wait >= 0) & (is_likely | (links["transfer_type"] == "4"))]
    links = links.drop_duplicates("run").drop_duplicates("next_run").sort_values("departure")
    head: dict[int, int] = {}
    km_before: dict[int, float] = {}
    for run, following in zip(links["run"], links["next_run"], strict=True):
        head[following] = head.get(run, run)
        km_before[following] = km_before.get(run, 0.0) + last.at[run, "km"]
    joined = calls.assign(
        run=calls["run"].map(lambda run: head.get(run, run)),
        km=calls["km"] + calls["run"].map(lambda run: km_before.get(run, 0.0)),
        start=calls["run"].map(first["departure"]),
    )
    return joined.sort_values(["run", "start", "order"]).drop(columns="start")


def split_stops(
    calls: pd.DataFrame, stops: pd.DataFrame, transfers: pd.DataFrame
) -> tuple[Ints, pd.DataFrame]:
    """Split stops into platforms. Gives each call's platform, and a table of the platforms.

    The search knows only rules of transfer between stops. So a route or a trip that a rule names
    gets a platform of its own at that stop.

    Args:
        calls: The calls at stops, with their trips and routes.
        stops: The stops, indexed by id, with the `station` of each.
        transfers: From `read_transfers`.
    """
    ids = stops.iloc[calls["stop"]]
    platforms = pd.DataFrame(
        {
            "stop": calls["stop"].to_numpy(),
            "stop_id": ids.index,
            "station": ids["station"].to_numpy(),
        }
    )
    for key in _KEYS[1:]:
        named = {
            pair
            for side in _SIDES
            for pair in zip(transfers[f"{side}_stop_id"], transfers[f"{side}_{key}"], strict=True)
        }
        platforms[key] = [
            id_ if (stop, id_) in named or (station and (station, id_) in named) else ""
            for stop, station, id_ in zip(
                platforms["stop_id"], platforms["station"], calls[key], strict=True
            )
        ]
    number = platforms.groupby(["stop", *_KEYS[1:]]).ngroup().to_numpy()
    return number, platforms.iloc[np.unique(number, return_index=True)[1]].reset_index(drop=True)


def platform_rules(platforms: pd.DataFrame, transfers: pd.DataFrame) -> pd.DataFrame:
    """The most specific rule for each pair: `start`, `end`, `least` and `is_timed`."""
    blank = pd.Series("", platforms.index)
    names = pd.concat(
        pd.DataFrame(
            {
                "platform": platforms.index,
                "stop_id": platforms["stop_id" if by_stop else "station"],
                "route_id": platforms["route_id"] if by_route else blank,
                "trip_id": platforms["trip_id"] if by_trip else blank,
            }
        ).assign(is_stop=by_stop)
        for by_stop, by_route, by_trip in product((True, False), repeat=3)
    )
    names = names[names["stop_id"] != ""].drop_duplicates().astype(dict.fromkeys(_KEYS, object))
    rules = transfers[transfers["transfer_type"] != "5"]
    for side in _SIDES:
        own = [f"{side}_{key}" for key in _KEYS]
        rules = rules.astype(dict.fromkeys(own, object)).merge(names.add_prefix(f"{side}_"), on=own)
    rank = sum(
        np.select([rules[f"{side}_trip_id"] != "", rules[f"{side}_route_id"] != ""], [9, 3], 0)
        + rules[f"{side}_is_stop"]
        for side in _SIDES
    )
    rules = rules.assign(rank=rank).sort_values(["rank", "least"], ascending=False)
    rules = rules.rename(columns={"from_platform": "start", "to_platform": "end"})
    rules = rules.assign(is_timed=rules["transfer_type"].isin(["1", "4"]))
    return rules.drop_duplicates(["start", "end"])[["start", "end", "least", "is_timed"]]
