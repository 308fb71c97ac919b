"""Outputs in which the attendance boundaries are the subject."""
