"""Pick: the signals that the user means by a name, a path, a pattern or a column number."""

import difflib
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from pyrolpv.data.files.clocks import named_times
from pyrolpv.data.files.signals import Signal, folded, listing, without_unit
from pyrolpv.errors import DataError, OptionError

Picks: TypeAlias = str | int | slice | Iterable[str | int | slice] | None

_RANGE = r"-?\d+|(?:-?\d+)?:(?:-?\d+)?(?::[1-9]\d*)?"
_INDEXED = re.compile(rf"(.+?)(?:\[ *(?:: *, *({_RANGE})|({_RANGE}) *, *:) *\]|(\.T))")


@dataclass(frozen=True)
class Choice:
    """Some channels of a signal.

    Attributes:
        name: What to call it; empty for a column without a name.
        channels: One channel, or a range.
        time_axis: The axis that the user said is time.
        given: The user's own name for its one channel.
    """

    signal: Signal
    name: str
    channels: int | slice | None = None
    time_axis: int | None = None
    given: str = ""


def as_texts(option: str, picks: Picks) -> list[str]:
    """Each pick as text, in which numbers and slices are written as in Python."""
    if picks is None:
        return []
    items = [picks] if isinstance(picks, str) or not isinstance(picks, Iterable) else list(picks)
    texts = []
    for item in items:
        if isinstance(item, slice):
            ends = ("" if end is None else end for end in (item.start, item.stop))
            texts.append("#{}:{}:{}".format(*ends, item.step or 1))
            if not re.fullmatch(_RANGE, texts[-1][1:]):
                raise OptionError(f"{option} takes a rising slice of column numbers, not {item}.")
        elif isinstance(item, numbers.Integral) and not isinstance(item, bool):
            texts.append(f"#{item}")
        elif isinstance(item, str) and item.strip():
            texts.append(item.strip())
        else:
            raise OptionError(
                f"{option} must be names or column numbers, not {type(item).__name__} {item!r:.40}."
                " For arrays that are already in memory, use pyrolpv.Dataset."
            )
    return texts


def evident(signals: Sequence[Signal], labels: list[str]) -> dict[str, list[str]]:
    """The picks that go without saying: files labelled x, u and y, or a lone iddata."""
    if (labels := [label for label in labels if label != "parameters"]) and set(labels) <= {*"xuy"}:
        return {label: [label] for label in labels}
    marked = {(s.role, s.place.family) for s in signals if s.role in ("u", "y")}
    if len({family.rpartition(".")[0] for _, family in marked}) == 1:
        return {role: [family] for role, family in marked}
    raise DataError(f"Say which signals are x, u and y. There is:\n{listing(signals, 30)}")


def choices_by_run(
    signals: Sequence[Signal], picks: dict[str, list[str]], cautions: list[str]
) -> Iterator[tuple[tuple[int, ...], dict[str, list[Choice]]]]:
    """Each entry of the cell or struct arrays, with its choices. One time may serve them all."""
    if not picks.get("x") and not picks.get("y"):
        raise DataError(f"Say which signals are x or y. There is:\n{listing(signals, 30)}")
    found = [(role, pick, choose(signals, pick)) for role in picks for pick in picks[role]]
    runs = {(role, pick): sorted({c.signal.place.run for c in own}) for role, pick, own in found}
    longest = max(runs.values(), key=len)
    for (role, _), own in runs.items():
        if own != longest and (len(own) > 1 or (len(longest) > 1 and role != "time")):
            counts = ", ".join(f"{pick!r} has {len(own)}" for (_, pick), own in runs.items())
            raise DataError(f"The signals differ in their experiments: {counts}.")
    for run in longest:
        choices: dict[str, list[Choice]] = {}
        for role, pick, options in found:
            own_run = run if len(runs[role, pick]) > 1 else runs[role, pick][0]
            choices.setdefault(role, []).extend(c for c in options if c.signal.place.run == own_run)
        yield run, choices
    if len(longest) > 1:
        cautions += [c.signal.caution for *_, options in found for c in options]


def choose(signals: Sequence[Signal], pick: str, *, scalars: bool = False) -> list[Choice]:
    """What `pick` means, in the file's order. An experiment has its own `place.run`.

    Only with `scalars` does a pattern or a struct bring its single numbers too.
    """
    whole = [signal for signal in signals if not signal.is_part]
    if not (found := matches(whole, pick, scalars) or matches(signals, pick, scalars)):
        raise DataError(_unknown(signals, pick))
    for choice in found:
        if choice.signal.problem:
            raise DataError(f"{choice.signal.label} {choice.signal.problem.rstrip('.')}.")
    return found


def matches(signals: Sequence[Signal], pick: str, scalars: bool = False) -> list[Choice]:
    return _by_name(signals, pick, scalars) or _by_number(signals, pick) or _by_index(signals, pick)


def _spellings(signal: Signal) -> list[str]:
    return [*signal.place.spellings, *signal.aliases] if signal.place.name else []


