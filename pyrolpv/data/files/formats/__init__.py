"""Open: from a file to its signals. Each format, or layout of a rig or simulator, has a module."""
