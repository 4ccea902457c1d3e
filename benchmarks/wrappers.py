"""Other people's simulators, each as an object that can be made, stepped and read."""

import os
import shutil
import tempfile
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from pyrolpv.data.arrays import Array

FOOT, TONNES_A_POUND = 0.3048, 0.45359e-3


@cache
def _hangar() -> tempfile.TemporaryDirectory:
    """A copy of JSBSim's 737 without its <input> elements, which would listen on network ports."""
    import jsbsim

    folder = tempfile.TemporaryDirectory()
    source = Path(jsbsim.get_default_root_dir(), "aircraft", "737")
    file = shutil.copytree(source, Path(folder.name, "737")) / "737.xml"
    tree = ElementTree.parse(file)
    tree.getroot()[:] = [element for element in tree.getroot() if element.tag != "input"]
    tree.write(file)
    return folder


class Airliner:
    """JSBSim's 737 with its wings held level, trimmed at `kcas` knots, `h` km and `mass` tonnes."""

    dt = 0.2
    x_names, y_names = ("V", "alpha", "theta", "q", "h", "N2"), ("V", "gamma", "q", "h")
    _EMPTY, _TANKS = 83_000, np.array([10_000, 10_000, 14_000])

    def __init__(self, kcas: float, h: float, mass: float) -> None:
        import jsbsim

        jsbsim.FGJSBBase().debug_lvl = 0
        self.sim = jsbsim.FGFDMExec(None)
        self.sim.set_aircraft_path(_hangar().name)
        self.sim.load_model("737")
        fuel = self._TANKS * (mass / TONNES_A_POUND - self._EMPTY) / self._TANKS.sum()
        self._set({f"propulsion/tank[{i}]/contents-lbs": pounds for i, pounds in enumerate(fuel)})
        self._set({"ic/h-sl-ft": 1e3 * h / FOOT, "ic/vc-kts": kcas, "ic/gamma-deg": 0})
        self._set({"gear/gear-cmd-norm": 0, "gear/gear-pos-norm": 0})
        self.sim.run_ic()
        self._set({"propulsion/set-running": -1, "propulsion/fuel_freeze": 1})
        self.sim.run()
        self._set({"simulation/do_simple_trim": 1})

    def _set(self, properties: dict[str, float]) -> None:
        for name, value in properties.items():
            self.sim[name] = value

    def trim(self) -> list[float]:
        return [self.sim["fcs/throttle-cmd-norm[0]"], self.sim["fcs/pitch-trim-cmd-norm"]]

    def kcas(self) -> float:
        return self.sim["velocities/vc-kts"]

    def state(self) -> Array:
        names = (
            "velocities/vt-fps", "aero/alpha-deg", "attitude/theta-deg", "velocities/q-rad_sec",
            "position/h-sl-ft", "propulsion/engine[0]/n2",
        )  # fmt: skip
        return np.multiply([self.sim[n] for n in names], [FOOT, 1, 1, 180 / np.pi, FOOT / 1e3, 1])

    def output(self) -> list[float]:
        speed, alpha, theta, q, h, _ = self.state()
        return [speed, theta - alpha, q, h]

    def step(self, u: Array) -> None:
        self._set({f"fcs/throttle-cmd-norm[{engine}]": u[0] for engine in (0, 1)})
        self.sim["fcs/elevator-cmd-norm"] = u[1] - self.sim["fcs/pitch-trim-cmd-norm"]
        self.sim["fcs/aileron-cmd-norm"] = -self.sim["attitude/phi-rad"]
        for _ in range(round(self.dt / self.sim.get_delta_t())):
            self.sim.run()


class Drive:
    """gym-electric-motor's induction motor on a fan, at standstill. Its voltage follows V/f."""

    dt, x_names, y_names = 4e-3, ("speed", "i_d", "i_q", "psi_d", "psi_q"), ("speed", "current")
    _PERIOD, _PHASES = 2.5e-4, np.exp(-2j * np.pi / 3 * np.arange(3))

    def __init__(self) -> None:
        import gym_electric_motor as gem

        fan = gem.physical_systems.PolynomialStaticLoad(dict(a=0, b=2e-3, c=6e-5, j_load=4e-3))
        options = dict(load=fan, tau=self._PERIOD, constraints=(), visualization=())
        self.motor = gem.make("Cont-SC-SCIM-v0", **options).unwrapped.physical_system
        self.motor.reset()
        self.field = 1 + 0j

    def state(self) -> list[float]:
        """The currents and the fluxes turn with the stator's voltage."""
        speed, *pairs = self.motor._ode_solver.y[:5]
        return [speed, *(np.array(pairs).view(complex) / self.field).view(float)]

    def output(self) -> list[float]:
        speed, i_d, i_q, *_ = self.state()
        return [speed, np.hypot(i_d, i_q)]

    def step(self, u: Array) -> None:
        boost, hertz = u
        half_turn = np.exp(1j * np.pi * hertz * self._PERIOD)
        for _ in range(round(self.dt / self._PERIOD)):
            volts = boost * (12 + 2.8 * hertz) * self.field * half_turn * self._PHASES
            self.motor.simulate(volts.real / 210)
            self.field *= half_turn**2


class Battery:
    """PyBaMM's cell as in `make_large.py`, at rest with that share of its 5 Ah."""

    dt, _CURRENT = 10.0, "Current function [A]"

    def __init__(self, charge: float) -> None:
        os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
        import pybamm

        values = pybamm.ParameterValues("Chen2020")
        values.update({"Upper voltage cut-off [V]": 4.8, "Lower voltage cut-off [V]": 2.0})
        values.set_initial_state(charge)
        values[self._CURRENT] = "[input]"
        points = {"x_n": 10, "x_s": 5, "x_p": 10, "r_n": 10, "r_p": 10}
        self.cell = pybamm.Simulation(
            pybamm.lithium_ion.DFN(), parameter_values=values, var_pts=points
        )
        self.left, self.now = charge, self._solved(0.0, None)
        self.ahead = 0.0, self.now

    def _solved(self, current: float, start: object) -> object:
        inputs = {self._CURRENT: current}
        return self.cell.step(self.dt, inputs=inputs, save=False, starting_solution=start)

    def _next(self, u: Array) -> object:
        """The step from now, which gives the voltage under the new current too."""
        if self.ahead[0] != u[0] or self.ahead[1] is self.now:
            self.ahead = u[0], self._solved(u[0], self.now)
        return self.ahead[1]

    def charge(self) -> float:
        return self.left

    def state(self) -> Array:
        fields = "Negative particle", "Positive particle", "Electrolyte"
        found = (self.now[f"{name} concentration [mol.m-3]"].entries[..., -1] for name in fields)
        return np.concatenate([field.ravel() for field in found])

    def output(self, u: Array) -> float:
        return self._next(u)["Voltage [V]"].entries[0]

    def step(self, u: Array) -> None:
        self.now, self.left = self._next(u), self.left - u[0] * self.dt / (5 * 3600)
