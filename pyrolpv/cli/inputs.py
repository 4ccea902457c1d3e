"""From the options that name data to data sets."""

import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.data.files.opening import Paths, file_groups, opened
from pyrolpv.data.files.picking import Picks, choose
from pyrolpv.data.files.reading import Origin, read
from pyrolpv.data.files.signals import Signal
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model.model import Model

_MOST_LISTED = 3


@dataclass(frozen=True, eq=False)
class Source:
    """A data set, and where each of its experiments is from."""

    data: Dataset
    origins: list[Origin]

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(file for origin in self.origins for file in origin.files))

    def shared_with(self, other: "Source") -> str | None:
        """The first rows that both hold, in words."""
        for mine, theirs in product(self.origins, other.origins):
            start, stop = max(mine.rows[0], theirs.rows[0]), min(mine.rows[-1], theirs.rows[-1]) + 1
            if start < stop and mine.run == theirs.run and mine.files[0].samefile(theirs.files[0]):
                return f"rows {start}:{stop} of {mine.files[0]}"
        return None

    def __str__(self) -> str:
        names = [file.name for file in self.files]
        text = ", ".join(names[:_MOST_LISTED])
        if len(names) > _MOST_LISTED:
            text += f" and {len(names) - _MOST_LISTED} more"
        if len(self.origins) <= _MOST_LISTED:
            text += ", rows " + ", ".join(f"{o.rows.start}:{o.rows.stop}" for o in self.origins)
        size = counted(self.data.n_samples, "sample")
        if len(self.origins) > 1:
            size += f" in {len(self.origins)} experiments"
        return f"{text} ({size})"


def paths_of(words: Sequence[str]) -> Paths:
    """The files, which are either all plain or all written LABEL=FILES."""
    matches = [not Path(word).exists() and re.fullmatch(r"(\w+)=(.+)", word) for word in words]
    if not any(matches):
        return words
    labelled: dict[str, list[str]] = {}
    for word, match in zip(words, matches, strict=True):
        if not match:
            raise OptionError(f"{word} needs a label like the other files: x={word}.")
        labelled.setdefault(match[1], []).append(match[2])
    return {label: given[0] if len(given) == 1 else given for label, given in labelled.items()}


def picks_of(options: Namespace) -> dict[str, Picks]:
    return {role: getattr(options, role) for role in "xuy"}


def read_source(
    options: Namespace, picks: dict[str, Picks], words: Sequence[str], rows: list[str] | None
) -> Source:
    names = "time", "dt", "resample", "split", "decimal", "encoding"
    settings: dict[str, Any] = picks | {name: getattr(options, name) for name in names}
    data = read(paths_of(words), rows=rows, **settings)
    return Source(data, list(data._origins))


def picks_for(model: Model, options: Namespace, needed: str) -> dict[str, Picks]:
    """The user's picks, and for the rest the model's names. The roles `needed` must be found."""
    picks = picks_of(options)
    missing = [role for role in "xuy" if getattr(model, f"{role}_names") and not picks[role]]
    if not missing:
        return picks
    group = file_groups(paths_of(options.data))[0]
    signals = [
        signal
        for label, files in group.items()
        for signal in opened(files, label, options.decimal, options.encoding)
    ]
    for role in missing:
        names = getattr(model, f"{role}_names")
        try:
            picks[role] = _look_up(signals, names, role if role in group else None)
        except DataError as error:
            if role in needed:
                raise DataError(
                    f"Give --{role}: the model's names do not find it. {error}"
                ) from None
    return picks


def _look_up(signals: list[Signal], names: Sequence[str], label: str | None) -> Sequence[str]:
    """`names`, or else the matrix or the labelled file whose columns they number."""
    try:
        for name in names:
            choose(signals, name)
    except DataError:
        prefix = names[0].removesuffix("1")
        stem = label or prefix.removesuffix("_")
        whole = all(name == f"{prefix}{number}" for number, name in enumerate(names, 1))
        if not stem or not (label or whole):
            raise
        choose(signals, stem)
        return [stem]
    return names
