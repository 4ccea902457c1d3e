"""Data that cannot identify the plant gets a warning, and data that can gets none."""

import numpy as np
import pytest
from records import findings
from scipy import signal

import pyrolpv
from pyrolpv import Dataset, FitWarning
from pyrolpv.training.excitation import cautions
from pyrolpv.training.fitting import task_for

K = np.arange(700)
NOISE = np.random.default_rng(0).normal(size=(3, 700))
STEPS = np.random.default_rng(1).choice([-1.0, 1.0], 70).repeat(10)
LINEAR = dict(order=2, n_scheduling=0, progress=False)


def plant(u):
    """Of order 2, with a gain of 0.75."""
    return signal.lfilter([0, 0.1, 0.05], [1, -1.5, 0.7], u)


def states(u):
    return np.c_[plant(u), signal.lfilter([0, 1], [1, -1.5, 0.7], u)]


def sines(*rates):
    return sum(np.sin(rate * K + i * i) for i, rate in enumerate(rates))


def said(lags=None, order=2, **signals):
    return " ".join(cautions(task_for(Dataset(**signals), lags=lags, order=order)))


POOR = {
    "a sine": (sines(0.3), "1 sine"),
    "half a period": (sines(0.005), "1 sine"),
    "a measured sine": (5 + sines(0.3) + 0.04 * NOISE[0], "1 sine"),
    "a rounded sine": (sines(0.1).round(1), "1 sine"),
    "a ramp": (K / 700, "not rich enough"),
    "a late step": (1.0 * (K > 694), "only in the last 5 samples"),
}
GOOD = {
    "steps": STEPS,
    "three sines": sines(0.1, 0.3, 0.8),
    "a sine with dither": sines(0.3) + 0.2 * NOISE[0],
    "a square wave": np.sign(sines(0.1)),
    "a chirp": signal.chirp(K, 0.001, 700, 0.2),
    "smooth noise": signal.lfilter(*signal.butter(4, 0.02), NOISE[0]),
    "one step": 1.0 * (K >= 30),
    "a pulse": 1.0 * ((K > 40) & (K < 60)),
    "a start-up and small steps": 50 * (K > 2) + STEPS,
}


@pytest.mark.parametrize("name", POOR)
def test_poor_inputs(name):
    u, message = POOR[name]
    assert message in said(6, u=u, y=plant(u))
    assert message in said(u=u[100:], x=states(u)[100:])
    assert "input u2" in said(6, u=np.c_[STEPS, u], y=plant(u + STEPS))


@pytest.mark.parametrize("name", GOOD)
def test_good_inputs(name):
    u = GOOD[name]
    assert said(10, u=u, y=plant(u)) == said(u=u, x=states(u)) == ""


def test_a_sine_for_each_experiment_and_runs_at_several_levels_are_enough():
    u = [sines(rate)[:, None] for rate in (0.1, 0.3, 0.8)]
    assert said(6, u=u, y=[plant(each.ravel())[:, None] for each in u]) == ""
    u = [u[0], NOISE[0, :200, None]]
    assert said(6, u=u, y=[plant(each.ravel())[:, None] for each in u]) == ""
    u = [np.full((400, 1), level) for level in (1.0, 2.0, -1.0)]
    assert said(u=u, x=[states(each.ravel()) for each in u]) == ""
    assert "never changes within" in said(4, u=u, y=[plant(each.ravel())[:, None] for each in u])


def test_a_hidden_step_in_a_short_record():
    u = 1.0 * (K[:35] >= 5)
    assert "last changes at sample 5" in said(10, u=u, y=plant(u))


def test_inputs_that_move_together_or_come_from_feedback():
    u = np.c_[STEPS, 2 * STEPS + 0.01 * NOISE[0]]
    assert "u2 moves together with u1" in said(6, u=u, y=plant(STEPS))
    for dither, message in ((0, "linear function of the state"), (0.3, "")):
        x, u = np.zeros((701, 2)), np.zeros(700)
        for k in K:
            u[k] = -0.4 * x[k, 0] + dither * NOISE[2, k]
            x[k + 1] = [[0.8, 0.2], [-0.3, 0.7]] @ x[k] + [0, u[k]] + NOISE[:2, k]
        x, u = x.round(3), u.round(3)
        assert message in said(u=u, x=x)
        assert bool(message) == bool(said(u=u, x=x))


def test_two_sines_give_a_wrong_gain_and_a_warning():
    u = sines(0.3, 0.8)
    data = Dataset(u=u[100:], y=plant(u)[100:] + 0.02 * NOISE[0, 100:])
    with pytest.warns(FitWarning, match="no more than 2 sines") as seen:
        model = pyrolpv.fit(data, lags=6, **LINEAR)
    assert model.score(data).y.bfr > 95
    assert abs(model.frozen().dcgain() - 0.75) > 0.1
    assert (seen[0].filename, findings(model)) == (__file__, [str(seen[0].message)])


@pytest.mark.filterwarnings("error::pyrolpv.FitWarning")
def test_an_early_step():
    def data(at, poles=(1, -1.85, 0.855)):
        u = 50.0 * (K[:300] >= at)
        y = signal.lfilter([0, 0.4 * sum(poles), 0.4 * sum(poles)], poles, u)
        return Dataset(u=u, y=21 + y + 0.1 * NOISE[0, :300])

    fast = 1, -1.2, 0.4
    for at in (5, 11):
        with pytest.warns(FitWarning, match=f"at sample {at}, .* use lags={at // 2} or fewer"):
            assert len(findings(pyrolpv.fit(data(at, fast), lags=10, **LINEAR))) == 1
    # Seven samples at rest do not show that a slow plant rests, and its gain may be 25% off.
    with pytest.warns(FitWarning, match="at sample 11, .* at rest before a step[.]"):
        pyrolpv.fit(data(11), **LINEAR)
    for record, lags in ((data(30), 10), (data(11, fast), 5), (data(11, fast), None)):
        model = pyrolpv.fit(record, lags=lags, **LINEAR)
        assert model.frozen().dcgain() == pytest.approx(0.8, abs=0.03)
