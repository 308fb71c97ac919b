"""The one place where tables and layers are opened, whatever their format."""

import hashlib
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import pyogrio.errors
from pyproj import Transformer

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.archives import check_unpacked_size
from schoolloc_gis.study.readers.cut_names import CutNames
from schoolloc_gis.study.readers.gdal_paths import plain_path
from schoolloc_gis.study.readers.layout import frame_of
from schoolloc_gis.study.readers.positions import note_closed_rings
from schoolloc_gis.study.readers.spreadsheets import WORKBOOKS, parse_csv, read_sheet, sheet_names
from schoolloc_gis.study.readers.table import Table, option_example
from schoolloc_gis.study.readers.text import (
    decode,
    find_file,
    fold,
    guess_encoding,
    is_utf8,
    read_bytes,
    unreadable,
)
from schoolloc_gis.study.settings.sources import TableSource

RASTERS = (".tif", ".tiff", ".asc", ".img")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_ZIPPED_SUFFIXES = (".shp", ".gpkg", ".geojson", *_TEXT_SUFFIXES)
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_GDAL_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError)

Box = tuple[float, float, float, float]


@dataclass
class Files:
    """Opens a study's inputs, and remembers which they were.

    Attributes:
        folder: What relative paths are relative to.
        findings: Where assumptions about the files go.
        given: Frames and graphs passed in place of files, by section, such as `[zones]`.
        hashes: The SHA-256 of each input so far, by the path that the user wrote.
        paths: Every file on disk that those inputs consist of.
    """

    folder: Path
    findings: Findings
    given: dict[str, Any] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    paths: set[Path] = field(default_factory=set)

    def has(self, source: TableSource | None, section: str) -> bool:
        """Whether there is anything to read for a section."""
        return section in self.given or bool(source and source.path)

    def locate(self, written: str, key: str) -> Path:
        """Find an input file, and record its hash."""
        path = find_file(written, self.folder, key)
        if written not in self.hashes:
            self.paths.update(part.resolve() for part in _parts(path))
            self.hashes[written] = hash_input(path)
        return path

    def open(self, source: TableSource, section: str, within: Box | None = None) -> Table:
        """Read a table or layer, keeping the rows that pass its filter.

        Args:
            source: The file, and how to read it.
            section: The part of the study file that names it, such as `[zones]`, or else its flag.
            within: West, south, east and north, in degrees. Features outside need not be read.
        """
        likely = None
        cut_names = None
        if section in self.given:
            label: str = Message("the frame given for {section}", section=section)
            frame = self._take_frame(section, label)
        elif source.path:
            path = self.locate(source.path, f"{section} path")
            label = path.name
            frame, likely = self._read(path, source, section, within)
            cut_names = CutNames(self.findings) if frame.attrs.pop("cuts_names", False) else None
        else:
            raise InputError(
                Message(
                    '{section} has no file. Add a line such as path = "data.gpkg" to it.',
                    section=section,
                )
            )
        frame.columns = [str(name) for name in frame.columns]
        first_row = frame.index[0] if len(frame) else 1
        table = Table(frame, label, section, source.decimal, likely, first_row, cut_names=cut_names)
        return table.filtered(source.filter)

    def _take_frame(self, section: str, label: str) -> pd.DataFrame:
        frame = self.given[section]
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                Message(
                    "{file} is a {kind}. Pass a GeoDataFrame.",
                    file=label,
                    kind=type(frame).__name__,
                )
            )
        is_layer = isinstance(frame, gpd.GeoDataFrame)
        plain = frame.to_wkb(hex=True) if is_layer else frame
        text = plain.to_csv() + (str(frame.crs) if is_layer else "")
        self.hashes[section] = hashlib.sha256(text.encode()).hexdigest()
        return _numbered(frame)

    def _read(
        self, path: Path, source: TableSource, section: str, within: Box | None
    ) -> tuple[pd.DataFrame, str | None]:
        suffix = path.suffix.lower()
        if suffix in _TEXT_SUFFIXES:
            return self._read_csv(read_bytes(path), path.name, source)
        if suffix in RASTERS:
            raise InputError(
                Message(
                    "{file}: is a raster, and {section} needs a table or a layer. For a raster of "
                    'people, add to [zones]: population = {{ path = "{file}", share = 0.1 }}',
                    file=path.name,
                    section=section,
                )
            )
        if suffix in WORKBOOKS:
            rows = read_sheet(
                path, _pick_layer(sheet_names(path), source.layer, path.name, section)
            )
            return frame_of(rows, path.name, self.findings, source.header_row), None
        if suffix in (".parquet", ".geoparquet"):
            return _read_parquet(path), None
        if suffix == ".zip":
            members = check_unpacked_size(path)
            names = [m for m in members if m.lower().endswith(_ZIPPED_SUFFIXES)]
            names = [m for m in names if not m.lower().endswith(".txt")] or names
            folders = {m[: m.lower().index(".gdb/") + 4] for m in members if ".gdb/" in m.lower()}
            names = sorted(folders) or names
            only = len(names) == 1
            member = names[0] if only else _pick_layer(names, source.layer, path.name, section)
            if member.lower().endswith(_TEXT_SUFFIXES):
                with zipfile.ZipFile(path) as archive:
                    return self._read_csv(archive.read(member), path.name, source)
            inner = source if only else source.model_copy(update={"layer": None})
            address = f"/vsizip/{path.resolve().as_posix()}/{member}"
            return self._read_gdal(address, path.name, inner, section, within), None
        with plain_path(path) as plain:
            return self._read_gdal(str(plain), path.name, source, section, within), None

    def _read_csv(
        self, content: bytes, label: str, source: TableSource
    ) -> tuple[pd.DataFrame, str | None]:
        rows, separator = parse_csv(decode(content, label, self.findings, source.encoding), label)
        frame = frame_of(rows, label, self.findings, source.header_row)
        likely_decimal = "." if separator == "," else None
        return frame, likely_decimal

    def _read_gdal(
        self, address: str, label: str, source: TableSource, section: str, within: Box | None
    ) -> pd.DataFrame:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # we check the geometry ourselves
                names = [name for name, _ in pyogrio.list_layers(address) if name != "layer_styles"]
                layer = _pick_layer(names, source.layer, label, section)
                options: dict[str, Any] = {"layer": layer}
                if is_shapefile := address.lower().endswith((".shp", ".dbf")):
                    options["encoding"] = source.encoding or self._dbf_encoding(address, label)
                about = pyogrio.read_info(address, **options)
                # A box across 180 degrees is as wide as the world, and files count on past it.
                if (
                    within
                    and within[0] > -180
                    and about["crs"]
                    and not getattr(source, "crs", None)
                ):
                    options["bbox"] = _box_in(about["crs"], within)
                frame = pyogrio.read_dataframe(
                    address, fid_as_index=True, force_2d=True, on_invalid="ignore", **options
                )
                if isinstance(frame, gpd.GeoDataFrame) and frame.geometry.isna().any():
                    mended = pyogrio.read_dataframe(
                        address, fid_as_index=True, force_2d=True, on_invalid="fix", **options
                    )
                    note_closed_rings(frame.geometry, mended.geometry, label, self.findings)
                    frame = mended
        except (*_GDAL_ERRORS, LookupError) as error:
            raise InputError(
                Message(
                    "{file}: cannot be read ({error}). Export it again as a GeoPackage or CSV. A "
                    "shapefile needs its .shx and .dbf files beside it.",
                    file=label,
                    error=str(error).split(";")[0],
                )
            ) from None
        # A GeoPackage keeps its key out of the columns, though users see it as one.
        key = about.get("fid_column")
        frame.index.name = key if key and key not in frame.columns else None
        frame = _numbered(frame)
        frame.attrs["cuts_names"] = is_shapefile
        return frame

    def _dbf_encoding(self, address: str, label: str) -> str | None:
        """UTF-8 if the text is; else the shapefile's own code page; else a guess."""
        raw = pyogrio.read_dataframe(address, read_geometry=False, encoding="ISO-8859-1")
        cells = [*raw.columns, *(cell for cell in raw.to_numpy().ravel() if isinstance(cell, str))]
        if is_utf8(content := " ".join(cells).encode("latin-1")):
            return "utf-8"
        # pyogrio reports UTF-8 where GDAL knows the code page, and converts from it.
        with suppress(UnicodeError):
            if pyogrio.read_info(address)["encoding"] == "UTF-8":
                pyogrio.read_dataframe(address, read_geometry=False)
                return None
        return guess_encoding(content, label, self.findings)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy whose index counts rows from 1, and whose geometry column is called `geometry`."""
    frame = frame.reset_index(drop=frame.index.name is None or frame.index.name in frame.columns)
    if isinstance(frame, gpd.GeoDataFrame) and frame.geometry.name != "geometry":
        frame = frame.drop(columns="geometry", errors="ignore").rename_geometry("geometry")
    return frame.set_axis(range(1, len(frame) + 1))


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        is_layer = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
        return _numbered(gpd.read_parquet(path) if is_layer else pd.read_parquet(path))
    except (OSError, ValueError) as error:
        raise InputError(
            Message(
                "{file}: cannot be read ({error}). Export it again.", file=path.name, error=error
            )
        ) from None


def _pick_layer(names: Sequence[str], wanted: str | None, label: str, section: str) -> str:
    if not names:
        raise InputError(
            Message("{file}: holds no table or layer. Check that it is the right file.", file=label)
        )
    if wanted is None and len(names) == 1:
        return names[0]
    for name in names:
        if wanted is not None and fold(wanted) in (fold(name), fold(Path(name).stem)):
            return name
    complaint = Message("holds several layers")
    if wanted:
        complaint = Message("has no layer '{layer}'", layer=wanted)
    remedy = Message('Add layer = "..." to {section}', section=section)
    if not section.startswith("["):
        remedy = Message("Write {example}", example=option_example(label, "sheet=NAME"))
    raise InputError(
        Message(
            "{file}: {complaint}. {remedy}, with one of: {names}.",
            file=label,
            complaint=complaint,
            remedy=remedy,
            names=listing(names, 40),
        )
    )


def _box_in(crs: str, box: Box) -> Box:
    return Transformer.from_crs(4326, crs, always_xy=True).transform_bounds(*box)


def _parts(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(part for part in path.rglob("*") if part.is_file())
    if path.suffix.lower() == ".shp":
        # On Windows and macOS, the name as it was written may differ in case from the file's own.
        files = list(path.parent.iterdir())
        is_exact = path.name in [file.name for file in files]
        spelling = str if is_exact else str.lower
        beside = (p for p in files if spelling(p.stem) == spelling(path.stem))
        return sorted(p for p in beside if p.suffix.lower() in _SHAPEFILE_PARTS)
    # Edits saved in QGIS stay in a GeoPackage's write-ahead log until QGIS closes it.
    log = path.with_name(path.name + "-wal")
    return [path, log] if log.exists() and log.stat().st_size else [path]


def hash_input(path: Path) -> str:
    """The SHA-256 of a file, or of all the files of a shapefile or folder."""
    digest = hashlib.sha256()
    for part in _parts(path):
        try:
            with part.open("rb") as file:
                while block := file.read(2**20):
                    digest.update(block)
        except OSError as error:
            raise unreadable(path, error) from None
    return digest.hexdigest()
