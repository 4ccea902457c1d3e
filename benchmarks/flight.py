"""The default controller on JSBSim's airliner, at the corners of its envelope. It needs jsbsim."""

from itertools import product
from pathlib import Path

import numpy as np
from envelope import records
from measuring import header, row, timed
from wrappers import Airliner

import pyrolpv
from pyrolpv import design

#: Calibrated speed in knots, height in km, and mass in tonnes.
ENVELOPE = (230, 310), (2, 8), (39.19, 53.07)
#: In speed (m/s) and in the flight path (degrees). Each leads into the envelope.
STEPS = 3.0, 1.0
BANDWIDTHS = 0.1, 0.15, 0.2, 0.3


def followed(controller: design.Controller) -> tuple[float, float]:
    """The worst lag and overshoot in %, of a step in each reference from each corner."""
    dt, lags, overshoots = controller.form.dt, [], [0.0]
    for corner, channel in product(product(*ENVELOPE), range(2)):
        flight, inward = Airliner(*corner), corner[channel] == ENVELOPE[channel][0]
        mass = {"mass": corner[2]}
        loop = controller.start(u=flight.trim(), y=flight.output(), parameters=mass)
        step, errors = STEPS[channel] * (1 if inward else -1), []
        reference = flight.output()[:2] + step * np.eye(2)[channel]
        for _ in range(round(12 / controller.bandwidth / dt)):
            y = flight.output()
            errors.append((y[channel] - reference[channel]) / step)
            flight.step(loop.step(reference=reference, y=y, parameters=mass))
        lags.append(controller.bandwidth * dt * np.abs(errors).sum())
        overshoots.append(100 * max(errors))
    return max(lags), max(overshoots)


def main(folder: Path, seeds: range) -> None:
    data = records(dict(np.load(folder / "envelope" / "airliner.npz")))
    options = dict(outputs=["V", "gamma"], limits=[(0, 1), (-1, 1)], progress=False)
    fits = [timed(pyrolpv.fit, data, seed=seed, progress=False) for seed in seeds]
    header(["Bandwidth", "Scheduled on", "Lag, overshoot", "Time over the fit's"])
    for bandwidth in BANDWIDTHS:
        cells = []
        for model, fit_time in fits:
            found, seconds = timed(
                design.output_feedback, model, data, bandwidth=bandwidth, **options
            )
            figures = "{:.2f}, {:.1f}%".format(*followed(found))
            signals = " ".join(found.form.along) or "the Jacobian"
            cells.append([signals, figures, f"{seconds / fit_time:.2f}"])
        row(bandwidth, *map(" / ".join, zip(*cells, strict=True)))
