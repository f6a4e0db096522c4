"""The schemes: each turns demands and tunnels into rates on those tunnels."""
