"""Starts the bundled engine. Run by the engine's Python, never by QGIS's."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).with_name("source")))
    from schoolloc_gis.cli import main

    main()
