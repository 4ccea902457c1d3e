"""The starts and scales of TDMS channels."""

import nptdms
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyrolpv
from pyrolpv import DataError

K = np.arange(200.0)


def waveform(name, start, values=K, step=1e-6):
    stated = {"wf_start_time": np.datetime64(start, "us"), "wf_increment": step}
    return nptdms.ChannelObject("rig", name, values, stated)


def saved(folder, *segments):
    with nptdms.TdmsWriter(folder / "a.tdms") as file:
        for channels in segments:
            file.write_segment(channels)
    return folder / "a.tdms"


def test_a_channel_without_a_date_leaves_the_others_their_digits(tmp_path):
    days = {"u": "2030-01-01", "y": "2030-01-01", "made_up": "1904-01-01"}
    path = saved(tmp_path, [waveform(name, day) for name, day in days.items()])
    assert pyrolpv.read(path, u="u", y="y").dt == pyrolpv.read(path, y="made_up").dt == 1e-6
    with pytest.raises(DataError, match="logged at different times"):
        pyrolpv.read(path, u="made_up", y="y")


def test_a_channel_starts_with_its_first_segment(tmp_path):
    first = [waveform("u", "2030-01-01", K, 0.1), waveform("y", "2030-01-01", K[:100], 0.1)]
    path = saved(tmp_path, first, [waveform("y", "2030-01-01T00:00:10", K[100:], 0.1)])
    data = pyrolpv.read(path, u="u", y="y", resample=True, dt=0.1)
    assert_allclose(np.c_[data.u, data.y].T, [K, K], atol=1e-9)


def test_a_scale_is_applied_or_refused(tmp_path):
    def scaled(name, kind, status="unscaled"):
        stated = {"NI_Number_Of_Scales": 1, "NI_Scaling_Status": status}
        scale = {"Scale_Type": kind, "Linear_Slope": 2.0, "Linear_Y_Intercept": 1.0}
        stated |= {f"NI_Scale[0]_{key}": value for key, value in scale.items()}
        return nptdms.ChannelObject("rig", name, K, stated)

    channels = [scaled("a", "Linear"), scaled("b", "Other", "scaled"), scaled("c", "Other")]
    path = saved(tmp_path, channels)
    assert_array_equal(pyrolpv.read(path, y=["a", "b"]).y.T, [2 * K + 1, K])
    with pytest.raises(DataError, match="scale of an unknown kind"):
        pyrolpv.read(path, y="c")


def test_a_file_that_ends_anywhere_in_a_segment_is_refused(tmp_path):
    segment = [waveform("y", "2030-01-01", K[:4])]
    size = saved(tmp_path, segment).stat().st_size
    whole = (path := saved(tmp_path, segment, segment)).read_bytes()
    for end in set(range(4, len(whole), 7)) - {size}:
        path.write_bytes(whole[:end])
        with pytest.raises(DataError, match="cut short"):
            pyrolpv.read(path, y="y")
