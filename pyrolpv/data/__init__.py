"""Experiments, their checks, and readers of users' files."""
