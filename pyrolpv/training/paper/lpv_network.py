"""The LPV-NN: an affine M_Δ(p) and a scheduling network, trained on the state difference."""

import numpy as np
import torch
from torch import Tensor

from pyrolpv.data.arrays import Array
from pyrolpv.model.network import Network
from pyrolpv.model.record import Stage
from pyrolpv.training.final_model import Dynamics, no_scheduling
from pyrolpv.training.options import Adam
from pyrolpv.training.paper.adam import Perceptron, array, minimise, tensor, weighted_squares
from pyrolpv.training.paper.normalisation import peaks
from pyrolpv.training.task import Task

_IGNORED = (
    "These channels are a billion times smaller than others, and were taken for rounding noise "
    "and left out: {}. If they are signals, rescale them or use the default method."
)


class LpvNetwork:
    """[z̄_Δ; ȳ] = M̄_Δ(μ̄(z̄, ū)) [z̄; ū] + [z̄_o; ȳ_o], on data scaled to [-1, 1].

    Args:
        z: (R, n_z) the reduced state in each row of the task's samples.
    """

    def __init__(self, task: Task, z: Array, n_p: int, adam: Adam, rng: np.random.Generator):
        steps = task.samples.steps
        z, z_delta, u, y = (
            z[steps],
            z[steps + 1] - z[steps],
            task.samples.u[steps],
            task.samples.y[steps],
        )
        self.n_z, self.n_p, self.adam = z.shape[1], n_p, adam
        (z_peak, _), (u_peak, u_live), (y_peak, y_live) = peaks(z), peaks(u), peaks(y)
        delta_peak, delta_live = peaks(z_delta, 1e-3 * z_peak.max())
        self.in_peak, self.out_peak = np.r_[z_peak, u_peak], np.r_[delta_peak, y_peak]
        self.inputs = tensor(np.hstack([z, u]) / self.in_peak, adam)
        self.targets = tensor(np.hstack([z_delta, y]) / self.out_peak, adam)
        self.seen = tensor(np.hstack([np.ones_like(z), ~task.samples.missing[steps]]), adam)

        names = [*task.data.u_names, *task.data.y_names]
        tiny = ~np.r_[u_live, y_live] & np.r_[u.any(axis=0), y.any(axis=0)]
        ignored = ", ".join(name for name, is_tiny in zip(names, tiny, strict=True) if is_tiny)
        self.cautions = [_IGNORED.format(ignored)] if ignored else []

        rows, columns = np.r_[delta_live, y_live], np.r_[np.ones(self.n_z, dtype=bool), u_live]
        free = task.structure.free_entries(n_p, self.n_z, u.shape[1], y.shape[1])
        feeds = task.scheduling_inputs(self.n_z)
        self.free = tensor(free & rows[:, None] & columns, adam)
        self.free_offset = tensor(rows & task.offsets, adam)
        self.feeds = tensor(feeds & columns, adam)

        self.terms = tensor(0.1 * rng.normal(size=free.shape), adam, learned=True)
        self.offset = tensor(np.zeros(len(rows)), adam, learned=True)
        self.mu = Perceptron(*task.network._start(len(columns), n_p, rng), adam)

    def __call__(self, v: Tensor) -> Tensor:
        """The normalised prediction (N, n_z+n_y) from v = [z̄, ū] (N, n_z+n_u)."""
        p = self.mu(v * self.feeds)
        terms = self.terms * self.free
        M = torch.addmm(terms[0].flatten(), p, terms[1:].flatten(1)).view(-1, *terms.shape[1:])
        return (M * v[:, None]).sum(dim=2) + self.offset * self.free_offset

    def train(self, gamma: Array | None, rng: np.random.Generator, progress: bool) -> Stage:
        """Minimise J_2, the mean of the squared one-step error weighted by Γ_2."""
        weight = tensor(np.ones(len(self.out_peak)) if gamma is None else gamma, self.adam)

        def cost(v: Tensor, target: Tensor, seen: Tensor) -> Tensor:
            return weighted_squares(seen * (target - self(v)), weight).mean()

        parameters = [self.terms, self.offset, *self.mu.parameters()]
        tables = [self.inputs, self.targets, self.seen]
        return minimise("LPV network", cost, parameters, tables, self.adam, rng, progress)

    def physical(self) -> Dynamics:
        """M = N_out⁻¹ M̄_Δ N_in + diag(I, 0), the offsets N_out⁻¹ [z̄_o; ȳ_o], and μ = μ̄ ∘ N_in."""
        M = self.out_peak[:, None] * array(self.terms * self.free) / self.in_peak
        M[0, : self.n_z, : self.n_z] += np.eye(self.n_z)
        (first, *rest), biases, kinds = self.mu.arrays()
        n_in = len(self.in_peak)
        units = np.zeros(n_in), self.in_peak, np.zeros(self.n_p), np.ones(self.n_p)
        mu = Network((first * array(self.feeds), *rest), biases, kinds, *units)
        return Dynamics(
            M=M,
            offset=self.out_peak * array(self.offset * self.free_offset),
            u_offset=np.zeros(n_in - self.n_z),
            scheduling_map=mu if self.n_p else no_scheduling(n_in),
        )
