"""Turning a configuration into OpenFlow rules, and installing them on the switches."""
