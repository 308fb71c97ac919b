"""Walking and cycling across a raster, with barriers, and along any roads."""
