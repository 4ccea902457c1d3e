"""From the options that name data to data sets."""

import re
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from pyrolpv.cli.messages import how_to_give
from pyrolpv.data.dataset import Dataset, counted
from pyrolpv.data.files.formats.text.dialect import Dialect
from pyrolpv.data.files.opening import Paths, file_groups, opened
from pyrolpv.data.files.picking import choose
from pyrolpv.data.files.reading import Origin, read
from pyrolpv.data.files.signals import Signal
from pyrolpv.data.parameters import in_order
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model.model import Model

_MOST_LISTED = 3
#: The options of `read` that say what to read, as `arguments` gathers them.
Picked = dict[str, Any]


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


def picks_of(options: Namespace) -> Picked:
    return {role: getattr(options, role) for role in (*"xuy", "parameters")}


def picks_by_source(
    options: Namespace, files: Mapping[str, Sequence[str] | None]
) -> dict[str, Picked]:
    """The user's picks for each source of a fit, with its own share of any list of values.

    A source without `files` of its own is other rows of the first one's.
    """
    picks, shares, count = picks_of(options), dict[str, slice](), 0
    if len(files) == 1 or not picks["parameters"]:
        return dict.fromkeys(files, picks)
    for role, words in files.items():
        first, count = count, count + (len(file_groups(paths_of(words))) if words else 0)
        shares[role] = slice(first, count) if words else next(iter(shares.values()))

    def share(name: str, values: list[float], part: slice) -> list[float]:
        if len(values) not in (1, count):
            raise OptionError(
                f"--parameters {name} needs one value for all, or one for each file ({count}), "
                f"but has {len(values)}. The files are DATA, then --validation, then --test."
            )
        return values[part] if len(values) > 1 else values

    return {
        role: picks | {"parameters": _with_values(picks["parameters"], partial(share, part=part))}
        for role, part in shares.items()
    }


def _with_values(words: Sequence[Any], change: Callable[[str, list[float]], object]) -> list[Any]:
    """The words of --parameters, with each list of numbers changed."""
    return [
        word
        if isinstance(word, str)
        else {name: v if isinstance(v, str) else change(name, v) for name, v in word.items()}
        for word in words
    ]


def read_source(
    options: Namespace, picks: Picked, words: Sequence[str], rows: list[str] | None
) -> Source:
    names = "time", "time_unit", "time_format", "dt", "resample", "split", "decimal", "encoding"
    settings: dict[str, Any] = picks | {name: getattr(options, name) for name in names}
    if picks["parameters"]:
        lone = _with_values(picks["parameters"], lambda _, each: each if each[1:] else each[0])
        settings["parameters"] = lone
    data = read(paths_of(words), rows=rows, **settings)
    return Source(data, list(data._origins))


def picks_for(model: Model, options: Namespace, needed: str) -> Picked:
    """The user's picks, and for the rest the model's names. The roles `needed` must be found."""
    picks = picks_of(options)
    missing = [role for role in "xuy" if getattr(model, f"{role}_names") and not picks[role]]
    if not (missing or model.parameter_names or picks["parameters"]):
        return picks
    group = file_groups(paths_of(options.data))[0]
    signals = [
        signal
        for label, files in group.items()
        for signal in opened(files, label, Dialect(options.decimal, options.encoding))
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
    label = "parameters" if "parameters" in group else None
    return picks | {"parameters": _parameters_for(model, picks["parameters"] or [], signals, label)}


def _parameters_for(
    model: Model, words: Sequence[Any], signals: list[Signal], label: str | None
) -> Sequence[Any]:
    """In the model's order, with those that the user left out under their own names."""
    names = model.parameter_names
    if names and any(isinstance(word, str) and word not in names for word in words):
        # Only reading tells the names behind a pattern or a column's number.
        return words
    given: dict[str, Any] = {}
    for word in words:
        for name, value in ({word: word} if isinstance(word, str) else word).items():
            if name in given:
                raise OptionError(f"--parameters holds {name!r} more than once.")
            given[name] = value
    in_order(dict.fromkeys(names) | given, names)
    for name in (name for name in names if name not in given):
        try:
            choose(signals, name)
        except DataError as error:
            if label and not given:
                return [label]
            raise DataError(f"{how_to_give(name)} {error}") from None
    return [{name: given.get(name, name)} for name in names]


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
