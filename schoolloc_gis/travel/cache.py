"""Routes on disk, under a key drawn from everything that they depend on."""

import hashlib
import json
import os
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.findings import Findings, Note
from schoolloc_gis.machine import cache_folder
from schoolloc_gis.study.model import Study
from schoolloc_gis.travel.nearest import site_cap
from schoolloc_gis.travel.routing import Routes, routing_limits
from schoolloc_gis.version import __version__

_MOST_BYTES = 2_000_000_000
_NOT_ROUTING = {"cost_per_year", "cost_per_trip", "cost_per_km", "constant", "max_minutes"}


def routes_key(study: Study, input_hashes: list[str]) -> str:
    """A hash of the inputs' content, the points, the routing settings and the routing code."""
    settings = study.settings
    zones = study.zones
    sites = study.sites
    described = [
        __version__,
        input_hashes,
        settings.travel.model_dump(mode="json", exclude={"school_days"}),
        [(name, mode.model_dump(exclude=_NOT_ROUTING)) for name, mode in settings.modes.items()],
        routing_limits(study),
        settings.currency if settings.travel.gtfs else None,
        [zones.ids, sites.ids, str(study.metric_crs)],
    ]
    digest = hashlib.sha256(json.dumps(described).encode())
    for array in (zones.xy, zones.is_settled, sites.xy, sites.home_zone, sites.today > 0):
        digest.update(array.tobytes())
    if site_cap(study):
        digest.update(sites.span.tobytes())
        digest.update(b"" if study.zoned_by_level is None else study.zoned_by_level.tobytes())
    digest.update(b"".join(shapely.to_wkb(np.asarray(zones.shapes))))
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:32]


def load_routes(key: str) -> tuple[Routes, Findings] | None:
    """Cached routes with what was noted while finding them; None if absent or damaged."""
    path = _folder() / f"{key}.zip"
    try:
        with zipfile.ZipFile(path) as archive:
            frames = [
                pd.read_parquet(BytesIO(archive.read(field.name))) for field in fields(Routes)
            ]
            notes = json.loads(archive.read("notes"))
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return None
    with suppress(OSError):
        os.utime(path)
    routes = Routes(*(_convert_geometry(frame, shapely.from_wkb) for frame in frames))
    return routes, Findings([], *([Note(**note) for note in some] for some in notes))


def save_routes(key: str, routes: Routes, findings: Findings) -> None:
    """Cache routes. Past the size limit, those that were unused longest are dropped.

    It is no error if the cache cannot be written.

    Args:
        key: From `routes_key`.
        routes: What routing found.
        findings: What was noted while routing, which is told again whenever they are loaded.
    """
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_folder()) as scratch:
            with zipfile.ZipFile(partial := Path(scratch, "routes"), "w") as archive:
                for field in fields(Routes):
                    frame = _convert_geometry(getattr(routes, field.name), shapely.to_wkb)
                    archive.writestr(field.name, frame.to_parquet(use_dictionary=False))
                notes = [
                    [asdict(note) for note in some]
                    for some in (findings.warnings, findings.assumptions)
                ]
                archive.writestr("notes", json.dumps(notes))
            partial.replace(_folder() / f"{key}.zip")
        total = 0
        for path in sorted(_folder().glob("*.zip"), key=lambda path: -path.stat().st_mtime):
            if (total := total + path.stat().st_size) > _MOST_BYTES and path.stem != key:
                path.unlink()


def _folder() -> Path:
    return cache_folder() / "routes"


def _convert_geometry(
    frame: pd.DataFrame, convert: Callable[[np.ndarray], np.ndarray]
) -> pd.DataFrame:
    return (
        frame.assign(geometry=convert(frame["geometry"].to_numpy(object)))
        if "geometry" in frame
        else frame
    )
