"""Private: sums over all pairs when every node has terms of its own, in time linear in the nodes."""
