"""What to do next, from the demands and the state of the network. Nothing here has effects."""
