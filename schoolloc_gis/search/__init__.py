"""Set covering, the objective and the searches for a plan. Arrays only."""
