"""The searches that serve only the paper's goal, and the nearest-school comparison."""
