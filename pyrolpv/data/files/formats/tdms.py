"""National Instruments' TDMS files: groups of channels, of which a waveform has its own times."""

import mmap
import re
from collections import defaultdict
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np

from pyrolpv.data.files.signals import SECONDS, Place, Signal, from_array
from pyrolpv.errors import DataError, require

#: The seconds from LabVIEW's zero of time, in 1904, to 1970.
_TO_1970 = 2_082_844_800
#: A flag of a segment.
_BIG_ENDIAN = 64


def read(file: BinaryIO, root: Place) -> list[Signal]:
    """Each channel as "group.channel", scaled as the file says."""
    nptdms = require("nptdms", "files", "Reading a TDMS file")
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if not _is_whole(content):
            raise DataError(
                "Its last segment is cut short. Copy it again, or repair it in LabVIEW."
            )
        channels = [c for group in nptdms.TdmsFile.read(file).groups() for c in group.channels()]
        written, signals = _written(content, [channel.path for channel in channels]), []
    for channel in channels:
        place, stated = root.child(channel.group_name).child(channel.name), channel.properties
        signal = from_array(place, channel[:], time_axis=0, unit=str(stated.get("unit_string", "")))
        # npTDMS gives the raw numbers where it does not know a scale.
        is_raw = stated.get("NI_Number_Of_Scales") and stated.get("NI_Scaling_Status") != "scaled"
        if is_raw and not nptdms.scaling.get_scaling(stated, {}, {}):
            signal = Signal(place, problem="has a scale of an unknown kind. Save it scaled")
        unit = SECONDS.get(str(stated.get("wf_xunit_string") or "s").lower())
        if unit and (step := stated.get("wf_increment")):
            times = unit * (stated.get("wf_start_offset", 0.0) + step * np.arange(len(channel)))
            # LabVIEW writes a step of 1 for data that came without any.
            details: dict[str, Any] = {"counts_rows": step == 1}
            if starts := written[channel.path, "start"]:
                details["start"] = _date(starts[0])
            if len(set(written[channel.path, "step"])) > 1:
                details["caution"] = (
                    f"The step of {signal.label} changes between the file's segments, and the last "
                    "one was taken for all. Choose rows of one step, and give dt and time=False."
                )
            signal = signal.timed(times, **details)
        signals.append(signal)
    return signals


def _is_whole(content: mmap.mmap) -> bool:
    """Whether the segments fill the file. npTDMS drops a last one that ends before its data."""
    end = 0
    while len(lead := content[end : end + 28]) == 28:
        end += 28 + int.from_bytes(lead[12:20], "big" if lead[4] & _BIG_ENDIAN else "little")
    return end == len(content)


def _written(content: mmap.mmap, paths: list[str]) -> dict[tuple[str, str], list[bytes]]:
    """Each "step" and "start" of each channel, with its type in front. npTDMS keeps the last."""
    # A step is a double, of type 10, or else a single. A date has the type 68, or "D".
    step = rb"wf_increment(?P<step>\n\0{3}.{8}|\0{3}\n.{8}|.{8})"
    start = rb"wf_start_time(?P<start>(?:D\0{3}|\0{3}D).{16})"
    pattern = re.compile(b"|".join([step, start, *(re.escape(p.encode()) for p in paths)]), re.S)
    written, path = defaultdict(list), ""
    for match in pattern.finditer(content):
        if match.lastgroup:
            written[path, match.lastgroup].append(match[match.lastgroup])
        else:
            path = match[0].decode()
    return written


def _date(stamp: bytes) -> Fraction:
    """Seconds since 1970. A stamp counts 2**-64 s, in the byte order of its type."""
    ticks = int.from_bytes(stamp[4:], "little" if stamp[0] else "big", signed=True)
    return round(Fraction(ticks, 2**64), 9) - _TO_1970
