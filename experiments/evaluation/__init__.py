"""`swanbed evaluate`: schemes × matrices × loads × failures, in the simulator's model."""
