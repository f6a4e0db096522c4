"""Run a scenario on another machine, over SSH. Only `job` and the shell scripts run there."""
