"""Private: the pairs of a network, their design columns, and the one way to sum over them."""
