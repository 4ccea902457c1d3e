"""Saved observers and controllers in Octave, against Python."""

import json
from pathlib import Path

import numpy as np
import pytest
from designs import KINDS, TUNED, closed, controller_of

import pyrolpv

pytestmark = pytest.mark.filterwarnings("ignore::pyrolpv.DataWarning")
FIXTURES = Path(__file__).parent / "fixtures"
LOAD = "c = pyrolpv.load_model(file);\n"
REPLAY = """
    loop = pyrolpv.loop_start(c, u0, y(1, :));
    for k = 1:size(y, 1)
        [r.u(k, :), loop] = pyrolpv.loop_step(c, loop, references(k, :), y(k, :), d(k, :));
    end
"""


def record(controller):
    """References, measurements with gaps, and the inputs that Python gave."""
    model, rng, seen = controller.form.model, np.random.default_rng(0), []
    point = pyrolpv.analysis.equilibrium(model, np.zeros(model.n_inputs))
    size = 2 if np.isfinite(controller.bound) else 0.05
    references = (point.y[: len(controller.outputs)] + np.array([[size], [-size]])).repeat(
        20, axis=0
    )
    d = 0.1 * rng.normal(size=(40, len(controller.disturbances)))
    d[0] = 0

    def spoil(k, y):
        # A spike, and then a sensor that is knocked for good.
        y = y + controller.observer.y_spread * (100 * (k == 12) + (k > 30))
        seen.append(np.where(k * (rng.random(len(y)) < 0.1), np.nan, y))
        return seen[-1]

    u, _ = closed(model, controller.start(u=point.u, y=point.y), point.z, references, spoil, d)
    return {"references": references, "y": np.array(seen), "u0": point.u, "d": d}, u


@pytest.mark.parametrize("kind", [*KINDS, *TUNED])
def test_the_loop_and_the_observer_are_pythons(bare, tmp_path, kind, assert_close):
    controller = controller_of(kind)
    inputs, u = record(controller)
    code = """
        o = pyrolpv.load_model(other);
        [first, tracker] = pyrolpv.observe(o, r.u(1:9, :), y(1:9, :));
        r.z = [first; pyrolpv.observe(o, r.u(10:end, :), y(10:end, :), tracker)];
        r.passed = pyrolpv.selftest(c) && pyrolpv.selftest(o);
        save('-v7', copy, 'c');
    """
    files = {"file": controller.save(tmp_path / "c"), "copy": tmp_path / "copy.mat"}
    r = bare(
        LOAD + REPLAY + code, other=controller.observer.save(tmp_path / "o"), **files, **inputs
    )
    assert_close(r.u, u)
    assert_close(r.z, controller.observer.run(u, inputs["y"]).z)
    assert r.passed, r.printed
    assert (
        pyrolpv.load(files["copy"]).save(tmp_path / "b").read_bytes() == files["file"].read_bytes()
    )


@pytest.mark.parametrize("opening", ["pyrolpv.load_model", "load"])
@pytest.mark.parametrize("version", [2, 3])
def test_both_read_the_released_files(bare, assert_close, version, opening):
    stored = json.loads((FIXTURES / ("loops.json" if version == 2 else "v3.json")).read_text())
    stored = {k: np.array(v, dtype=float) for k, v in stored.get("loop", stored).items()}
    u, z, y = stored.pop("u"), stored.pop("z"), stored["y"]
    d = stored.setdefault("d", np.empty((len(u), 0)))
    file, other = (FIXTURES / f"v{version}_{kind}.mat" for kind in ("controller", "observer"))
    loop = pyrolpv.load(file).start(u=stored["u0"], y=y[0])
    rows = zip(stored["references"], y, d, strict=True)
    assert_close(np.array([loop.step(reference=r, y=v, disturbances=w) for r, v, w in rows]), u)
    assert_close(pyrolpv.load(other).run(u, y).z, z)
    code = f"c = {opening}(file); {REPLAY} r.z = pyrolpv.observe({opening}(other), r.u, y);"
    r = bare(code, file=file, other=other, **stored)
    assert_close(r.u, u)
    assert_close(r.z, z)


def test_a_controller_of_version_2_saved_again_still_believes_every_measurement(tmp_path):
    again = pyrolpv.load(pyrolpv.load(FIXTURES / "v2_controller.mat").save(tmp_path / "c"))
    model = again.form.model
    y = np.zeros((30, model.n_outputs)) + 20 * (np.arange(30) == 20)[:, None]
    assert not again.observer.start()._filtered(np.zeros((30, model.n_inputs)), y).wild.any()
    assert not (again.F.any() or again.looks_ahead or again.observer.load_noise.any())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("c.sensor_noise = 0", "sensor_noise must be positive"),
        ("c.process_noise(1) = -1", "process_noise must be symmetric"),
        ("c.K(:, :, 2) = []", "K is 5 x 5, but must be 5 x 5 x 2"),
        ("c.F(:, 1, :) = []", "F is 5 x 2 x 2, but must be 5 x 3 x 2"),
        ("c.disturbances = {'y1'}", "disturbances must be distinct inputs"),
        ("c.bound = NaN", "bound holds NaN"),
        ("c.load_noise = -1", "load_noise must not be negative"),
        ("c.y_spread = NaN", "y_spread must be positive"),
        ("c.limits(1) = NaN", "limits holds NaN"),
        ("c.limits = [1, 0]", "limits has a lower bound above"),
        ("c.velocity.y_names = {'x1'}", "velocity.y_names must be outputs"),
        ("c.velocity.p_offset = NaN", "velocity.p_offset holds NaN"),
        ("c = rmfield(c, 'correction')", "correction is missing"),
    ],
)
def test_both_refuse_an_inconsistent_controller(bare, tmp_path, edit, message):
    file = controller_of("single").save(tmp_path / "c")
    bare(f"{LOAD}{edit}; save('-v7', file, '-struct', 'c');", file=file)
    with pytest.raises(pyrolpv.ModelFileError, match=message):
        pyrolpv.load(file)
    assert message in bare.error(LOAD, file=file)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("pyrolpv.simulate(c, 0)", "not the controller: pass its field model"),
        ("pyrolpv.observe(c.model, 0, 0)", "must be a saved observer or controller"),
        ("pyrolpv.observe(c, [0; 0], 0)", "the same number"),
        ("[u, l] = pyrolpv.loop_step(c, pyrolpv.loop_start(c, 0, 0), 0, 0, 1)", "no disturbances"),
        ("pyrolpv.loop_start(c, 1, 0)", "outside the limits"),
        ("u = pyrolpv.loop_step(c, pyrolpv.loop_start(c, 0, 0), 0, 0)", "and keep it"),
        ("[u, l] = pyrolpv.loop_step(c, pyrolpv.loop_start(c, 0, 0), NaN, 0)", "reference has NaN"),
    ],
)
def test_refusals(bare, tmp_path, call, message):
    assert message in bare.error(
        f"{LOAD}{call};", file=controller_of("single").save(tmp_path / "c")
    )
