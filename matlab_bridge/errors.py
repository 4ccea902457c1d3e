"""What the bridge raises."""


class ModelFileError(ValueError):
    """A file is not a whole, consistent model file, or a model cannot be written as one."""
