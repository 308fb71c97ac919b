"""What a ride costs, where a feed gives one flat fare for its route."""

import numpy as np
import pandas as pd

from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.travel.transit.gtfs import Feed

COLUMNS = ["fare", "ticket", "free_rides", "ticket_minutes"]
"""The price, a number from 1 for its kind of ticket, and the transfers and time that it allows."""


def read_fares(feed: Feed, currency: str | None, findings: Findings) -> pd.DataFrame:
    """The `COLUMNS` by route id, for the routes with a flat fare in the study's currency.

    Args:
        feed: One GTFS feed.
        currency: The study's currency, such as `GBP`, if it states one.
        findings: Receives any warning, and what is assumed.
    """
    fares = feed.table(
        "fare_attributes",
        ["fare_id", "price", "currency_type"],
        ["agency_id", "transfers", "transfer_duration"],
        may_lack=True,
        absent={"transfers": "0"},
    )
    zonal = ["origin_id", "destination_id", "contains_id"]
    rules = feed.table("fare_rules", ["fare_id"], ["route_id", *zonal], may_lack=True)
    none = pd.DataFrame(columns=COLUMNS, dtype=float)
    if fares.empty:
        return none
    if (rules[zonal] != "").to_numpy().any() or (
        fares["currency_type"].str.upper() != str(currency).upper()
    ).any():
        findings.assume(
            "fares_unused",
            "{file}: its fares depend on zones or are not in the study's `currency`, so the costs "
            "in [modes] are used.",
            file=feed.label,
        )
        return none
    price, transfers, seconds = (
        feed.numbers(fares[column], "fare_attributes")
        for column in ("price", "transfers", "transfer_duration")
    )
    fares = fares.assign(
        fare=price,
        ticket=np.arange(len(fares)) + 1.0,
        free_rides=np.where(np.isnan(transfers), np.inf, transfers),
        ticket_minutes=np.where(np.isnan(seconds), np.inf, seconds / 60),
    )
    fares = fares.merge(rules, on="fare_id", how="left").fillna({"route_id": ""})
    fares = fares.sort_values(["fare", "free_rides"], ascending=[True, False], kind="stable")
    general = fares[fares["route_id"] == ""].drop(columns="route_id")
    by_route = pd.concat([fares, *_general_fares(feed, general, findings)])
    return by_route.drop_duplicates("route_id").set_index("route_id")[COLUMNS]


def _general_fares(feed: Feed, fares: pd.DataFrame, findings: Findings) -> list[pd.DataFrame]:
    """By route, the fares that name no route: its agency's first, then those of no agency."""
    routes = feed.trips[["route_id"]].drop_duplicates()
    agencies = feed.table("routes", ["route_id"], ["agency_id"], may_lack=True)
    routes = routes.merge(agencies, how="left").fillna("")
    known = set(feed.table("agency", [], ["agency_id"], may_lack=True)["agency_id"]) - {""}
    strays = routes.loc[
        ~routes["agency_id"].isin(known | set(fares["agency_id"]) - {""}), ["route_id"]
    ]
    cheapest = fares.drop_duplicates("agency_id")
    if len(strays) and len(cheapest) > 1 and (cheapest["agency_id"] != "").all():
        findings.warn(
            "routes_without_agency",
            "{file}: these routes name none of its agencies, so they get the dearest agency's "
            "fare: {ids}.",
            file=feed.label,
            ids=listing(strays["route_id"]),
        )
    return [
        routes.merge(cheapest, on="agency_id"),
        routes[["route_id"]].merge(cheapest[cheapest["agency_id"] == ""], how="cross"),
        strays.merge(cheapest.tail(1), how="cross"),
    ]
