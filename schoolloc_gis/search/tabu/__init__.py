"""Tabu search, and the surrogate that it uses under goals of cost and welfare."""
