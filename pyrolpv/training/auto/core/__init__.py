"""A model in training: its starts, its cost, the optimiser and its score. It chooses nothing."""
