"""Starting the control plane's processes, and telling them about the run."""
