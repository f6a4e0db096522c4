"""A run told to a person in a terminal, or to a CI server."""
