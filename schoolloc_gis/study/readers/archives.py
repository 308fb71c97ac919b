"""Zip archives, which are read in place and never unpacked to disk."""

import zipfile
from pathlib import Path

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.library_errors import recognised
from schoolloc_gis.study.readers.limits import check_limit


def check_unpacked_size(path: Path) -> list[str]:
    """Refuse a broken or oversized archive, and list the files of any other."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(
            Message(
                "{file}: cannot be opened ({error}). Download or save it again.",
                file=path.name,
                error=recognised(error),
            )
        ) from None
    size = sum(entry.file_size for entry in entries)
    check_limit("unpacked bytes", size, path.name, Message("Cut the data down to the study area."))
    return [e.filename for e in entries if not e.is_dir() and "__MACOSX" not in e.filename]
