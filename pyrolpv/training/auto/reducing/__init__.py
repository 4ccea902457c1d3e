"""From the records to scaled samples with a few coordinates."""
