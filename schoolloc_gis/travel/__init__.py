"""Roads, snapping and timetables, routed into a `TravelMatrix`. Knows geometry and graphs."""
