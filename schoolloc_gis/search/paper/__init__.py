"""All that serves only the paper's goal and the nearest-school comparison.

- `search.py` is our search under that goal. It judges moves by `nearest_surrogate.py`, and works
  through a large study by `region_search.py`.
- `published.py` is the paper's own search, kept as a baseline.
- `bound.py` is the lower bound for that goal.
- `nearest_school.py` is the usual planning model, which the report compares ours with.

This package builds on `tabu/`, which imports nothing from it.
"""
