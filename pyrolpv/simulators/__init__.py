"""Driving a user's simulator, and planning its experiments."""
