"""Estimating a model's state from measured outputs."""
