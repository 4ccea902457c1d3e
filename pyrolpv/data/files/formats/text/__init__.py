"""Text tables. The csv module and NumPy do the splitting; this works out what to tell them."""
