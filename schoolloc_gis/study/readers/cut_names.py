"""The names of a shapefile's columns, which are cut to 10 letters."""

import re
from collections.abc import Sequence

from schoolloc_gis.findings import Findings
from schoolloc_gis.study.readers.text import fold, words_of

_SHAPEFILE_NAME_LENGTH = 10


class CutNames:
    """Finds long names among a shapefile's columns, where that leaves no doubt."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._taken: dict[str, str] = {}

    def rivals(self, name: str, columns: Sequence[str]) -> list[str]:
        """The columns that a name could have been cut to. Where two clash, GDAL numbers one."""
        if len(name) <= _SHAPEFILE_NAME_LENGTH:
            return []
        short = words_of(name[:_SHAPEFILE_NAME_LENGTH])
        full = [c for c in columns if len(c) == _SHAPEFILE_NAME_LENGTH]
        same = [c for c in full if words_of(c) == short]
        numbered = [
            c for c in full if fold(c[:8]) == fold(name[:8]) and re.match(r"[_\d]\d", c[8:])
        ]
        return list(dict.fromkeys(same + numbered)) if same else []

    def find(self, name: str, columns: Sequence[str], label: str) -> str | None:
        """The one column that a name was cut to, unless it stands for another name already.

        Args:
            name: The name in full, as the user or we would write it.
            columns: The shapefile's columns.
            label: What messages call the file.
        """
        rivals = self.rivals(name, columns)
        if not rivals:
            return None
        if len(rivals) > 1 or self._taken.setdefault(rivals[0], fold(name)) != fold(name):
            self._findings.warn(
                "cut_name_ambiguous",
                "{file}: '{name}' may have been cut to {columns}. That is not certain, so it is "
                "not read.",
                file=label,
                name=name,
                columns=" / ".join(rivals),
            )
            return None
        self._findings.assume(
            "cut_name",
            "{file}: the column {column} is taken for '{name}', cut to 10 letters.",
            file=label,
            column=rivals[0],
            name=name,
        )
        return rivals[0]
