"""Figures drawn from solved plans: tables, calibration, trade-offs and robustness."""
