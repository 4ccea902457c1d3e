"""Pick, second half: the chosen signals as matrices with time down the rows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pyrolpv.data import disk, fields
from pyrolpv.data.disk import DiskArray
from pyrolpv.data.files.picking import Choice, within
from pyrolpv.data.files.signals import Track, folded
from pyrolpv.data.names import Numbered
from pyrolpv.errors import DataError

#: With nothing else to go by, the long side of a matrix is time if the other is this short.
_FEW_CHANNELS = 32
_MOST_NAMES = 10_000
Names = Sequence[str] | None


def tracks_of(
    choices: Mapping[str, Sequence[Choice]], clock_lengths: Sequence[int], cautions: list[str]
) -> list[Track]:
    """The choices of one experiment, by role, turned so that their lengths agree.

    `clock_lengths` are those of vectors that may be the time, for when nothing else decides.
    """
    items = [(role, _squeezed(choice)) for role in choices for choice in choices[role]]
    options = [_time_axes(role, choice) for role, choice in items]

    @cache
    def fitting(length: int) -> list[list[int]]:
        """The axes of each item that suit `length` samples. All but u and y may have one more."""
        spare = {"x": (0, 1), "time": (0, 1), "parameters": (0, 1), "u": (0,), "y": (0,)}
        return [
            [axis for axis, size in axes.items() if size - length in spare[role]]
            for (role, _), axes in zip(items, options, strict=True)
        ]

    sizes = {size for axes in options for size in axes.values()}
    common = sorted(length for length in sizes if all(fitting(length)))
    if timed := [length for length in common if {length, length + 1} & set(clock_lengths)]:
        common = timed[-1:]
    elif common and common[0] <= _FEW_CHANNELS and common[-1] > common[0] + 1:
        common = common[-1:]
        cautions += [
            c.signal.caution for _, c in items if c.time_axis is None and c.signal.is_field
        ]
    cautions += [c.signal.caution for _, c in items if c.signal.axes or c.signal.column is not None]
    tracks = []
    for index, (role, choice) in enumerate(items):
        axes = {axis for length in common for axis in fitting(length)[index]}
        if len(axes) > 1:
            path, (rows, columns) = choice.signal.place.family, choice.signal.values.shape
            raise DataError(
                f"{choice.signal.label} is {rows} x {columns}, and either side could be time. "
                f"Pick '{path}[:, :]' if a row is a sample, or '{path}.T' if a column is."
            )
        # Where no length suits all, the clocks or the message about lengths take over.
        axis = axes.pop() if axes else max(options[index], key=options[index].__getitem__)
        tracks.append(_track(role, choice, axis))
    return tracks


def _squeezed(choice: Choice) -> Choice:
    """Without the axes of length one that MATLAB leaves in an array of three or more."""
    signal, values = choice.signal, choice.signal.values
    if signal.time_axis is None and isinstance(values, np.ndarray) and values.ndim > 2:
        return replace(choice, signal=replace(signal, values=values.squeeze()))
    return choice


def _time_axes(role: str, choice: Choice) -> dict[int, int]:
    """The axes that could be time, with their lengths."""
    signal, shape = choice.signal, choice.signal.values.shape
    if not signal.is_series:
        raise DataError(f"{signal.label} is a single number, not a signal.")
    if choice.time_axis is not None:
        axes = [0 if choice.time_axis == 0 else len(shape) - 1]
    elif signal.time_axis is not None:
        axes = [signal.time_axis]
    elif len(shape) <= 2:
        axes = [axis for axis, side in enumerate(shape) if side > 1]
    else:
        path = signal.place.family
        raise DataError(
            f"{signal.label} has shape {shape}, but {role} is a matrix of (time, channels). For "
            f"snapshots of a field, pick '{path}[:, :]' if the first axis is time, or '{path}.T' "
            "if the last is. Save experiments as cells or as files."
        )
    return {axis: shape[axis] for axis in axes}


def _track(role: str, choice: Choice, axis: int) -> Track:
    signal, values = choice.signal, choice.signal.values
    if signal.is_time and role != "time":
        raise DataError(f"{signal.label} holds times, and cannot be part of {role}.")
    is_matrix = len(values.shape) == 2
    if signal.is_field or not (is_matrix or (isinstance(values, np.ndarray) and values.ndim == 1)):
        masks = role == "x" and choice.channels in (None, slice(None))
        matrix, field = fields.flattened(choice.name, values, axis, masks=masks)
    else:
        matrix = values.T if axis else values
        is_loaded = isinstance(matrix, np.ndarray)
        matrix = matrix.reshape(len(matrix), -1) if is_loaded else DiskArray.of(matrix)
        shape = matrix.shape[1:] if is_matrix else ()
        field = fields.Field(choice.name, shape, np.arange(matrix.shape[1]))
    if signal.clock is not None and signal.clock.values.size != len(matrix):
        count = signal.clock.values.size
        raise DataError(f"{signal.label} has {count} times for {len(matrix)} samples.")
    count = matrix.shape[1]
    chosen = within(choice.channels, count, signal.label)
    part = slice(chosen.start, chosen.stop, chosen.step)
    names: Sequence[str] = signal.channels or (choice.name,)
    if len(names) != count:
        names = Numbered(choice.name if choice.name[-1:].isalpha() else f"{choice.name}_", count)
    matrix = disk.window(matrix, slice(None), part)
    if role != "x" or not disk.is_large(values):
        matrix = np.asarray(matrix)
    names = names if len(chosen) == count else names[part]
    field = replace(field, cells=field.cells[part], axes=signal.axes)
    if choice.given:
        if len(names) > 1:
            raise DataError(
                f"The parameter {choice.given} is one signal, but {signal.label} has "
                f"{len(names)} channels."
            )
        names, field = (choice.given,), replace(field, name=choice.given)
    return Track(role, matrix, names, signal, signal.clock, field)


def joined(
    role: str, experiments: Sequence[Sequence[Track]], origins: Sequence[object]
) -> tuple[list[Any] | None, Names]:
    """Each experiment's matrix, with its channels in the order of the first, and their names."""
    usual, matrices = _names_of(experiments[0]), []
    for tracks, origin in zip(experiments, origins, strict=True):
        if bool(tracks) != bool(experiments[0]):
            raise DataError(f"{origins[0]} and {origin} hold different signals.")
        if not tracks:
            continue
        tracks = _like(experiments[0], tracks, f"{origin} than in {origins[0]}")
        values, own = fields.side_by_side([track.values for track in tracks]), _names_of(tracks)
        if own is not None and usual is not None:
            found, wanted = ([folded(name) for name in names] for names in (own, usual))
            if sorted(found) != sorted(wanted):
                first, other = (", ".join(names[:20]) for names in (usual, own))
                raise DataError(f"{role} is {first} in {origins[0]}, but {other} in {origin}.")
            values = values if found == wanted else values[:, list(map(found.index, wanted))]
        matrices.append(values)
    return matrices or None, usual


