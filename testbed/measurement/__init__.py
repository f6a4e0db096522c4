"""Measuring the packets with taps and probes, and checking that the machine kept up."""
