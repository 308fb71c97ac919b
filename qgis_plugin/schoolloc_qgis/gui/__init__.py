"""The set-up dialog and the what-if panel."""
