"""A user's own population, as a plain class."""
