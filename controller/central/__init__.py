"""SWAN's controller process: it carries out the control policy on real switches and brokers."""
