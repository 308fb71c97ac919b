"""Reading a study file into `Settings`."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.library_errors import recognised
from schoolloc_gis.study.readers.text import decode, read_bytes
from schoolloc_gis.study.settings.schema import Settings

_PATH_VALUE = re.compile(
    r"\b(?:path|roads|gtfs|matrix|elevation|table|exclude|settlements|pair_constants|forecast"
    r"|friction|land_cover|speeds|barriers)\s*=\s*"
)
_QUOTED_PATHS = re.compile(_PATH_VALUE.pattern + r'(?:"[^"\n]*"|\[[^\]]*\])')
# pydantic puts the branch of a union that it tried into an error's location.
_UNION_BRANCH = re.compile(r"^(bool|int|float|str|constrained-\w+|\w[\w-]*\[.*|Condition)$")


def study_text(path: Path, findings: Findings) -> str:
    """A study file's text, from any encoding that Notepad saves."""
    text = decode(read_bytes(path), path.name, findings).replace("\r\n", "\n").replace("\r", "\n")
    # In TOML, "data\new.shp" holds a line break. In a path, a backslash is only ever a separator.
    return _QUOTED_PATHS.sub(lambda found: _forward_slashes(found[0]), text)


def read_settings(path: Path, findings: Findings) -> Settings:
    """Read a TOML study file."""
    text = study_text(path, findings)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            Message(
                "{file}: not a valid study file: {problem}",
                file=path.name,
                problem=_explain(error, text),
            )
        ) from None
    return parse_settings(content, path.name)


def parse_settings(content: Mapping[str, Any], label: str) -> Settings:
    """Check the keys and values of a study."""
    try:
        return Settings.model_validate(_plain(content))
    except ValidationError as error:
        problems: dict[str, str] = {}
        for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "value_error"):
            key = ".".join(str(p) for p in fault["loc"] if not _UNION_BRANCH.match(str(p)))
            problems.setdefault(
                key, Message("{file}: {problem}", file=label, problem=_describe(key, fault))
            )
        raise InputError(*problems.values()) from None


def format_settings(content: Mapping[str, Any], heading: str) -> str:
    """Write settings as TOML, under a comment, with short tables on one line."""

    def convert(value: Any, depth: int, is_inline: bool) -> Any:
        if not isinstance(value, Mapping):
            return value
        table = tomlkit.inline_table() if is_inline else tomlkit.table()
        for key, inner in value.items():
            has_tables = isinstance(inner, Mapping) and any(
                isinstance(x, Mapping) for x in inner.values()
            )
            table[str(key)] = convert(
                inner,
                depth + 1,
                is_inline or depth > 1 or not (has_tables or len(str(inner)) > 110),
            )
        return table

    comment = "".join(f"# {line}\n" for line in heading.splitlines())
    # tomlkit's work grows as the square of a table's length, so long ones are written line by line.
    long = {key: value for key, value in content.items() if _is_long_and_flat(value)}
    text = tomlkit.dumps(
        {key: convert(value, 1, False) for key, value in content.items() if key not in long}
    )
    for name, table in long.items():
        lines = (f"{tomlkit.key(key).as_string()} = {value!r}\n" for key, value in table.items())
        text += f"\n[{name}]\n{''.join(lines)}"
    return comment + text


def _is_long_and_flat(value: Any) -> bool:
    return (
        isinstance(value, Mapping)
        and len(value) > 100
        and all(type(x) is float for x in value.values())
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return str(value) if isinstance(value, Path) else value


def _forward_slashes(assignment: str) -> str:
    single = re.sub(r"\\+", "/", assignment)
    is_network_share = re.search(r"""["']\\\\""", assignment)
    return re.sub(r"""(["'])/""", r"\1//", single) if is_network_share else single


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        remedy = Message('Retype the curly quotes as plain ones (").')
    elif "\u00a0" in line:
        remedy = Message(
            "It holds a non-breaking space, as pasted from a web page. Retype its spaces."
        )
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = Message("Write numbers with a decimal point and no separator: 1234.5.")
    else:
        remedy = Message(
            'Each line is [a_table], key = number or key = "text", and no key comes twice.'
        )
    if line:
        remedy = Message("The line is: {line} - {remedy}", line=line, remedy=remedy)
    return recognised(error) + ". " + remedy


def _describe(key: str, fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults, in the words of a study file."""
    value = repr(fault["input"])
    if fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
        return Message("in [{key}], {problem}", key=key, problem=problem) if key else problem
    if key.endswith(".[key]") and key.startswith("years."):
        return Message("in [years], {value} is no year. Write one such as 2027.", value=value)
    if fault["type"] == "missing":
        return Message("{key} is missing. Add it.", key=key)
    if fault["type"] in ("model_type", "dict_type"):
        return Message(
            "{key} = {value} should be a table of keys: {{ key = value }}.", key=key, value=value
        )
    requirement = recognised(fault["msg"].replace("Input", "it", 1))
    return Message("{key} = {value}: {requirement}.", key=key, value=value, requirement=requirement)


def assignment(key: str, value: Any) -> str:
    """A key and its value as TOML on one line. TOML has no null, so a key with none is left out."""
    if isinstance(value, dict):
        inner = [assignment(*item) for item in value.items() if item[1] is not None]
        text = f"{{ {', '.join(inner)} }}"
    else:
        text = tomlkit.item(value).as_string()
    return f"{tomlkit.key(key).as_string()} = {text}"
