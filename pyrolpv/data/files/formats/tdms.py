"""National Instruments' TDMS files: groups of channels, of which a waveform has its own times."""

import mmap
import re
from collections import defaultdict
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np

from pyrolpv.data.files.signals import SECONDS, Place, Signal, from_array
from pyrolpv.errors import DataError, require


def read(file: BinaryIO, root: Place) -> list[Signal]:
    """Each channel as "group.channel", scaled as the file says."""
    content = require("nptdms", "files", "Reading a TDMS file").TdmsFile.read(file)
    if content.file_status.incomplete_final_segment:
        raise DataError("Its last segment is cut short. Copy it again, or repair it in LabVIEW.")
    channels = [channel for group in content.groups() for channel in group.channels()]
    starts = [c.properties["wf_start_time"] for c in channels if "wf_start_time" in c.properties]
    changing, signals = _changing(file, [channel.path for channel in channels]), []
    for channel in channels:
        place, stated = root.child(channel.group_name).child(channel.name), channel.properties
        signal = from_array(place, channel[:], time_axis=0, unit=str(stated.get("unit_string", "")))
        unit = SECONDS.get(str(stated.get("wf_xunit_string") or "s").lower())
        if unit and (step := stated.get("wf_increment")):
            times = unit * (stated.get("wf_start_offset", 0.0) + step * np.arange(len(channel)))
            if "wf_start_time" in stated:
                times += (stated["wf_start_time"] - min(starts)) / np.timedelta64(1, "s")
            # LabVIEW writes a step of 1 for data that came without any.
            details: dict[str, Any] = {"counts_rows": step == 1}
            if "wf_start_time" in stated:
                details["start"] = Fraction(int(min(starts).astype("M8[us]").astype(int)), 10**6)
            if channel.path in changing:
                details["caution"] = (
                    f"The step of {signal.label} changes between the file's segments, and the last "
                    "one was taken for all. Choose rows of one step, and give dt and time=False."
                )
            signal = signal.timed(times, **details)
        signals.append(signal)
    return signals


def _changing(file: BinaryIO, paths: list[str]) -> set[str]:
    """The channels whose step is written with several values, of which npTDMS keeps the last."""
    names = [re.escape(path.encode()) for path in paths]
    pattern = re.compile(b"|".join([rb"wf_increment(.{12})", *names]), re.S)
    steps, path = defaultdict(set), ""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for found, step in [(match[0], match[1]) for match in pattern.finditer(content)]:
            if step is None:
                path = found.decode()
            else:
                # After the four bytes of its type, a double has eight and a single four.
                steps[path].add(step if 10 in step[:4] else step[:8])
    return {path for path, found in steps.items() if len(found) > 1}
