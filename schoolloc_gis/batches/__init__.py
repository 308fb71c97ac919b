"""Many studies in one go: listing them, running them, and merging their results."""
