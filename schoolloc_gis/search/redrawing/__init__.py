"""Drawing attendance boundaries, with any closures, openings and sizes. Read `search.py` first."""
