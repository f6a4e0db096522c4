"""Run a scenario over a grid of settings, and gather the runs into one table and plot."""
