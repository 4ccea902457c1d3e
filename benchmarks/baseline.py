"""What the default fit has to beat on a large plant: PCA, the same kind of model, and AdamW.

Both run on one core. The baseline models the state alone, trains on all the training runs, and
selects nothing.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import cases
import numpy as np
import torch
from accuracy import fit_rate
from measuring import fitted, header, row

from pyrolpv import Dataset, Search

#: Horizon, steps and first learning rate.
SCHEDULE = [(3, 3_000, 0.01), (10, 4_000, 0.006), (30, 2_500, 0.002)]
BATCH, DECAY, NEURONS = 64, 0.03, 10


class Baseline(torch.nn.Module):
    """z(k+1) = z + least squares(z, u) + pace * [1; μ(z, u)] ⊗ [z; u; 1] weights."""

    def __init__(self, z: torch.Tensor, u: torch.Tensor, n_p: int) -> None:
        super().__init__()
        order, n_v = z.shape[2], z.shape[2] + u.shape[2]
        table = self._with_ones(torch.cat([z[:, :-1], u], dim=2).flatten(0, 1)).double()
        changes = z.diff(dim=1).flatten(0, 1).double()
        self.linear = torch.linalg.lstsq(table, changes).solution.float()
        self.pace = float(changes.square().sum(dim=1).mean().sqrt())
        self.weights = torch.nn.Parameter(torch.zeros((n_p + 1) * (n_v + 1), order))
        layers = torch.nn.Linear(n_v, NEURONS), torch.nn.Tanh(), torch.nn.Linear(NEURONS, n_p)
        self.scheduling = torch.nn.Sequential(*layers)

    @staticmethod
    def _with_ones(v: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.pad(v, (0, 1), value=1.0)

    def forward(self, first: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
        """From (runs, n_z) and (runs, steps, n_u) to (runs, steps + 1, n_z)."""
        path = [first]
        for u in inputs.unbind(dim=1):
            v = torch.cat([path[-1], u], dim=1)
            p, v = self._with_ones(self.scheduling(v)), self._with_ones(v)
            learned = (p.unsqueeze(2) * v.unsqueeze(1)).flatten(1) @ self.weights
            path.append((path[-1] + v @ self.linear + self.pace * learned).clamp(-20, 20))
        return torch.stack(path, dim=1)


def _stacked(data: Dataset) -> tuple[np.ndarray, np.ndarray]:
    x = np.array([run.x for run in data.experiments])
    return x, np.array([run.u[: x.shape[1] - 1] for run in data.experiments])


@contextmanager
def _one_thread() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@_one_thread()
def baseline(case: cases.Case, seed: int) -> tuple[float, float]:
    """The state's BFR on the test runs, and the seconds that training took."""
    (x, u), (test_x, test_u) = _stacked(case.train), _stacked(case.tests[0])
    start, centre = time.perf_counter(), x.mean(axis=(0, 1))
    _, values, axes = np.linalg.svd(np.vstack(x - centre), full_matrices=False)
    axes, size = axes[: case.options["order"]], values[0] / np.sqrt(len(x) * x.shape[1])
    middle, spread = u.mean(axis=(0, 1)), u.std(axis=(0, 1))

    def reduced(states: np.ndarray, inputs: np.ndarray) -> tuple[torch.Tensor, ...]:
        signals = (states - centre) @ axes.T / size, 0.3 * (inputs - middle) / spread
        return tuple(torch.tensor(signal, dtype=torch.float32) for signal in signals)

    torch.manual_seed(seed)
    z, v = reduced(x, u)
    model = Baseline(z, v, case.options["n_scheduling"])
    for horizon, steps, rate in SCHEDULE:
        windows = [s.unfold(1, n, 1).flatten(0, 1).mT for s, n in ((z, horizon + 1), (v, horizon))]
        adam = torch.optim.AdamW(model.parameters(), lr=rate, weight_decay=DECAY)
        for step in range(steps):
            adam.param_groups[0]["lr"] = rate * np.cos(np.pi / 2 * step / steps) ** 2
            drawn = torch.randint(len(windows[0]), (BATCH,))
            states, inputs = (window[drawn] for window in windows)
            adam.zero_grad()
            torch.nn.functional.mse_loss(model(states[:, 0], inputs), states).log().backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            adam.step()
    seconds = time.perf_counter() - start
    z, v = reduced(test_x, test_u)
    found = model(z[:, 0], v).detach().numpy() * size @ axes + centre
    return fit_rate(np.vstack(test_x), np.vstack(found)), seconds


def main(folder: Path, seeds: range) -> None:
    case = cases.burgers(folder, 20, 6)
    results = {"AdamW baseline": [baseline(case, seed) for seed in seeds]}
    with mock.patch("pyrolpv.training.auto.workers.cpu_count", return_value=1):
        for effort in (0.1, 0.25, 1.0):
            outcomes = [fitted(case, seed, optimizer=Search(effort=effort)) for seed in seeds]
            results[f"`effort={effort}`"] = [
                (o.figures["state BFR %"], o.seconds) for o in outcomes
            ]
    header(["Burgers, order 20, one core", "Median state BFR %", "Worst", "Time, s", "Share"])
    reference = np.median(results["AdamW baseline"], axis=0)[1]
    for name, pairs in results.items():
        (bfr, seconds), least = np.median(pairs, axis=0), min(pairs)[0]
        row(name, f"{bfr:.2f}", f"{least:.2f}", f"{seconds:.1f}", f"{seconds / reference:.3f}")
