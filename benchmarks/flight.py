"""The default controller on JSBSim's airliner, at the corners of its envelope. It needs jsbsim."""

import shutil
import tempfile
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from envelope import records
from measuring import header, row, timed

import pyrolpv
from pyrolpv import design
from pyrolpv.data.arrays import Array

FOOT, POUND = 0.3048, 0.45359237
#: Calibrated speed in knots, height in km, and the share of a full load of fuel.
ENVELOPE = (230, 310), (2, 8), (0.1, 1.0)
#: In speed (m/s) and in the flight path (degrees). Each leads into the envelope.
STEPS = 3.0, 1.0
BANDWIDTHS = 0.1, 0.15, 0.2, 0.3


def offline_copy(folder: Path) -> None:
    """The 737 without its remote inputs, which would listen on the network."""
    import jsbsim

    shutil.copytree(Path(jsbsim.get_default_root_dir()) / "aircraft" / "737", folder / "737")
    description = ElementTree.parse(folder / "737" / "737.xml")
    description.getroot()[:] = [part for part in description.getroot() if part.tag != "input"]
    description.write(folder / "737" / "737.xml")


class Flight:
    """From a trim in level flight, with the wings held level and no fuel burnt."""

    def __init__(self, folder: Path, knots: float, height: float, fuel: float) -> None:
        import jsbsim

        jsbsim.FGJSBBase().debug_lvl = 0
        self.model = jsbsim.FGFDMExec(None)
        self.model.set_aircraft_path(str(folder))
        self.model.load_model("737")
        tanks = enumerate(fuel * np.array([10_000, 10_000, 14_000]))
        self._set({f"propulsion/tank[{i}]/contents-lbs": pounds for i, pounds in tanks})
        self._set({"ic/h-sl-ft": 1000 * height / FOOT, "ic/vc-kts": knots, "ic/gamma-deg": 0})
        self._set({"gear/gear-cmd-norm": 0, "gear/gear-pos-norm": 0})
        self.model.run_ic()
        self._set({"propulsion/set-running": -1, "propulsion/fuel_freeze": 1})
        self.model.run()
        self._set({"simulation/do_simple_trim": 1})
        self.trim = self._get("fcs/throttle-cmd-norm[0]", "fcs/pitch-trim-cmd-norm")
        self.parameters = {"mass": self.model["inertia/weight-lbs"] * POUND / 1000}

    def outputs(self) -> Array:
        """Speed in m/s, flight path in degrees, pitch rate in degrees a second, height in km."""
        speed, pitch, attack = self._get(
            "velocities/vt-fps", "attitude/theta-deg", "aero/alpha-deg"
        )
        rate, height = self._get("velocities/q-rad_sec", "position/h-sl-ft")
        return np.array([speed * FOOT, pitch - attack, np.degrees(rate), height * FOOT / 1000])

    def fly(self, u: Array, seconds: float) -> None:
        self._set({f"fcs/throttle-cmd-norm[{engine}]": u[0] for engine in range(2)})
        self._set({"fcs/elevator-cmd-norm": u[1] - self.trim[1]})
        self._set({"fcs/aileron-cmd-norm": -self.model["attitude/phi-rad"]})
        for _ in range(round(seconds / self.model.get_delta_t())):
            self.model.run()

    def _get(self, *names: str) -> Array:
        return np.array([self.model[name] for name in names])

    def _set(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            self.model[name] = value


def followed(folder: Path, controller: design.Controller) -> tuple[float, float]:
    """The worst lag and overshoot in %, of a step in each reference from each corner."""
    dt, lags, overshoots = controller.form.dt, [], [0.0]
    for corner, channel in product(product(*ENVELOPE), range(2)):
        flight, inward = Flight(folder, *corner), corner[channel] == ENVELOPE[channel][0]
        loop = controller.start(u=flight.trim, y=flight.outputs(), parameters=flight.parameters)
        step, errors = STEPS[channel] * (1 if inward else -1), []
        reference = flight.outputs()[:2] + step * np.eye(2)[channel]
        for _ in range(round(12 / controller.bandwidth / dt)):
            y = flight.outputs()
            errors.append((y[channel] - reference[channel]) / step)
            flight.fly(loop.step(reference=reference, y=y, parameters=flight.parameters), dt)
        lags.append(controller.bandwidth * dt * np.abs(errors).sum())
        overshoots.append(100 * max(errors))
    return max(lags), max(overshoots)


def main(folder: Path, seeds: range) -> None:
    data = records(dict(np.load(folder / "envelope" / "airliner.npz")))
    options = dict(outputs=["V", "gamma"], limits=[(0, 1), (-1, 1)], progress=False)
    fits = [timed(pyrolpv.fit, data, seed=seed, progress=False) for seed in seeds]
    header(["Bandwidth", "Scheduled on", "Lag, overshoot", "Time over the fit's"])
    with tempfile.TemporaryDirectory() as aircraft:
        offline_copy(Path(aircraft))
        for bandwidth in BANDWIDTHS:
            cells = []
            for model, fit_time in fits:
                found, seconds = timed(
                    design.output_feedback, model, data, bandwidth=bandwidth, **options
                )
                figures = "{:.2f}, {:.1f}%".format(*followed(Path(aircraft), found))
                signals = " ".join(found.form.along) or "the Jacobian"
                cells.append([signals, figures, f"{seconds / fit_time:.2f}"])
            row(bandwidth, *map(" / ".join, zip(*cells, strict=True)))
