"""Plans over several years, in which each site changes at most once, and stays so."""
