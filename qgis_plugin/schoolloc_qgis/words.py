"""The plugin's words, in the language of QGIS where there is a file for it."""

from __future__ import annotations

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsSettings


def language() -> str:
    """The language that QGIS speaks, such as `es`."""
    # The desktop notes its choice here. `locale()` misses one made by `--lang`.
    return str(QgsSettings().value("locale/userLocale") or QgsApplication.locale())[:2].lower()


def engine_language() -> str:
    """The same if the engine's reports know it, and else English."""
    files = Path(__file__).parent.glob(f"engine/source/*/locale/{language()}.po")
    return language() if any(files) else "en"


def tr(english: str, **values: Any) -> str:
    """Some words in that language, with their values."""
    text = _catalogue(language()).get(english, english)
    return text.format(**values) if values else text


def step_name(step: str) -> str:
    """A step that the engine reports, which may follow a scenario's name."""
    scenario, colon, own = step.rpartition(": ")
    words = tr(own[:1].upper() + own[1:])
    if not colon:
        return words
    return tr("{scenario}: {step}", scenario=scenario, step=words[:1].lower() + words[1:])


@lru_cache(None)
def _catalogue(code: str) -> dict[str, str]:
    path = Path(__file__).with_name("locale") / f"{code}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
