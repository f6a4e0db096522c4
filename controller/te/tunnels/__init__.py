"""The path algorithms that give each pair its candidate tunnels."""
