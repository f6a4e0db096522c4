"""SWAN's broker process: it gathers a service's demands, and shares its rate among its hosts."""
