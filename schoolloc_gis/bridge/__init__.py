"""What the QGIS plugin asks of the engine beyond the public commands. The two ship together."""
