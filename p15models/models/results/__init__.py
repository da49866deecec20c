"""Private: the results of a fit, and the objects that their methods return."""
