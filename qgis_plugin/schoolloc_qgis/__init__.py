"""School Location for QGIS. Imports only QGIS and the standard library, and runs on Python 3.7."""

from typing import Any


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin import Plugin

    return Plugin(iface)
