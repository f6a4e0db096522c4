"""Show a run's progress and results in a terminal, or as JUnit XML for a CI server."""
