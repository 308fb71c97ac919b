"""Layers, styles, figures and the report. Reads results, and computes no figure of the model."""
