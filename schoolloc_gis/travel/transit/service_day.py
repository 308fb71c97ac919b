"""Which day's timetable stands for a school day."""

import datetime

import pandas as pd

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.settings.sources import TransitSettings
from schoolloc_gis.travel.transit.gtfs import WEEKDAYS, Feed

_MORNING_MINUTES = 120
_ON_WEEKDAY = (
    Message("a monday"),
    Message("a tuesday"),
    Message("a wednesday"),
    Message("a thursday"),
    Message("a friday"),
    Message("a saturday"),
    Message("a sunday"),
)


def bell_minutes(transit: TransitSettings) -> int:
    """The bell, in minutes since midnight."""
    return 60 * transit.bell.hour + transit.bell.minute


def choose_days(
    feeds: list[Feed], transit: TransitSettings, findings: Findings
) -> list[datetime.date]:
    """Each feed's day: the user's date, or else the weekday with most trips before the bell.

    Args:
        feeds: The timetables. They get the same day, if they share one.
        transit: `[travel.transit]`, with the date or weekday, and the bell.
        findings: Receives any warning, and what is assumed.
    """
    days = [transit.date] if transit.date else _days_to_try(feeds, transit.weekday)
    options = [_trips_by_day(feed, days, transit) for feed in feeds]
    if shared := sorted(set.intersection(*map(set, options))):
        best = max(shared, key=lambda day: [sum(own[day][k] for own in options) for k in (0, 1)])
        chosen = [best] * len(feeds)
    else:
        chosen = [max(trips, key=trips.__getitem__) for trips in options]
        findings.warn(
            "no_shared_date", "The timetables share no date, so each is taken on a day of its own."
        )
    if not transit.date:
        findings.assume(
            "timetable_day",
            "Public transport follows the timetable of {days}, arriving by {bell}.",
            days=listing(dict.fromkeys(chosen)),
            bell=f"{transit.bell:%H:%M}",
        )
    return chosen


def _days_to_try(feeds: list[Feed], weekday: str) -> list[datetime.date]:
    """The two such weekdays from each change of service on. All others repeat one of them."""
    turns = {day for feed in feeds for day in feed.calendar.turning_days()}
    firsts = {day.toordinal() + (WEEKDAYS.index(weekday) - day.weekday()) % 7 for day in turns}
    numbers = sorted(firsts | {number + 7 for number in firsts})
    return [datetime.date.fromordinal(n) for n in numbers if n <= datetime.date.max.toordinal()]


def _trips_by_day(
    feed: Feed, days: list[datetime.date], transit: TransitSettings
) -> dict[datetime.date, tuple[int, int]]:
    """For each day with any service, its trips before the bell, and in all."""
    spans = feed.stop_times.groupby("trip_id")["departure"].agg(["min", "max"])
    repeats = feed.table("frequencies", ["trip_id", "start_time", "end_time"], may_lack=True)
    starts, ends = (feed.minutes(repeats[key], "frequencies") for key in ("start_time", "end_time"))
    spans = pd.concat(
        [
            spans.drop(repeats["trip_id"], errors="ignore"),
            pd.DataFrame({"min": starts, "max": ends}, repeats["trip_id"]),
        ]
    )
    bell = bell_minutes(transit)
    early = spans.index[(spans["min"] < bell) & (spans["max"] > bell - _MORNING_MINUTES)]
    sizes = feed.trips["trip_id"].isin(early).groupby(feed.trips["service_id"]).agg(["sum", "size"])
    running = {day: sizes[sizes.index.isin(feed.calendar.services_on(day))].sum() for day in days}
    if found := {day: (own["sum"], own["size"]) for day, own in running.items() if own["size"]}:
        return found
    if not (turns := feed.calendar.turning_days()):
        raise InputError(
            Message("{file}: no trip runs on any day. Check its calendar.txt.", file=feed.label)
        )
    wanted = transit.date or _ON_WEEKDAY[WEEKDAYS.index(transit.weekday)]
    raise InputError(
        Message(
            "{file}: has no service on {wanted}. It runs from {first} to {last}. Set "
            "[travel.transit] date to a school day in that range.",
            file=feed.label,
            wanted=wanted,
            first=min(turns),
            last=max(turns),
        )
    )
