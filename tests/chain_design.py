"""How well a model of the chain serves analysis and design, measured on the true plant."""

import numpy as np
import textbook

import pyrolpv
from pyrolpv import analysis, design
from pyrolpv.data.arrays import Array
from pyrolpv.plants import Chain

FORCES = (0.5, 1.0, 2.0)  # N
OMEGA = np.linspace(0, 3, 61)  # rad/s
TARGETS = (0.3, 0.9, 0.5)  # m
HOLD, BAND, TIME_SCALE = 20.0, 0.01, 0.3  # s, m, s


def true_response(plant: Chain, force: float) -> Array:
    """The sampled plant's Jacobian at rest under `force`, at `OMEGA`."""
    return textbook.linearised(plant, np.array([force]))(np.exp(1j * OMEGA * plant.dt))


def linearisation_error(plant: Chain, model: pyrolpv.Model, force: float) -> tuple[float, float]:
    """The largest errors of the model's linearised response, in dB and in degrees."""
    _, linearised = analysis.equilibrium(model, force).bode(OMEGA).response[:, 0, 0]
    ratio = linearised / true_response(plant, force)
    return np.abs(20 * np.log10(np.abs(ratio))).max(), np.abs(np.angle(ratio, deg=True)).max()


def settling_times(plant: Chain, model: pyrolpv.Model, region: str) -> list[float]:
    """For each target, the seconds until the true plant stays within `BAND`; infinity if never."""
    feedback = design.state_feedback(model, time_scale=TIME_SCALE, region=region)
    x, u, integral = np.zeros(len(plant.x_names)), np.zeros(1), None
    times = []
    for target in TARGETS:
        steps, settled = round(HOLD / plant.dt), 0
        for k in range(steps):
            z, error = model.encode(x), target - plant.output(x)
            if abs(error[0]) > BAND:
                settled = k + 1
            x, p = plant.step(x, u), model.schedule(z, u)
            u, integral = feedback.step(z=z, u=u, p=p, error=error, integral=integral)
        times.append(settled * plant.dt if settled < steps else np.inf)
    return times
