"""Asking OpenStreetMap's servers, through osmnx, for places, schools and roads."""
