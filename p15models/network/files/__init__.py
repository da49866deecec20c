"""Paths as input: each file becomes the frame, matrix or graph that a user could have passed."""

from p15models.network.files._formats import is_path, read_path

__all__ = ["is_path", "read_path"]
