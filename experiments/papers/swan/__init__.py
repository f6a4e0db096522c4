"""The experiments of the SWAN paper, one file for each figure."""
