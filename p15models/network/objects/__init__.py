"""Private: each form of input that a network can be made from."""
