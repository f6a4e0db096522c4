"""The experiments of the TED paper, one file for each figure."""
