"""Fitting tunnels into switches whose tables hold only so many."""