def _like(usual: Sequence[Track], tracks: Sequence[Track], where: str) -> Sequence[Track]:
    """The `tracks` in the order of the `usual` ones, whose grids their fields must share."""
    named = {track.field.name: track for track in tracks}
    if sorted(named) == sorted(track.field.name for track in usual) and len(named) == len(tracks):
        tracks = [named[track.field.name] for track in usual]
    for first, track in zip(usual, tracks, strict=False):
        is_field = track.signal.is_field or len(track.field.shape) > 1
        difference = first.field.difference(track.field) if is_field else ""
        if first.signal.mesh != track.signal.mesh:
            difference = "another mesh, or other pieces of it,"
        if difference:
            raise DataError(
                f"{track.field.name!r} has {difference} in {where}, so they do not hold the same "
                "channels in the same order."
            )
    return tracks


def _names_of(tracks: Sequence[Track]) -> Names:
    """The channels' names, or None for the default ones."""
    if sum(len(track.names) for track in tracks) > _MOST_NAMES:
        return None
    counts = Counter(name for track in tracks for name in track.names)
    if not any(counts):
        return None
    names = []
    for track in tracks:
        place = track.signal.place
        parent = place.path.removesuffix(place.name)
        if track.signal.axes and track.signal.channels:
            # Variables along one dimension share its labels.
            parent = f"{place.family}."
        for name in track.names:
            own = name or f"column {track.signal.column}"
            names.append(parent + own if counts[name] > 1 else own)
    for name, times in Counter(names).items():
        if times > 1:
            raise DataError(f"{tracks[0].role} has two channels called {name!r}.")
    return names
