"""The tables of one GTFS feed, and the days on which its services run."""

import datetime
import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.archives import check_unpacked_size
from schoolloc_gis.study.readers.text import decode, read_bytes
from schoolloc_gis.study.settings.sources import Weekday

WEEKDAYS = get_args(Weekday)
_ON_DEMAND = ["start_pickup_drop_off_window", "location_id", "location_group_id"]


class Period(NamedTuple):
    """A row of calendar.txt. `weekdays` says from Monday on whether the service runs."""

    service: str
    first: datetime.date
    last: datetime.date
    weekdays: tuple[bool, ...]


class Calendar(NamedTuple):
    """When services run. `exceptions` says by day whether a service is added or removed."""

    periods: list[Period]
    exceptions: dict[datetime.date, dict[str, bool]]

    def services_on(self, day: datetime.date) -> set[str]:
        """The services of a day."""
        usual = {
            p.service: True
            for p in self.periods
            if p.first <= day <= p.last and p.weekdays[day.weekday()]
        }
        return {name for name, runs in (usual | self.exceptions.get(day, {})).items() if runs}

    def turning_days(self) -> set[datetime.date]:
        """The days around which service changes."""
        return {*self.exceptions, *(day for p in self.periods for day in (p.first, p.last))}


class Feed:
    """A GTFS feed in a zip file or a folder, at any depth in it."""

    def __init__(self, path: Path, findings: Findings) -> None:
        self.path = path
        self.label = path.name
        self._findings = findings
        if path.is_dir():
            names = [file.relative_to(path).as_posix() for file in sorted(path.rglob("*.txt"))]
        else:
            names = check_unpacked_size(path)
        folders = [
            PurePosixPath(n).parent
            for n in names
            if PurePosixPath(n).name.lower() == "stop_times.txt"
        ]
        if len(folders) != 1:
            complaint = Message("holds several files") if folders else Message("holds no file")
            raise InputError(
                Message(
                    "{file}: {complaint} called stop_times.txt. Give [travel] gtfs one GTFS feed "
                    "per file.",
                    file=self.label,
                    complaint=complaint,
                )
            )
        self._members = {
            PurePosixPath(n).stem.lower(): n for n in names if PurePosixPath(n).parent == folders[0]
        }
        self.trips = self.table(
            "trips", ["trip_id", "service_id", "route_id"], ["block_id"]
        ).drop_duplicates("trip_id")
        self.calendar = self._read_calendar()

    def table(
        self,
        name: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        *,
        may_lack: bool = False,
        absent: Mapping[str, str] | None = None,
    ) -> pd.DataFrame:
        """Some columns of one of the feed's tables, as trimmed text.

        Args:
            name: The table's file without `.txt`, such as `stops`.
            required: The columns that it must have.
            optional: The columns that it may lack.
            may_lack: Whether a missing or empty file is a table with no rows, and not an error.
            absent: By optional column: the text that fills it if it is lacking. The default is "".
        """
        wanted = [*required, *optional]
        label = f"{self.label}, {name}.txt"
        text = ""
        if name in self._members:
            text = decode(self._read(self._members[name]), label, self._findings)
        if not text.strip():
            if may_lack:
                return pd.DataFrame(columns=wanted, dtype=object)
            raise InputError(
                Message(
                    "{file}: is missing or empty. Ask its publisher for a complete feed.",
                    file=label,
                )
            )
        try:
            frame = pd.read_csv(
                io.StringIO(text),
                dtype=object,
                na_filter=False,
                index_col=False,
                skipinitialspace=True,
                usecols=lambda column: column.strip().lower() in wanted,
            )
        except ValueError as error:
            raise InputError(
                Message(
                    "{file}: cannot be read ({error}). Correct the file.", file=label, error=error
                )
            ) from None
        frame.columns = [column.strip().lower() for column in frame.columns]
        if missing := [column for column in required if column not in frame]:
            raise InputError(
                Message(
                    "{file}: has no column {columns}. Ask for a valid feed.",
                    file=label,
                    columns=listing(missing),
                )
            )
        frame = frame.assign(
            **{key: text for key, text in (absent or {}).items() if key not in frame}
        )
        frame = frame.reindex(columns=wanted, fill_value="").fillna("")
        return frame.apply(lambda column: column.str.strip()) if len(frame) else frame

    @cached_property
    def stop_times(self) -> pd.DataFrame:
        """The calls at fixed stops, with `arrival` and `departure` in minutes."""
        times = ["arrival_time", "departure_time"]
        optional = ["stop_id", *times, "pickup_type", "drop_off_type", *_ON_DEMAND]
        rows = self.table("stop_times", ["trip_id", "stop_sequence"], optional)
        is_on_demand = (rows[_ON_DEMAND] != "").any(axis=1)
        rows = rows[~is_on_demand].drop(columns=_ON_DEMAND)
        arrival, departure = (self.minutes(rows[column], "stop_times") for column in times)
        if np.isnan(np.fmax(arrival, departure)).all():
            raise InputError(
                Message(
                    "{file}: has no timed trips, and on-demand (Flex) trips are not read. Take it "
                    "out of [travel] gtfs.",
                    file=self.label,
                )
            )
        if is_on_demand.any():
            self._findings.assume(
                "on_demand_calls",
                "{file}: on-demand (Flex) calls are not used: {count:,}.",
                file=self.label,
                count=int(is_on_demand.sum()),
            )
        return rows.drop(columns=times).assign(
            arrival=np.where(np.isnan(arrival), departure, arrival),
            departure=np.fmax(arrival, departure),
        )

    def numbers(self, cells: pd.Series, table: str) -> Floats:
        """A column as numbers, with NaN for blanks."""
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        self._refuse(cells, np.isnan(values) & (cells != "").to_numpy(), table, Message("a number"))
        return values

    def minutes(self, cells: pd.Series, table: str) -> Floats:
        """Times such as `7:05:00` and `25:05:00` as minutes since midnight, with NaN for blanks."""
        codes, distinct = pd.factorize(cells)
        parts = (
            pd.Series(distinct, dtype=object)
            .str.extract(r"^(\d+):(\d\d?)(?::(\d\d?))?$")
            .astype(float)
        )
        values = (60 * parts[0] + parts[1] + parts[2].fillna(0) / 60).to_numpy()[codes]
        self._refuse(
            cells,
            np.isnan(values) & (cells != "").to_numpy(),
            table,
            Message("a time like 07:05:00"),
        )
        return values

    def trips_on(self, day: datetime.date) -> pd.DataFrame:
        """The trips of a service day."""
        return self.trips[self.trips["service_id"].isin(self.calendar.services_on(day))]

    def _read(self, member: str) -> bytes:
        if self.path.is_dir():
            return read_bytes(self.path / member)
        try:
            with zipfile.ZipFile(self.path) as archive:
                return archive.read(member)
        except (OSError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                Message(
                    "{file}: is damaged ({error}). Download it again.", file=self.label, error=error
                )
            ) from None

    def _refuse(self, cells: pd.Series, bad: np.ndarray, table: str, wanted: str) -> None:
        if bad.any():
            rows = listing(
                (
                    Message("row {number} has '{text}'", number=row + 2, text=text)
                    for row, text in cells[bad].items()
                ),
                4,
            )
            raise InputError(
                Message(
                    "{file}, {table}.txt: {name} needs {wanted}: {rows}. Correct it.",
                    file=self.label,
                    table=table,
                    name=cells.name,
                    wanted=wanted,
                    rows=rows,
                )
            )

    def _dates(self, cells: pd.Series, table: str) -> list[datetime.date]:
        dates = []
        for text in cells:
            try:
                dates.append(datetime.date.fromisoformat(text))
            except ValueError:
                self._refuse(
                    cells, (cells == text).to_numpy(), table, Message("a date like 20240131")
                )
        return dates

    def _read_calendar(self) -> Calendar:
        weekly = self.table(
            "calendar", ["service_id", *WEEKDAYS, "start_date", "end_date"], may_lack=True
        )
        spans = (self._dates(weekly[column], "calendar") for column in ("start_date", "end_date"))
        changes = self.table(
            "calendar_dates", ["service_id", "date", "exception_type"], may_lack=True
        )
        days = self._dates(changes["date"], "calendar_dates")
        exceptions: dict[datetime.date, dict[str, bool]] = defaultdict(dict)
        for service, day, kind in zip(
            changes["service_id"], days, changes["exception_type"], strict=True
        ):
            exceptions[day][service] = kind == "1"
        periods = [
            Period(row["service_id"], first, last, tuple(row[day] == "1" for day in WEEKDAYS))
            for row, first, last in zip(weekly.to_dict("records"), *spans, strict=True)
        ]
        return Calendar(periods, dict(exceptions))
