"""The method of Koelewijn, Singh, Seiler and Tóth as published, in torch."""
