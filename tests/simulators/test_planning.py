"""The planned runs: their holds, their spread, and the envelope."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_plants import explored, lag, stacked

import pyrolpv
from pyrolpv import FitError
from pyrolpv.simulators.pilot import Pace
from pyrolpv.simulators.planner import Planner


def test_a_simulator_that_jumps_to_its_first_input_is_still_learned_exactly():
    def step(box, u):
        box.x, box.is_new = u if box.is_new else 0.8 * box.x + 0.2 * u, False

    engine = pyrolpv.Simulator(
        reset=lambda: SimpleNamespace(x=[0.3], is_new=True),
        step=step,
        state=lambda box: box.x,
        u0=[0.3],
        inputs={"throttle": (0, 1)},
        dt=0.1,
    )
    assert explored(engine).score.x.bfr > 99.99


def test_the_holds_follow_the_plants_speed():
    def mean_hold(pole):
        u = stacked(explored(lag(pole), samples=20_000, error=0.5).data)
        return len(u) / np.count_nonzero(np.diff(u, axis=0))

    assert mean_hold(1 - 1 / 20) == pytest.approx(27, rel=0.25)
    assert mean_hold(1 - 1 / 8) == pytest.approx(11, rel=0.25)


def test_starts_and_parameters_are_spread_and_every_sample_is_inside():
    tank = lag(
        step=lambda x, u, area: x + u / area,
        parameters={"area": (1, 3)},
        envelope={"x1": (10, 20)},
        x0=[15],
    )
    with warnings.catch_warnings(action="ignore"):
        runs = explored(tank, samples=4_000).data.experiments
    x = np.vstack([run.x for run in runs])
    assert 10 <= x.min() < 10.5 < 19.5 < x.max() <= 20
    starts, areas = np.transpose([(run.x[0, 0], run.parameters[0, 0]) for run in runs])
    assert np.histogram2d(starts, areas, 3, [(10, 20), (1, 3)])[0].min() > 0
    assert np.median([len(run) for run in runs]) > 40


def test_steps_are_small_where_the_envelope_asks_but_the_whole_range_is_covered():
    """y answers only to changes of u, as a motor's current does to its frequency."""
    motor = lag(0.9, output=lambda x, u: u - x, envelope={"y1": (-0.3, 0.3)})
    runs = explored(motor, samples=6_000).data.experiments
    assert np.ptp(np.vstack([run.u for run in runs])) > 1.7
    assert np.median([len(run) for run in runs]) > 50


@pytest.mark.parametrize(("peak", "boldness"), [(2.5, 1), (2.0, 2), (1.0, 4), (-4.0, 1.2)])
def test_steps_grow_if_the_first_runs_stay_far_from_the_edge(peak, boldness):
    """The runs start at 1 in an envelope from -5 to 3. At 2.5 they have left it."""
    plant = lag(envelope={"x1": (-5, 3)})._describe()
    planner = Planner.of(plant, Pace(4, 20, np.ones((20, 1, 1))), 5_000, 0)
    run = SimpleNamespace(watched=np.array([[1.0], [peak]]), outside={"x1": 4} if peak > 2 else {})
    assert planner.after([run] * 8, plant.envelope).boldness == pytest.approx(boldness)


def test_an_unstable_plant_is_learned_from_short_runs():
    found = explored(lag(1.1, envelope={"x1": (-1, 1)}), samples=2_000)
    assert found.model.frozen().poles() == pytest.approx([1.1], abs=1e-3)
    with pytest.raises(FitError, match="give an envelope"), np.errstate(all="ignore"):
        explored(lag(1e40))


@pytest.mark.parametrize("suffix", ["mat", "csv"])
def test_a_plan_goes_to_files_and_comes_back(tmp_path, suffix):
    plan = pyrolpv.plan(
        inputs={"valve": (0, 1), "Δf": (10, 50)}, dt=0.5, settling_time=6, samples=3_000,
        parameters={"mass": (1, 2)}, largest_step={"Δf": 5},
    )  # fmt: skip
    assert np.abs(np.diff(plan.u[..., 1])).max() <= 5 + 1e-12
    assert_allclose(
        [plan.u.min(axis=(0, 1)), plan.u.max(axis=(0, 1))], [[0, 10], [1, 50]], 0.1, 0.02
    )
    assert np.histogram(plan.parameters["mass"], 5, (1, 2))[0].min() >= 4
    files = plan.save(tmp_path / f"input.{suffix}")
    assert (files[0].name, len(files)) == (f"input01.{suffix}", 30)
    picks = {"mat": ("u", "parameters"), "csv": (["valve", "Δf"], "mass")}[suffix]
    back = pyrolpv.read(files, y=picks[0], parameters={"mass": picks[1]})
    assert back.dt == 0.5
    assert_allclose([record.y for record in back.experiments], plan.u)
    assert_allclose([r.parameters[0, 0] for r in back.experiments], plan.parameters["mass"])
    assert len(plan.plot().axes) == 2
