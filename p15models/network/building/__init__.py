"""Private: joining what the readers give into one checked network."""
