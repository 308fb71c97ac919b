"""How the layers of a study's own data look."""

from qgis.core import QgsVectorLayer
from qgis.PyQt.QtGui import QColor

_COLOURS = {"zones": "#f3f1ea", "roads": "#b9af98", "schools": "#0072b2"}


def make_plain(layer: QgsVectorLayer, role: str) -> None:
    """Quiet colours, in place of random ones."""
    renderer = layer.renderer()
    symbol = renderer.symbol() if hasattr(renderer, "symbol") else None
    if symbol:
        symbol.setColor(QColor(_COLOURS.get(role, "#9aa5b1")))
        symbol.setOpacity(0.3 if role == "boundaries" else 1)
