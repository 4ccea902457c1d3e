"""Names of channels."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyrolpv.errors import DataError

_LONGEST_LIST = 10_000


@dataclass(frozen=True)
class Numbered(Sequence[str]):
    """x1, x2, ... made on demand, so that a million states do not cost a million strings."""

    prefix: str
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        numbers = range(1, self.length + 1)[index]
        if isinstance(numbers, range):
            return tuple(f"{self.prefix}{number}" for number in numbers)
        return f"{self.prefix}{numbers}"


def numbered(prefix: str, count: int) -> Sequence[str]:
    """The default names of `count` channels: `prefix` and a number from 1."""
    names = Numbered(prefix, count)
    return names if count > _LONGEST_LIST else names[:]


def checked_names(prefix: str, names: str | Iterable[str] | None, count: int) -> Sequence[str]:
    """`count` distinct names: the given ones, or the default ones for None."""
    if names is None or (isinstance(names, Numbered) and names == Numbered(prefix, count)):
        return numbered(prefix, count)
    if isinstance(names, set | frozenset):
        raise DataError(f"{prefix}_names is a set, which has no order. Give a list.")
    given = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if len(given) != count:
        raise DataError(
            f"{prefix}_names has {len(given)} names, but {prefix} has {count} channels."
        )
    for name in given:
        if not isinstance(name, str) or not name.strip() or "\0" in name:
            raise DataError(f"{prefix}_names holds {name!r}, but a name must be visible text.")
    repeated = [name for name, times in Counter(given).items() if times > 1]
    if repeated:
        raise DataError(f"{prefix}_names holds {repeated[0]!r} more than once.")
    return tuple(map(str, given))


def column_names(table: object) -> tuple[str, ...] | None:
    """The names that a DataFrame or Series carries, if they are distinct text."""
    if not hasattr(table, "iloc"):
        return None
    labels = list(getattr(table, "columns", [getattr(table, "name", None)]))
    usable = all(isinstance(label, str) and label.strip() for label in labels)
    return tuple(labels) if usable and len(set(labels)) == len(labels) else None
