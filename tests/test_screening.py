"""Faults of sensors are found where they were put, and true dynamics are left alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from pyrolpv import Dataset
from pyrolpv.data.screening import screened

N = 1_500
TIME = np.arange(N)


def levels(shortest=5, longest=50, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, N).repeat(rng.integers(shortest, longest, N))[:N]


def noise(size=0.003, seed=1):
    return size * np.random.default_rng(seed).normal(size=N)


def lag(u, pole=0.95):
    return lfilter([0, 1 - pole], [1, -pole], u)


def delayed(u):
    return np.r_[np.zeros(12), u[:-12]]


def rounded(v, count):
    return np.round(v / count) * count


def with_values(v, rows, values):
    result = v.copy()
    result[rows] = values
    return result


def held(v, ratio, jitter=0):
    """The signal as a slow sensor gives it, and the rows of the updates."""
    updates = np.ceil(np.arange(0, N - 1 - jitter, ratio)).astype(int)
    updates[1:] += np.random.default_rng(2).integers(-jitter, jitter + 1, len(updates) - 1)
    return v[updates].repeat(np.diff(updates, append=N)), updates


def missing(y):
    return np.flatnonzero(np.isnan(y)).tolist()


U = levels()
Y = lag(U) + noise()
PULSES = np.where(TIME % 97 == 40, 2 + np.abs(noise(2)), 0)
INPUTS = {
    "levels": U,
    "levels of one sample": levels(1, 20),
    "white": noise(1, seed=3),
    "heavy tails": np.random.default_rng(0).standard_t(3, N),
    "pulses": PULSES,
    "pulses on noise": PULSES + noise(0.01, seed=3),
    "pulses on levels": PULSES + U,
    "one pulse": 1.0 * (TIME == 700),
    "one step": 1.0 * (TIME >= 700),
    "square wave": np.sign(np.sin(TIME / 20 + 0.1)),
    "regular steps": levels(10, 11),
}
PLANTS = {
    "slow": lambda u: lag(u) + noise(),
    "fast": lambda u: lag(u, 0.1) + noise(),
    "static": lambda u: 2 * u,
    "cubic": lambda u: u**3 + noise(),
    "derivative": lambda u: np.diff(u, prepend=0) * (1 + 0.5 * np.sin(3 * u)) + noise(),
    "dead time": lambda u: delayed(u) + noise(),
    "saturated": lambda u: np.clip(lag(u, 0.5), -0.3, 0.3),
    "encoder": lambda u: rounded(lag(u) + noise(), 0.02),
    "encoder on an integrator": lambda u: rounded(u.cumsum(), 1.3),
}


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("signal", INPUTS)
def test_clean_records_pass_untouched(signal, plant):
    data = Dataset(u=INPUTS[signal], y=PLANTS[plant](INPUTS[signal]))
    assert screened(data) == (data, [])


@pytest.mark.parametrize(
    "y",
    [
        Y + lfilter([1], [1, -0.4], PULSES),
        Y + 3 * 0.05**TIME,
        np.floor(np.repeat([0.2, 0.1, 0.05], N // 3).cumsum()),
        np.random.default_rng(0).poisson(0.05, N),
        np.zeros(N),
    ],
    ids=["unmeasured kicks", "fast start", "encoder at steady speeds", "counts", "constant"],
)
def test_true_events_are_not_faults(y):
    assert screened(Dataset(u=U, y=y))[1] == []


def test_one_wild_sample_in_a_hundred_is_left_out():
    rng = np.random.default_rng(0)
    rows = np.sort(rng.choice(N, N // 100, replace=False))
    errors = rng.uniform(3, 10, len(rows)) * rng.choice([-1, 1], len(rows)) * Y.std()
    y = with_values(Y, rows, Y[rows] + errors)
    data = Dataset(u=U, y=y, y_names="level")
    mended, (note,) = screened(data)
    np.testing.assert_array_equal(mended.y[:, 0], with_values(Y, rows, np.nan))
    np.testing.assert_array_equal(data.y[:, 0], y)
    assert f"level has 15 wild samples, at sample {rows[0]}, sample {rows[1]}" in note


@given(
    first=st.sampled_from([0, 1, 3, 713, N - 4, N - 3]),
    length=st.integers(1, 3),
    value=st.sampled_from([-9999, 1e6, 1e30, 8]),
)
def test_a_burst_of_any_size_is_found_anywhere(first, length, value):
    rows = list(range(first, first + length))
    mended, _ = screened(Dataset(u=U, y=with_values(Y, rows, value)))
    assert missing(mended.y) == rows


@given(
    scales=st.tuples(*[st.sampled_from([-1e-6, 1e-3, -1, 1e8])] * 2),
    offset=st.floats(-1e4, 1e4),
)
def test_units_and_offsets_do_not_matter(scales, offset):
    u = with_values(U, 300, 30)
    y = np.column_stack([with_values(Y, [20, 900, 901], 4), held(Y, 2.5)[0]])
    plain, notes = screened(Dataset(u=u, y=y))
    scaled, same = screened(Dataset(u=scales[0] * (u + offset), y=scales[1] * (y - offset)))
    assert len(notes) == 3
    assert same == notes
    assert missing(scaled.y) == missing(plain.y)


def test_a_long_run_of_a_loggers_code_does_not_hide_other_faults():
    y = with_values(with_values(Y, slice(500, 540), -9999), 900, 5)
    assert missing(screened(Dataset(u=U, y=y))[0].y) == [*range(500, 540), 900]


def test_missing_measurements_are_no_fault_and_hide_none():
    data, gaps = Dataset(u=U, y=Y), np.r_[3:N:17, 600:700]
    for wild in ([], [50, 700]):
        y = with_values(with_values(Y, gaps, np.nan), wild, 4)[:, None]
        mended, notes = screened(data._with([replace(data.experiments[0], y=y)]))
        assert missing(mended.y) == sorted({*gaps, *wild})
        assert len(notes) == bool(wild)


def test_wild_states_are_interpolated_within_their_experiment():
    u = np.random.default_rng(0).normal(size=(400, 21, 1))
    x = lfilter([0, 0.2], [1, -0.8], u, axis=1) * [1, 2]
    spoilt = with_values(x, ([7, 9], [5, 20], [0, 1]), 1e6)
    mended, (note,) = screened(Dataset(x=list(spoilt), u=list(u[:, :20]), y=list(x[:, :20, :1])))
    x[7, 5, 0], x[9, 20, 1] = x[7, [4, 6], 0].mean(), x[9, 19, 1]
    np.testing.assert_allclose([record.x for record in mended.experiments], x)
    assert "sample 5 of experiment 7 in x1, sample 20 of experiment 9 in x2" in note


def test_a_wild_input_is_replaced_if_the_plant_did_not_feel_it():
    mended, (note,) = screened(Dataset(u=with_values(U, 713, 9999), y=Y))
    assert mended.u[713, 0] == pytest.approx(U[[712, 714]].mean())
    assert "input u1 has 1 wild sample, at sample 713" in note


def test_a_wild_input_that_the_plant_felt_is_kept_and_pointed_at():
    u = with_values(U, 713, 9999)
    data = Dataset(u=u, y=lag(u) + noise())
    mended, (note,) = screened(data)
    assert mended is data
    assert "sample 713" in note


def test_bad_rows_of_a_logger_are_mended_in_every_signal():
    rows = [100, 400, 713, 1200]
    u, y = (with_values(v, rows, -9999) for v in (U, Y))
    mended, _ = screened(Dataset(u=u, y=y))
    assert missing(mended.y) == rows
    assert np.abs(mended.u).max() <= 1


@pytest.mark.parametrize(
    ("ratio", "jitter"), [(1.25, 0), (1.5, 0), (2, 0), (2.5, 0), (10, 0), (7.3, 1), (50, 3)]
)
def test_only_the_updates_of_a_slow_sensor_are_kept(ratio, jitter):
    y, updates = held(Y, ratio, jitter)
    mended, (note,) = screened(Dataset(u=U, y=np.column_stack([Y, y])))
    assert np.flatnonzero(~np.isnan(mended.y[:, 1])).tolist() == updates.tolist()
    assert not missing(mended.y[:, 0])
    assert "y2 is held" in note


def test_a_slow_and_coarse_sensor_keeps_the_updates_that_changed_nothing():
    y, updates = held(rounded(Y, 0.05), 5)
    mended, (note,) = screened(Dataset(u=U, y=y))
    assert np.flatnonzero(~np.isnan(mended.y)).tolist() == updates.tolist()
    assert "every 5 samples" in note


def test_a_sensor_that_updates_with_the_input_is_still_slow():
    u = levels(10, 11)
    assert "every 10 samples" in screened(Dataset(u=u, y=held(lag(u), 10)[0]))[1][0]


def test_a_held_state_is_interpolated_without_its_wild_update():
    x, updates = held(with_values(Y, 700, 50), 5)
    mended, notes = screened(Dataset(x=x, u=U))
    good = updates[updates != 700]
    np.testing.assert_allclose(mended.x[:, 0], np.interp(TIME, good, Y[good]))
    assert len(notes) == 2


@pytest.mark.parametrize("signal", "xuy")
@pytest.mark.parametrize(("period", "text"), [(2 * np.pi, "2 * numpy.pi"), (360, "360"), (1, "")])
@pytest.mark.parametrize("turns", [0.2 + 0.7 * Y, (0.02 + 0.01 * Y).cumsum()], ids=["sway", "spin"])
def test_a_wrap_is_named_and_left_alone(signal, period, text, turns):
    data = Dataset(**{"u": U, "y": Y, signal: period * (turns % 1)})
    mended, (note,) = screened(data)
    assert mended is data
    assert f"{signal}1 jumps" in note
    advised = note.split("numpy.unwrap(angle, period=")[1].split(")")[0]
    assert advised == text or float(advised) == pytest.approx(period, rel=0.01)


def test_flicker_across_a_wrap_is_not_wild_but_a_spike_is():
    mended, notes = screened(Dataset(u=U, y=with_values(4 * Y % 360, 713, 9999)))
    assert missing(mended.y) == [713]
    assert "period=360" in notes[0]


def test_transitions_and_tiny_records_pass_through():
    x = with_values(Y, 713, 9999)
    for data in (Dataset.from_transitions(x=x[:-1], x_next=x[1:]), Dataset(u=[1.0], y=[2.0])):
        assert screened(data) == (data, [])


def test_a_state_on_disk_is_not_read(tmp_path):
    np.save(tmp_path / "x.npy", with_values(Y, 5, 9999)[:, None])
    data = Dataset(x=np.load(tmp_path / "x.npy", mmap_mode="r"), u=U, y=with_values(Y, 9, 9999))
    mended, _ = screened(data)
    assert mended.x is data.x
    assert missing(mended.y) == [9]


def test_one_wild_entry_in_a_large_state_is_found():
    x = np.outer(Y, np.linspace(1, 2, 500))
    clean = Dataset(x=x, u=U)
    assert screened(clean) == (clean, [])
    mended, (note,) = screened(Dataset(x=with_values(x, (40, 123), 9999), u=U))
    assert "The state x124 has 1 wild sample, at sample 40" in note
    np.testing.assert_allclose(mended.x, with_values(x, (40, 123), x[[39, 41], 123].mean()))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_real", [True, False])
def test_a_dose_that_a_slow_plant_answers_late_stays_and_an_unanswered_one_goes(is_real, seed):
    basal = levels(30, 100, seed)
    doses = np.where(60 + seed == TIME % 173, 25 + noise(5, seed), 0)
    y = lag(lag(lag(basal + is_real * doses, 0.93), 0.93), 0.93) + noise(0.015, seed + 9)
    data, notes = screened(Dataset(u=basal + doses, y=y))
    assert np.array_equal(data.u[:, 0], basal + doses) == is_real
    assert any("no response" in note for note in notes) != is_real


@pytest.mark.parametrize("is_real", [True, False])
def test_impacts_that_another_output_explains_stay_and_the_same_spikes_elsewhere_go(is_real):
    position = lfilter([0, 0.2], [1, -1.75, 0.95], levels())
    force = 30 * np.maximum(position - np.quantile(position, 0.985), 0)
    force = np.roll(force, 0 if is_real else 211)
    y, large = np.c_[position + noise(), force + noise(seed=2)], force > 0.3 * force.max()
    both, alone = (screened(Dataset(u=U, y=v))[0].y[large, -1] for v in (y, y[:, 1]))
    assert missing(alone)
    assert missing(both) == ([] if is_real else missing(alone))


def test_rows_that_a_logger_spoils_in_all_outputs_do_not_explain_each_other():
    rows = np.arange(100, N, 120)
    y = with_values(np.c_[Y, lag(Y) + noise(seed=2)], rows, 7.0)
    assert [missing(v) for v in screened(Dataset(u=U, y=y))[0].y.T] == [rows.tolist()] * 2
