"""The goal `reach`: maximal covering, on its own small arrays."""
