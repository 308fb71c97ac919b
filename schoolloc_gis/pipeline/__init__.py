"""The steps of each command, in order. Thin: the work is done by the stages."""
