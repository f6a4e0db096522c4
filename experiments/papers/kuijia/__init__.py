"""The experiments of the Kuijia paper, one file for each figure or table."""
