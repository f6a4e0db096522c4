"""What the controller, the agent and the brokers say to each other."""
