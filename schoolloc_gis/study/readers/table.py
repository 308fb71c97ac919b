"""A user's table, whose columns are read as text or numbers with a clear message for each fault."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing, suggestion
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.study.readers.cut_names import CutNames
from schoolloc_gis.study.readers.numbers import DoubtfulMarkError, parse_numbers
from schoolloc_gis.study.readers.text import fold, words_of
from schoolloc_gis.study.settings.sources import Condition, Filter, Value

ROW_NUMBER = "row number"
_BLANK_WORDS = ("", "na", "n/a", "#n/a", "null", "none", "nan", "-", "\\n")
_YES = ("yes", "y", "true", "t", "1", "si", "s", "x", "verdadero")
_NO = ("no", "n", "false", "f", "0", "", "falso")


def option_example(file: str, option: str) -> str:
    """How an option is written for a file that is given to a command, and not by a study."""
    return f'"{file}|{option}"'


@dataclass(frozen=True)
class Table:
    """Rows from one of the user's files.

    Attributes:
        frame: The cells. Its index is the row number that the user sees in the file.
        label: What messages call the file.
        section: The study file's table that names it, such as `[zones]`, or else its flag.
        decimal: The decimal mark that the user stated.
        likely_decimal: The mark that the file's format suggests.
        first_row: The number of the file's first row of data.
        id_column: The column by which messages name a row.
        cut_names: Set where the file's format cuts the names of columns.
        named: By role, such as `id`: the column named in an option after the file's name.
        replacements: The numbers for some texts, from such options. None if it can have none.
        crs: The coordinate system, from such an option.
    """

    frame: pd.DataFrame
    label: str
    section: str
    decimal: str | None = None
    likely_decimal: str | None = None
    first_row: int = 1
    id_column: str | None = None
    cut_names: CutNames | None = None
    named: Mapping[str, str] = field(default_factory=dict)
    replacements: Mapping[str, float] | None = None
    crs: str | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        """The names of the columns, apart from geometry."""
        return [name for name in self.frame.columns if name != "geometry"]

    def setting(self, key: str) -> str:
        """What messages call one of this table's keys, such as `[zones] filter`."""
        if isinstance(self.section, Message):  # a phrase, such as "the history"
            return Message("{section} {key}", section=self.section, key=key)
        return f"{self.section} {key}"

    def remedy(self, lead: str, option: str, setting: str = "") -> str:
        """The end of a sentence of advice, in the form that this table's user can follow.

        Args:
            lead: Such as "say what they mean".
            option: The option to write after the name of a file that is given to a command.
            setting: The keys to write in a study file, if it has any for this.
        """
        if self.replacements is not None:
            return Message(
                ", or {lead}, as in {example}",
                lead=lead,
                example=option_example(self.label, option),
            )
        if setting and self.section.startswith("["):
            return Message(
                ", or {lead}: {section} {setting}", lead=lead, section=self.section, setting=setting
            )
        return ""

    def lacks(self, role: str) -> InputError:
        """The error for a table in which no column is found for a role, such as `id`."""
        remedy = self.remedy(Message("name its column"), f"{role}=COLUMN")
        return InputError(
            Message(
                "{file}: there is no column '{role}'. Add it{remedy}. The columns are: {columns}.",
                file=self.label,
                role=role,
                remedy=remedy,
                columns=listing(self.columns, 30),
            )
        )

    def find(self, names: Iterable[str]) -> str | None:
        """The column that goes by the first of these names that the table has."""
        names = list(names)
        if stated := [self.named[name] for name in names if name in self.named]:
            return stated[0]
        for name in names:
            matches = (
                [column for column in self.columns if column == name]
                or [column for column in self.columns if fold(column) == fold(name)]
                or [column for column in self.columns if words_of(column) == words_of(name)]
            )
            if len(matches) > 1:
                raise InputError(
                    Message(
                        "{file}: several columns are called '{name}'. Rename all but one.",
                        file=self.label,
                        name=name,
                    )
                )
            if matches:
                return matches[0]
        if (cut := self.cut_names) is None:
            return None
        return next(
            filter(None, (cut.find(name, self.columns, self.label) for name in names)), None
        )

    def require(self, name: str, key: str) -> str:
        """The column that the user named under `key`."""
        if column := self.find([name]):
            return column
        if self.cut_names and (rivals := self.cut_names.rivals(name, self.columns)):
            columns = Joined(Message(" or "), rivals)
            raise InputError(
                Message(
                    "{file}: a shapefile cuts names to 10 letters, so it is ambiguous whether "
                    "'{name}' is {columns}, or is missing. Look at the values, and give the name "
                    "as the file has it in {key}.",
                    file=self.label,
                    name=name,
                    columns=columns,
                    key=key,
                )
            )
        raise InputError(
            Message(
                "{file}: there is no column '{name}'. Add it, or correct {key}. {hint}",
                file=self.label,
                name=name,
                key=key,
                hint=suggestion(name, self.columns),
            )
        )

    def choose(self, named: str | None, key: str, usual_names: Sequence[str]) -> str | None:
        """The column that the user named, or else one with a usual name, or None.

        Args:
            named: The value of the setting. None looks for a usual name, and "" means no column.
            key: The setting's key, such as `capacity`, for messages.
            usual_names: What to look for, the likeliest first.
        """
        if named is None:
            return self.find(usual_names)
        return self.require(named, self.setting(key)) if named else None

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
        """A column as trimmed text, with "" for a blank or for a word such as `NULL`."""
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
        """A column as numbers. Any cell that is not one is an error.

        Args:
            column: Its name, exactly as the table has it.
            blank_ok: Whether a blank is NaN, and not an error.
            negative_ok: Whether numbers below 0 are allowed.
            likely: The marks to take as decimal if all values are like `1.234`. By default, the one
                that the file's format suggests.
            replacements: By text, such as `<5`: the number that it stands for. If this is given,
                even empty, messages offer `replace` as a remedy.
        """
        values = self.parse(column, self.likely_decimal if likely is None else likely)
        for written, number in (replacements or self.replacements or {}).items():
            values[(self.text(column) == written).to_numpy()] = number
        bad = ~np.isfinite(values) | ((values < 0) & (not negative_ok))
        if blank_ok and bad.any():
            bad &= ~self.is_blank(column)
        if bad.any():
            example = self.text(column).iloc[int(np.argmax(bad))]
            setting = ""
            if replacements is not None:
                setting = f"replace = {{ {json.dumps(example, ensure_ascii=False)} = 0 }}"
            remedy = Message("Correct the file") + self.remedy(
                Message("say what they mean"), f"replace={example}:0", setting
            )
            complaint = Message("needs numbers of 0 or more")
            if negative_ok:
                complaint = Message("needs numbers")
            raise self.fault(column, bad, complaint, remedy + ".")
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
                Message("does not show whether its mark is decimal or separates thousands"),
                Message("Write its numbers with no mark between thousands")
                + self.remedy(
                    Message("say whether its decimal mark is a point or a comma"),
                    "decimal=.",
                    'decimal = "."',
                )
                + ".",
            ) from None
        values[is_number] = cells[is_number].to_numpy(np.float64)
        return values

    def categories(
        self, column: str, known: Sequence[str], codes: Mapping[str, str], remedy: str
    ) -> Ints:
        """By row: the position of its value in `known`, or -1 where it is blank.

        Args:
            column: Its name, exactly as the table has it.
            known: The values allowed. Case, accents and spacing do not matter.
            codes: By the user's own code: the known value that it stands for.
            remedy: A sentence that says what to do about any other value.
        """
        position = {fold(name): k for k, name in enumerate(known)}
        position |= {
            fold(code): position[fold(name)]
            for code, name in codes.items()
            if fold(name) in position
        }
        found = self.text(column).map(lambda text: position.get(fold(text), -1)).to_numpy(np.int64)
        if (bad := (found < 0) & ~self.is_blank(column)).any():
            raise self.fault(
                column, bad, Message("needs one of {known}", known=listing(known)), remedy
            )
        return found

    def flags(self, column: str) -> Bools:
        """A column of yes and no. Blank is no."""
        words = self.text(column).map(fold)
        if (bad := ~words.isin(_YES + _NO).to_numpy()).any():
            raise self.fault(column, bad, Message("needs yes or no"), Message("Correct the file."))
        return words.isin(_YES).to_numpy()

    def filtered(self, conditions: Mapping[str, Value | list[Value] | Condition]) -> "Table":
        """The rows that meet every condition of a `filter`."""
        table = self
        for name, condition in conditions.items():
            if name == ROW_NUMBER:
                table = table.rows(table.frame.index.isin(np.atleast_1d(np.array(condition))))
                continue
            column = table.require(name, self.setting("filter"))
            keep = table._meets(column, condition)
            if not keep.any():
                raise InputError(
                    Message(
                        "{file}: no row passes {key} on '{column}', which holds {values}. Correct "
                        "the filter.",
                        file=self.label,
                        key=self.setting("filter"),
                        column=column,
                        values=listing(sorted(set(table.text(column)))),
                    )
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
        return [
            id_ or Message("row {number}", number=row)
            for row, id_ in zip(some.frame.index, ids, strict=True)
        ]

    def fault(self, column: str, bad: Bools, complaint: str, remedy: str) -> InputError:
        """An error that names the file, the column, the rows and their values.

        Args:
            column: The column at fault.
            bad: By row: whether it is at fault.
            complaint: What follows the column's name, such as "needs numbers".
            remedy: A sentence that says what to do.
        """
        ids = self.quote_cells(column, bad)
        return InputError(
            Message(
                "{file}: column '{column}' {complaint}: {ids}. {remedy}",
                file=self.label,
                column=column,
                complaint=complaint,
                ids=ids,
                remedy=remedy,
            )
        )

    def quote_cells(self, column: str, which: Bools) -> str:
        """Some rows and their values, for a message."""
        cells = zip(self.name_rows(which), self.rows(which).text(column), strict=True)
        quoted = []
        for row, text in cells:
            if text:
                quoted.append(Message("{row} has '{text}'", row=row, text=text))
            else:
                quoted.append(Message("{row} is blank", row=row))
        return listing(quoted)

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
