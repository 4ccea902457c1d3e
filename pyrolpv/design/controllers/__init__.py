"""Making outputs follow references."""
