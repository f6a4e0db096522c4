"""What runs a paper's experiment, keeps its results and scores it."""