def _by_name(signals: Sequence[Signal], pick: str, scalars: bool = False) -> list[Choice]:
    key = folded(pick)
    tests: list[Callable[[str], bool]] = [
        lambda name: name == pick,
        lambda name: folded(name) == key,
        lambda name: folded(_bare(name)) == key,
        lambda name: name.endswith(f".{pick}"),
        lambda name: any(folded(n).endswith(f".{key}") for n in (name, _bare(name))),
        lambda name: folded(name) == key.replace("/", ".").lstrip("."),
    ]
    numeric = re.fullmatch(_RANGE, pick)
    # A struct, table or file of this very name comes before any looser reading.
    group = any(name.startswith(f"{pick}.") for s in signals for name in _spellings(s))
    for test in tests[:1] if numeric or group else tests:
        found = [Choice(s, _called(s, pick)) for s in signals if any(map(test, _spellings(s)))]
        found = found or [
            Choice(signal, channel, index)
            for signal in signals
            for index, channel in enumerate(signal.channels)
            if any(test(f"{path.rpartition('.')[0]}.{channel}") for path in _spellings(signal))
        ]
        if len({(c.signal.place.family, c.signal.column, c.channels) for c in found}) > 1:
            options = dict.fromkeys(_option(choice.signal) for choice in found)
            raise DataError(f"{pick!r} could mean {' or '.join(options)}. Say which.")
        if found:
            return found
    return [] if numeric else _by_pattern(signals, key, inside=group, scalars=scalars)


def _bare(name: str) -> str:
    """`name` without its unit. An index in brackets is no unit."""
    bare, unit = without_unit(name)
    return name if unit.isdigit() else bare


def _option(signal: Signal) -> str:
    return signal.label if signal.column is None else f"column {signal.column} ({signal.label})"


def _called(signal: Signal, pick: str) -> str:
    """The user's spelling, so that a header's case or unit does not change a model's names."""
    names = [signal.place.name, *(alias for alias in signal.aliases if "." not in alias)]
    last = pick[len(signal.place.path) - len(signal.place.name) :]
    for spelled in (pick, last):
        if any(folded(spelled) in (folded(name), folded(_bare(name))) for name in names):
            return spelled
    return signal.place.name


def _by_pattern(
    signals: Sequence[Signal], key: str, *, inside: bool, scalars: bool
) -> list[Choice]:
    """What a pattern matches, or all in a struct or table. Neither takes in the time."""
    body = re.escape(key).replace(r"\*", ".*").replace(r"\?", ".")
    patterns, times = [rf"{body}\..+", rf".+\.{body}"], set(named_times(signals))
    for pattern in patterns if inside else [body, *patterns]:
        matched = [
            signal
            for signal in signals
            if any(
                re.fullmatch(pattern, folded(_bare(name))) or re.fullmatch(pattern, folded(name))
                for name in signal.place.spellings
            )
        ]
        # A faulty column of a table must be reported; a struct's notes and settings are left out.
        kept = [
            s for s in matched if s.is_series or s.column is not None or (scalars and not s.problem)
        ]
        kept = [s for s in kept if s not in times] or [s for s in matched if s.problem]
        if kept:
            return [Choice(signal, signal.place.name) for signal in kept]
    return []


def _parse(text: str) -> int | slice:
    if ":" not in text:
        return int(text)
    return slice(*(int(part) if part else None for part in text.split(":")))


def within(channels: int | slice | None, count: int, owner: str) -> range:
    """The numbers of `channels` among `count`. Unlike in Python, a range may not overshoot."""
    if channels is None:
        return range(count)
    if isinstance(channels, int):
        if -count <= channels < count:
            return range(channels % count, channels % count + 1)
    elif range(count)[channels] and max(abs(channels.start or 0), abs(channels.stop or 0)) <= count:
        return range(count)[channels]
    raise DataError(f"{owner} has {count} columns, numbered from 0 to {count - 1}.")


def _by_number(signals: Sequence[Signal], pick: str) -> list[Choice]:
    match = re.fullmatch(rf"(?:(.+)\.|#)?({_RANGE})", pick)
    if not match:
        return []
    inside = [s for s in signals if not match[1] or s.place.path.partition(".")[0] == match[1]]
    columns = [signal for signal in inside if signal.column is not None]
    if columns and sum(signal.column == 0 for signal in columns) == 1:
        chosen = within(_parse(match[2]), len(columns), f"There is no column {match[2]}: the table")
        return [Choice(columns[index], columns[index].place.name) for index in chosen]
    series = [signal for signal in inside if signal.is_series]
    if len({signal.place.family for signal in series}) == 1 and not columns:
        return [Choice(signal, signal.place.name, _parse(match[2])) for signal in series]
    if inside:
        raise DataError(
            f"A column number needs a lone table or matrix. Name it, as in 'data[:, {match[2]}]'. "
            f"There is:\n{listing(signals, 30)}"
        )
    return []


def _by_index(signals: Sequence[Signal], pick: str) -> list[Choice]:
    """X[:, 1:3] and X[1:3, :], where the bare colon is time, and X.T."""
    match = _INDEXED.fullmatch(pick)
    found = _by_name(signals, match[1]) if match else []
    if not match or not found:
        return []
    index = match[2] or match[3] or ":"
    if len({(choice.signal.place.family, choice.signal.column) for choice in found}) == 1:
        return [replace(c, channels=_parse(index), time_axis=0 if match[2] else 1) for c in found]
    if match[2] and found[0].signal.column is not None:
        return _by_number(signals, f"{match[1]}.{index}")
    return []


def _unknown(signals: Sequence[Signal], pick: str) -> str:
    for signal in signals:
        if signal.problem and re.match(rf"{re.escape(signal.place.path)}[.\[{{(]", pick):
            return f"{signal.label} {signal.problem.rstrip('.')}."
    names = {folded(_bare(s.place.family)): s.place.family for s in signals if s.place.name}
    close = difflib.get_close_matches(folded(pick), names, n=1)
    hint = f" Did you mean {names[close[0]]!r}?" if close else ""
    if not pick.isascii() and any(signal.column is not None for signal in signals):
        hint += (
            " If the names below are garbled, give the file's encoding, such as encoding='cp1251'."
        )
    return f"There is no {pick!r}.{hint} There is:\n{listing(signals, 30)}"
