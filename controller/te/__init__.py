"""Traffic engineering as pure mathematics: it computes tunnels, rates and updates."""
