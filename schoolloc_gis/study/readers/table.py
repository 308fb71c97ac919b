"""A user's table, whose columns are read as text or numbers with a clear message for each fault."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, Listed, listing, suggestion
from schoolloc_gis.study.readers.numbers import DoubtfulMarkError, parse_numbers
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.sources import Condition, Filter, Value

ROW_NUMBER = "row number"
_SHAPEFILE_NAME_LENGTH = 10
_BLANK_WORDS = ("", "na", "n/a", "#n/a", "null", "none", "nan", "-", "\\n")
_YES = ("yes", "y", "true", "t", "1", "si", "s", "x", "verdadero")
_NO = ("no", "n", "false", "f", "0", "", "falso")


def words_of(name: str) -> str:
    """A folded column name, in which `SchoolType (name)` and `school:type` are `school_type`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|:", "_", name)
    return fold(spaced).removesuffix("_(name)")


class CutNames:
    """Finds long names among a shapefile's columns, where that leaves no doubt."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._taken: dict[str, str] = {}

    def rivals(self, name: str, table: "Table") -> list[str]:
        """The columns that a name could have been cut to. Where two clash, GDAL numbers one."""
        if len(name) <= _SHAPEFILE_NAME_LENGTH:
            return []
        short = words_of(name[:_SHAPEFILE_NAME_LENGTH])
        full = [c for c in table.columns if len(c) == _SHAPEFILE_NAME_LENGTH]
        same = [c for c in full if words_of(c) == short]
        numbered = [
            c for c in full if fold(c[:8]) == fold(name[:8]) and re.match(r"[_\d]\d", c[8:])
        ]
        return list(dict.fromkeys(same + numbered)) if same else []

    def find(self, name: str, table: "Table") -> str | None:
        """The one column that a name was cut to, unless it stands for another name already."""
        rivals = self.rivals(name, table)
        if not rivals:
            return None
        if len(rivals) > 1 or self._taken.setdefault(rivals[0], fold(name)) != fold(name):
            self._findings.warn(
                "cut_name_ambiguous",
                "{file}: '{name}' may have been cut to {columns}. That is not certain, so it is "
                "not read.",
                file=table.label,
                name=name,
                columns=" / ".join(rivals),
            )
            return None
        self._findings.assume(
            "cut_name",
            "{file}: the column {column} is taken for '{name}', cut to 10 letters.",
            file=table.label,
            column=rivals[0],
            name=name,
        )
        return rivals[0]


@dataclass(frozen=True)
class Table:
    """Rows from one of the user's files.

    Attributes:
        frame: The cells. Its index is the row number that the user sees in the file.
        label: What messages call the file.
        section: The study file's table that names it, such as `[zones]`.
        decimal: The decimal mark that the user stated.
        likely_decimal: The mark that the file's format suggests.
        first_row: The number of the file's first row of data.
        id_column: The column by which messages name a row.
        cut_names: Set where the file's format cuts the names of columns.
    """

    frame: pd.DataFrame
    label: str
    section: str
    decimal: str | None = None
    likely_decimal: str | None = None
    first_row: int = 1
    id_column: str | None = None
    cut_names: CutNames | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        """The names of the columns, apart from geometry."""
        return [name for name in self.frame.columns if name != "geometry"]

    def find(self, names: Iterable[str]) -> str | None:
        """The column that goes by the first of these names that the table has."""
        names = list(names)
        for name in names:
            matches = (
                [column for column in self.columns if column == name]
                or [column for column in self.columns if fold(column) == fold(name)]
                or [column for column in self.columns if words_of(column) == words_of(name)]
            )
            if len(matches) > 1:
                raise InputError(
                    f"{self.label}: several columns are called '{name}'. Rename all but one."
                )
            if matches:
                return matches[0]
        if (cut := self.cut_names) is None:
            return None
        return next(filter(None, (cut.find(name, self) for name in names)), None)

    def require(self, name: str, key: str) -> str:
        """The column that the user named under `key`."""
        if column := self.find([name]):
            return column
        if self.cut_names and (rivals := self.cut_names.rivals(name, self)):
            raise InputError(
                f"{self.label}: a shapefile cuts names to 10 letters, so it is ambiguous whether "
                f"'{name}' is {' or '.join(rivals)}, or is missing. Look at the values, and give "
                f"the name as the file has it in {key}."
            )
        raise InputError(
            f"{self.label}: there is no column '{name}'. Add it, or correct {key}. "
            + suggestion(name, self.columns)
        )

    def choose(self, named: str | None, key: str, usual_names: Sequence[str]) -> str | None:
        """The column that the user named, or else one with a usual name. "" names none."""
        if named is None:
            return self.find(usual_names)
        return self.require(named, f"{self.section} {key}") if named else None

    def rows(self, keep: Bools | Ints) -> "Table":
        """Some rows of the table."""
        return replace(self, frame=self.frame.iloc[keep])

    def text(self, column: str) -> pd.Series:
        """A column as trimmed text. Blank is "", and whole numbers have no decimals."""
        cells = self.frame[column].astype(object)
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:  # some cells hold lists
            codes, distinct = pd.factorize(cells.map(_cell_text, na_action="ignore"))
        texts = np.array([*map(_cell_text, distinct), ""], object)
        return pd.Series(texts[codes], self.frame.index, object)

    def is_blank(self, column: str) -> Bools:
        """Where a column is empty, or holds a word for empty such as `NULL`."""
        return self.text(column).str.lower().isin(_BLANK_WORDS).to_numpy()

    def filled_text(self, column: str) -> pd.Series:
        """As `text`, with "" for any word for empty too."""
        return self.text(column).mask(self.is_blank(column), "")

    def numbers(
        self,
        column: str,
        *,
        blank_ok: bool = False,
        negative_ok: bool = False,
        likely: str | None = None,
        replacements: Mapping[str, float] | None = None,
    ) -> Floats:
        """A column as numbers, with NaN for blanks where they are allowed.

        `likely` holds the marks taken as decimal in a column of values like `1.234`. Where
        `replacements` is given, messages offer it as a remedy.
        """
        values = self.parse(column, self.likely_decimal if likely is None else likely)
        for written, number in (replacements or {}).items():
            values[(self.text(column) == written).to_numpy()] = number
        bad = ~np.isfinite(values) | ((values < 0) & (not negative_ok))
        if blank_ok and bad.any():
            bad &= ~self.is_blank(column)
        if bad.any():
            remedy = "Correct the file"
            if replacements is not None:
                example = self.text(column).iloc[int(np.argmax(bad))]
                quoted = json.dumps(example, ensure_ascii=False)
                remedy += f", or say what they mean: {self.section} replace = {{ {quoted} = 0 }}"
            wanted = "numbers" if negative_ok else "numbers of 0 or more"
            raise self.fault(column, bad, f"needs {wanted}", remedy + ".")
        return values

    def parse(self, column: str, likely: str | None) -> Floats:
        """A column as numbers, with NaN for whatever is no number."""
        cells = self.frame[column]
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(np.float64, na_value=np.nan).copy()
        # A spreadsheet mixes true numbers, which leave no doubt, with numbers typed as text.
        is_number = np.array([isinstance(cell, int | float) for cell in cells.tolist()], bool)
        texts = self.text(column).mask(is_number, "")
        try:
            values = parse_numbers(texts, self.decimal, likely)
        except DoubtfulMarkError as doubt:
            raise self.fault(
                column,
                np.arange(len(self)) == doubt.row,
                "does not show whether its mark is decimal or separates thousands",
                f'Add decimal = "." or decimal = "," to {self.section}.'
                if self.section.startswith("[")
                else "Write its numbers with no mark between thousands.",
            ) from None
        values[is_number] = cells[is_number].to_numpy(np.float64)
        return values

    def categories(
        self, column: str, known: Sequence[str], codes: Mapping[str, str], remedy: str
    ) -> Ints:
        """Each row's position in `known`, after translating the user's codes; -1 where blank."""
        position = {fold(name): k for k, name in enumerate(known)}
        position |= {
            fold(code): position[fold(name)]
            for code, name in codes.items()
            if fold(name) in position
        }
        found = self.text(column).map(lambda text: position.get(fold(text), -1)).to_numpy(np.int64)
        if (bad := (found < 0) & ~self.is_blank(column)).any():
            raise self.fault(column, bad, f"needs one of {listing(known)}", remedy)
        return found

    def flags(self, column: str) -> Bools:
        """A column of yes and no. Blank is no."""
        words = self.text(column).map(fold)
        if (bad := ~words.isin(_YES + _NO).to_numpy()).any():
            raise self.fault(column, bad, "needs yes or no", "Correct the file.")
        return words.isin(_YES).to_numpy()

    def filtered(self, conditions: Mapping[str, Value | list[Value] | Condition]) -> "Table":
        """The rows that meet every condition of a `filter`."""
        table = self
        for name, condition in conditions.items():
            if name == ROW_NUMBER:
                table = table.rows(table.frame.index.isin(np.atleast_1d(np.array(condition))))
                continue
            column = table.require(name, f"{self.section} filter")
            keep = table._meets(column, condition)
            if not keep.any():
                raise InputError(
                    f"{self.label}: no row passes {self.section} filter on '{column}', which holds "
                    f"{listing(sorted(set(table.text(column))))}. Correct the filter."
                )
            table = table.rows(keep)
        return table

    def matches(self, conditions: Filter, key: str) -> Bools:
        """Which rows meet every condition of the setting `key`."""
        found = np.ones(len(self), bool)
        for name, condition in conditions.items():
            found &= self._meets(self.require(name, key), condition)
        return found & bool(conditions)

    def name_rows(self, which: Bools) -> list[str]:
        """What messages call some rows: their ids, or else their numbers."""
        some = self.rows(which)
        ids = some.text(self.id_column) if self.id_column else [""] * len(some)
        return [id_ or f"row {row}" for row, id_ in zip(some.frame.index, ids, strict=True)]

    def fault(self, column: str, bad: Bools, complaint: str, remedy: str) -> InputError:
        """An error that names the file, the column, the rows and their values."""
        found = self.quote_cells(column, bad)
        text = f"{self.label}: column '{column}' {complaint}: {found}. {remedy}"
        return InputError(Listed.of(text, self.name_rows(bad)))

    def quote_cells(self, column: str, which: Bools) -> str:
        """Some rows and their values, for a message."""
        cells = zip(self.name_rows(which), self.rows(which).text(column), strict=True)
        return listing(f"{row} has '{text}'" if text else f"{row} is blank" for row, text in cells)

    def _meets(self, column: str, condition: Value | list[Value] | Condition) -> Bools:
        if not isinstance(condition, Condition):
            return self._is_one_of(
                column, condition if isinstance(condition, list) else [condition]
            )
        keep = ~self._is_one_of(column, condition.other_than)
        if condition.min is not None or condition.max is not None:
            values = self.rows(keep).numbers(column, blank_ok=True, negative_ok=True)
            low = -np.inf if condition.min is None else condition.min
            high = np.inf if condition.max is None else condition.max
            keep[keep] = (values >= low) & (values <= high)
        return keep

    def _is_one_of(self, column: str, wanted: Sequence[Value]) -> Bools:
        words = {fold(_cell_text(value)) for value in wanted}
        for value in wanted:
            if isinstance(value, bool):
                words.update(_YES if value else _NO)
        keep = self.text(column).map(fold).isin(words).to_numpy(bool).copy()
        if numbers := [value for value in wanted if type(value) in (int, float)]:
            keep |= np.isin(self.parse(column, ".,"), numbers)
        return keep


def _cell_text(cell: Any) -> str:
    if isinstance(cell, list | np.ndarray):
        return ";".join(map(_cell_text, cell))
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip().strip("\u200b\ufeff")
