"""A base for frozen dataclasses that hold arrays."""

from pyrolpv.data.arrays import readonly


class Immutable:
    """Lets `__post_init__` replace what it was given by read-only copies."""

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _freeze(self, *names: str) -> None:
        present = (name for name in names if getattr(self, name) is not None)
        self._set(**{name: readonly(getattr(self, name)) for name in present})
