"""What is shown of a plan for the goal `reach`."""
