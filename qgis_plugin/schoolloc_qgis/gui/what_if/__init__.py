"""The panel's last step: plans that are made by hand, and scored as they are edited."""
