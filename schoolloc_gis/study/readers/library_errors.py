"""What pydantic, tomllib and the system say of a fault, as messages that can be translated."""

import re

from schoolloc_gis.messages import Message

# The first that fits is taken, so the more specific come first.
WORDINGS = (
    # pydantic, with "it" in place of its "Input".
    "it should be greater than or equal to {limit}",
    "it should be greater than {limit}",
    "it should be less than or equal to {limit}",
    "it should be less than {limit}",
    "it should be a finite number",
    "it should be a valid number",
    "it should be a valid number, unable to parse string as a number",
    "it should be a valid integer",
    "it should be a valid integer, unable to parse string as an integer",
    "it should be a valid integer, got a number with a fractional part",
    "it should be a valid boolean",
    "it should be a valid boolean, unable to interpret input",
    "it should be a valid string",
    "it should be a valid list",
    "it should be a valid tuple",
    "it should be a valid date",
    "it should be a valid date or datetime, {detail}",
    "it should be a valid time",
    "it should be in a valid time format, {detail}",
    "it should be {choices} or '{last}'",
    "it should be '{only}'",
    "List should have at least 1 item after validation, not 0",
    "Tuple should have at most {limit} items after validation, not {count}",
    "String should match pattern '{pattern}'",
    "Datetimes provided to dates should have zero time - e.g. be exact dates",
    # tomllib.
    "{fault} (at line {line}, column {column})",
    "{fault} (at end of document)",
    "Invalid statement",
    "Invalid value",
    "Invalid initial character for a key part",
    "Invalid date or datetime",
    "Invalid hex value",
    "Expected newline or end of document after a statement",
    "Expected '=' after a key in a key/value pair",
    "Expected ']' at the end of a table declaration",
    "Expected ']]' at the end of an array declaration",
    "Expected {character}",
    "Cannot overwrite a value",
    "Cannot declare {table} twice",
    "Cannot mutate immutable namespace {table}",
    "Cannot redefine namespace {table}",
    "Duplicate inline table key {key}",
    "Unclosed array",
    "Unclosed inline table",
    "Unterminated string",
    "Unescaped '\\' in a string",
    "Illegal character {character}",
    "Found invalid character {character}",
    # The system, and zipfile.
    "Permission denied",
    "Is a directory",
    "Not a directory",
    "No such file or directory",
    "No space left on device",
    "Read-only file system",
    "File name too long",
    "File exists",
    "File is not a zip file",
)


def recognised(english: object) -> str:
    """A library's words as a `Message`, or as they are if they are none of `WORDINGS`."""
    text = str(english)
    for wording in WORDINGS:
        pattern = re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>.+)", re.escape(wording))
        if found := re.fullmatch(pattern, text):
            values = found.groupdict()
            if "fault" in values:
                values["fault"] = recognised(values["fault"])
            return Message(wording, **values)
    return text
