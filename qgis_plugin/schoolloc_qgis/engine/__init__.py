"""The engine: where it is, how it is installed, and running it as a subprocess."""
