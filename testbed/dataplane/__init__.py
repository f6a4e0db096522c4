"""The switches, their links and queues, and the faults that break them."""
