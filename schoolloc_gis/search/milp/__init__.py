"""Mixed-integer programmes over layouts."""
