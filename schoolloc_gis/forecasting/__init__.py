"""Students in the years ahead, from rolls by grade or from children by age."""
