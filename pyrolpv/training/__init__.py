"""Learning a model from data. Only this package imports torch."""
