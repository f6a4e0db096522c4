"""Read and check scenario files. `file` is the way in, and `writer` the way back."""
