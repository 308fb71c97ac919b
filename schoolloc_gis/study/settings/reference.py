"""Every key of a study file in words, drawn from the settings classes."""

import itertools
import json
import types
import typing
from collections.abc import Iterator
from typing import Any

from pydantic.fields import FieldInfo

from schoolloc_gis.study.settings import sources
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.settings.section import Section

# Keys that several tables share are listed once.
SHARED: dict[type[Section], str] = {
    sources.SiteSource: "Files of sites",
    sources.NamedSource: "Files with ids",
    sources.LayerSource: "Files with positions",
    sources.TableSource: "Every file",
    sources.Condition: "Filters",
}


def inner_section(annotation: Any) -> type[Section] | None:
    """The table of settings that a field holds, if it holds one."""
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        return annotation if issubclass(annotation, Section) else None
    return next(filter(None, map(inner_section, typing.get_args(annotation))), None)


def default_of(field: FieldInfo) -> str:
    """A field's default as TOML."""
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    is_blank = value in (None, "", [], {}) or isinstance(value, Section)
    return "" if is_blank else f"`{json.dumps(value, default=str)}`"


def key_lines(fields: dict[str, FieldInfo]) -> Iterator[str]:
    """A list item for each key. Neighbours with the same default and meaning share one."""
    entries = {key: (default_of(field), field.description) for key, field in fields.items()}
    for (default, meaning), keys in itertools.groupby(entries, entries.__getitem__):
        if meaning:
            names = ", ".join(f"`{key}`" for key in keys)
            yield f"- {names} ({default}): {meaning}" if default else f"- {names}: {meaning}"


def describe(title: str, path: str, section: type[Section]) -> Iterator[str]:
    """A table's keys, and then the tables inside it."""
    base = next((base for base in section.__mro__[1:] if base in SHARED), None)
    own = {
        key: field
        for key, field in section.model_fields.items()
        if not base or key not in base.model_fields
    }
    yield f"\n## {title}\n\n{section.__doc__}"
    if base:
        shared = SHARED[base].lower()
        yield f"See also [{shared}](#{shared.replace(' ', '-')})."
    yield ""
    yield from key_lines(own)
    for key, field in own.items():
        if (inner := inner_section(field.annotation)) and inner not in SHARED:
            is_named = typing.get_origin(field.annotation) is dict
            name = f"{path}.{key}".strip(".") + ".NAME" * is_named
            yield from describe(
                f"`[{name}]`" if path or section is Settings else f"`{name}`", name, inner
            )


def all_lines() -> list[str]:
    """The description of all tables, as Markdown."""
    lines = list(describe("Top level", "", Settings))
    for section, title in SHARED.items():
        lines += describe(title, "", section)
    return lines


def plain_text(word: str = "") -> str:
    """For a terminal: the tables whose title holds a word, and the other keys that do."""
    text = []
    for table in "\n".join(all_lines()).replace("`", "").split("\n## ")[1:]:
        title, *lines = table.splitlines()
        keys = [line[2:] for line in lines if line.startswith("- ")]
        if keys := [key for key in keys if word.lower() in f"{title} {_names(key)}".lower()]:
            text += ["", title, *(f"  {key}" for key in keys)]
    return "\n".join(text[1:]) or f"No table or key has '{word}' in its name."


def _names(key_line: str) -> str:
    return key_line.split(": ")[0].split(" (")[0]
