"""Simulate the large plants that come from other people's packages.

    python benchmarks/make_large.py FOLDER [--seed N]

It writes a file for each plant to FOLDER/large, and does not need pyrolpv.
docs/benchmarks.md says what to install.
"""

import argparse
import os
import warnings
from collections.abc import Callable
from itertools import accumulate
from pathlib import Path

import numpy as np

Run = tuple[np.ndarray, np.ndarray, np.ndarray]
Plant = Callable[[np.random.Generator], Run]


def burgers(rng: np.random.Generator) -> Run:
    """150 steps of controlgym's periodic Burgers equation, from one of its own random starts."""
    from controlgym import make

    plant = make(
        "burgers",
        n_steps=150,
        n_state=128,
        diffusivity_constant=0.01,
        sample_time=1 / 16,
        integration_time=1 / 256,
        n_action=2,
        control_sup_width=0.3,
        n_observation=2,
        process_noise_cov=0.0,
        sensor_noise_cov=1e-20,
        seed=int(rng.integers(2**31)),
    )
    levels = rng.uniform(-1, 1, (2, 50))
    u = np.column_stack([row.repeat(rng.integers(3, 25, 50))[:150] for row in levels])
    x = [plant.reset()[1]["state"]]
    x += [plant.step(force)[-1]["state"] for force in u]
    return np.array(x), u, np.array(x[:-1]) @ plant.C.T


def battery(rng: np.random.Generator) -> Run:
    """300 steps of 10 s of PyBaMM's Doyle-Fuller-Newman cell, from rest."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    start = charge = rng.uniform(0.25, 0.85)
    current: list[float] = []
    while len(current) < 300:
        level, count = rng.uniform(-7, 9), rng.integers(2, 25)
        # The cell holds about 5 Ah.
        after = charge - level * count * 10 / (5 * 3600)
        if 0.12 < after < 0.9:
            current, charge = current + [level] * count, after

    values = pybamm.ParameterValues("Chen2020")
    values.update({"Upper voltage cut-off [V]": 4.8, "Lower voltage cut-off [V]": 2.0})
    values.set_initial_state(start)
    values["Current function [A]"] = "[input]"
    points = {"x_n": 10, "x_s": 5, "x_p": 10, "r_n": 10, "r_p": 10}
    cell = pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=values, var_pts=points)
    fields = "Negative particle", "Positive particle", "Electrolyte"
    x, y = [], []
    for level in current[:300]:
        step = cell.step(10, inputs={"Current function [A]": level}, save=False)
        entries = (step[f"{name} concentration [mol.m-3]"].entries[..., 0] for name in fields)
        x.append(np.concatenate([field.ravel() for field in entries]))
        y.append(step["Voltage [V]"].entries[:1])
    return np.array(x), np.array(current[:300])[:, None], np.array(y)


class Arm:
    """A hanging, tapered rod of 24 links in MuJoCo. y is its tip's position.

    Each half is bent about two axes, by the same torque on all of its hinges.
    """

    dt = 0.02

    def __init__(self) -> None:
        import mujoco

        spec = mujoco.MjSpec()
        spec.option.timestep = 1e-3
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
        link, down = spec.worldbody, np.array([0, 0, -0.025])
        for index, radius in enumerate(np.linspace(0.02, 0.012, 24)):
            link = link.add_body(pos=down * (index > 0))
            shape = mujoco.mjtGeom.mjGEOM_CYLINDER
            link.add_geom(type=shape, size=[radius, 0, 0], fromto=[0, 0, 0, *down])
            stiffness = 3 * (radius / 0.02) ** 4
            for axis in np.eye(2, 3):
                link.add_joint(axis=axis, stiffness=stiffness, damping=0.08 * stiffness)
        link.add_site(pos=down)
        self.mujoco, self.model = mujoco, spec.compile()
        self.now = mujoco.MjData(self.model)
        self.to_torques = np.kron(np.diag([0.45, 0.13]), np.tile(np.eye(2), (12, 1)))

    def output(self, x: np.ndarray) -> np.ndarray:
        self.now.qpos, self.now.qvel = np.split(x, 2)
        self.mujoco.mj_kinematics(self.model, self.now)
        return self.now.site_xpos[0].copy()

    def step(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        self.now.qpos, self.now.qvel = np.split(x, 2)
        self.now.qfrc_applied = self.to_torques @ u
        self.mujoco.mj_step(self.model, self.now, nstep=20)
        return np.concatenate([self.now.qpos, self.now.qvel])

    def states(self, u: np.ndarray) -> np.ndarray:
        """From rest, a row for each row of u."""
        return np.array(list(accumulate(u[:-1], self.step, initial=np.zeros(96))))


def soft_arm(rng: np.random.Generator) -> Run:
    """400 steps of the `Arm`."""
    arm, levels = Arm(), rng.uniform(-1, 1, (4, 80))
    u = np.column_stack([row.repeat(rng.integers(5, 41, 80))[:400] for row in levels])
    x = arm.states(u)
    return x, u, np.array([arm.output(state) for state in x])


def main(purpose: str, plants: list[tuple[Plant, int, float]]) -> None:
    """Write so many runs of each plant, with its sample time."""
    parser = argparse.ArgumentParser(description=purpose.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    (options.folder / "large").mkdir(parents=True, exist_ok=True)
    for plant, count, dt in plants:
        path = options.folder / "large" / f"{plant.__name__}.npz"
        if path.exists():
            print(f"{path} is there already, and stays as it is.")
            continue
        rng = np.random.default_rng(options.seed)
        # controlgym turns every later warning into an error.
        with warnings.catch_warnings():
            x, u, y = map(np.array, zip(*(plant(rng) for _ in range(count)), strict=True))
        np.savez_compressed(path, x=x, u=u, y=y, dt=dt)
        print(f"{path}: x {x.shape}, u {u.shape}, y {y.shape}")


if __name__ == "__main__":
    main(__doc__, [(burgers, 30, 1 / 16), (battery, 16, 10.0), (soft_arm, 25, 0.02)])
