"""From a history as it was published to counts by id, year, and grade or age."""
