"""Private: users' tables to checked integer arrays."""
