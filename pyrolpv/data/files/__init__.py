"""Readers of users' files. `reading.read` is the way in."""
