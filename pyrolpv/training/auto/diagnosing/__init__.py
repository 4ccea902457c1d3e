"""What the records and a model's errors show, and the words for it."""
