"""Private: sums over the pairs of a structured design, in time linear in nodes and edges."""
