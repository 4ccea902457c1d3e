"""What to train next, and which of two trials to keep."""
