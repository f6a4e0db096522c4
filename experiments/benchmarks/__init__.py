"""Speed and outage figures, beside a peer or a stated baseline from the same run."""
