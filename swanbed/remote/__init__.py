"""Runs on another machine, over SSH. Only `job` and `server.sh` run there."""
