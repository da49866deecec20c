"""Private: formula text and tables to a design."""
