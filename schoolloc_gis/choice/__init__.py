"""Utilities and the equilibrium of school choice. Arrays only."""
