"""Read and check scenario files. `file` is the way in, and most sections have a module."""
