"""Do many jobs, in this process or on a cluster, and keep each result so that a batch resumes."""
