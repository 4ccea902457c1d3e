"""Results as the header and the rows of a table."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pyrolpv import plotting
from pyrolpv.analysis.responses import FrequencyResponse
from pyrolpv.data.dataset import Dataset
from pyrolpv.data.names import numbered
from pyrolpv.model.model import Model
from pyrolpv.model.simulation import Simulation

_BLOCK_ENTRIES = 2**20


def run_header(model: Model, states: bool, count: int) -> list[str]:
    groups = {
        "input": model.u_names,
        "parameter": model.parameter_names,
        "output": model.y_names,
        "scheduling": numbered("p", model.n_scheduling),
        "state": model.x_names if states else (),
    }
    uses = Counter(name for names in groups.values() for name in names)
    names = [f"{n} ({kind})" if uses[n] > 1 else n for kind in groups for n in groups[kind]]
    time = "sample" if model.time_unit == "sample" else "time (s)"
    return ["experiment", time, *names] if count > 1 else [time, *names]


def run_rows(runs: Sequence[Simulation], data: Dataset, states: bool) -> Iterator[list[float]]:
    for index, run in enumerate(runs):
        model, label = run.model, [index] if len(runs) > 1 else []
        start = len(data.experiments[index]) - len(run.u)
        step = max(1, _BLOCK_ENTRIES // (model.n_states + 1))
        for first in range(0, len(run.u), step):
            rows = np.arange(first, min(first + step, len(run.u)))
            parts = [run.u[rows], run.parameters[rows], run.y[rows], run.p[rows]]
            if states:
                with np.errstate(invalid="ignore"):
                    parts.append(model.projection.decode(run.z[rows], slice(model.n_states)))
            for row, values in zip(rows.tolist(), np.hstack(parts).tolist(), strict=True):
                yield [*label, float(f"{(start + row) * model.dt:.14g}"), *values]


def bode_header(response: FrequencyResponse, in_hz: bool) -> list[str]:
    places = response.p_names or numbered("p", response.p.shape[1])
    frequency = plotting.frequency_label(response.time_unit, in_hz)
    return [*places, "output", "input", frequency, "magnitude (dB)", "phase (deg)"]


def bode_rows(response: FrequencyResponse, in_hz: bool) -> Iterator[list[object]]:
    frequency = (response.omega / (2 * np.pi if in_hz else 1)).tolist()
    magnitude, phase = response.magnitude_db, response.phase_deg
    for k, i, j in np.ndindex(magnitude.shape[:3]):
        curves = frequency, magnitude[k, i, j].tolist(), phase[k, i, j].tolist()
        for values in zip(*curves, strict=True):
            yield [*response.p[k].tolist(), response.y_names[i], response.u_names[j], *values]
