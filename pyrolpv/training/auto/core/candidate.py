"""A model in training, in the normalised coordinates of its samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.network import ACTIVATIONS, Network
from pyrolpv.training.auto.core import kernels
from pyrolpv.training.auto.core.batched import BATCH, DECODER, ENCODER, SCHEDULING, single
from pyrolpv.training.auto.reducing.training_set import TrainingSet
from pyrolpv.training.options import Autoencoder

#: The kernel keeps every neuron of every step, so a long run goes in pieces.
_STEPS_AT_ONCE = 4096


class Predicted(NamedTuple):
    """For each step k of some runs, one after another: z(k+1), y(k), and the bias in c(k+1)."""

    z: Array
    y: Array
    bias: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """The equation of `kernels`, and the maps between z and the leading coordinates c.

    A layer of a network is a matrix whose last column is the bias.

    Attributes:
        name: How it was started.
        samples: What it is a model of.
        M: (n_z+n_y, n_v+1+n_p n_v) M_0, the offset and M_1, ... side by side; n_v = n_z+n_u.
        scheduling: The layers of μ; none for a linear model.
        noise: The `K` and the rates of `innovations`; none for a model that runs free.
        encoder, decoder: The layers of any network, and then the linear map that is added to it.
        step: (n_z,) the typical size of z(k+1) - z(k).
        box_axes, lyapunov: If it is certified stable, on which box and by what.
    """

    name: str
    samples: TrainingSet
    M: Array
    scheduling: tuple[Array, ...] = ()
    noise: tuple[Array, ...] = ()
    encoder: tuple[Array, ...]
    decoder: tuple[Array, ...]
    step: Array
    box_axes: Array | None = None
    lyapunov: Array | None = None

    @property
    def n_z(self) -> int:
        return len(self.step)

    @property
    def n_v(self) -> int:
        return self.n_z + self.samples.u.shape[1]

    @property
    def n_p(self) -> int:
        return (self.M.shape[1] - 1) // self.n_v - 1

    @property
    def n_c(self) -> int:
        """How many of the samples' coordinates the maps take and give."""
        return len(self.decoder[-1])

    @property
    def n_disturbances(self) -> int:
        """The noise model's states: a load for each input, and a bias for each measurement."""
        if not self.noise:
            return 0
        _, rates = self.noise
        return len(rates)

    @property
    def parts(self) -> tuple[tuple[Array, ...], ...]:
        """The matrices, in the order of `kernels`."""
        return (self.M,), self.scheduling, self.noise, self.encoder, self.decoder

    @cached_property
    def activations(self) -> tuple[str, ...]:
        """Of each part's hidden layers."""
        task = self.samples.task
        curved = task.autoencoder or Autoencoder()
        maps = curved.encoder.activation, curved.decoder.activation
        return "linear", task.network.activation, "linear", *maps

    @cached_property
    def theta(self) -> Array:
        """All parameters in a row."""
        return np.concatenate([matrix.ravel() for part in self.parts for matrix in part])

    @cached_property
    def form(self) -> kernels.Form:
        shapes = np.array([(*m.shape, i) for i, part in enumerate(self.parts) for m in part])
        sizes = shapes[:, 0] * shapes[:, 1]
        kinds = np.array([list(ACTIVATIONS).index(name) for name in self.activations])
        layout = np.column_stack([np.cumsum(sizes) - sizes, shapes])
        return kernels.Form(layout, kinds, self.step.astype(single))

    def with_theta(self, theta: Array) -> Self:
        """The same form with other parameters, and no certificate. Its matrices are views."""
        parts: list[tuple[Array, ...]] = [()] * len(self.parts)
        for first, rows, columns, part in self.form.layout:
            parts[part] += (theta[first : first + rows * columns].reshape(rows, columns),)
        named: dict[str, Any] = dict(
            zip(("scheduling", "noise", "encoder", "decoder"), parts[1:], strict=True)
        )
        return replace(self, M=parts[0][0], box_axes=None, lyapunov=None, **named)

    def without_direct_path(self) -> Self:
        """With D at zero, to stay there."""
        M, columns = self.M.copy(), np.delete(np.arange(self.M.shape[1]), self.n_v)
        M[self.n_z :, columns.reshape(-1, self.n_v)[:, self.n_z :].ravel()] = 0
        return replace(self, M=M, samples=self.samples.without_direct_path())

    @property
    def terms(self) -> Array:
        """(n_p+1, n_z+n_y, n_v) M_0, ..., M_np."""
        return np.array(np.hsplit(np.delete(self.M, self.n_v, axis=1), self.n_p + 1))

    def state_matrices(self, p: Array) -> Array:
        """A at each row of p, (rows, n_z, n_z)."""
        terms = self.step[:, None] * self.terms[:, : self.n_z, : self.n_z]
        return np.eye(self.n_z) + terms[0] + np.tensordot(p, terms[1:], axes=1)

    def network(self, part: int) -> Network | None:
        """The network of that part, if it has one."""
        layers = self.parts[part][: None if part == SCHEDULING else -1]
        if not layers:
            return None
        weights, biases = tuple(m[:, :-1] for m in layers), tuple(m[:, -1] for m in layers)
        kinds = (self.activations[part],) * (len(layers) - 1) + ("linear",)
        return Network.plain(weights, biases, kinds)

    def encode(self, c: Array) -> Array:
        """From (rows, n_c or more) to (rows, n_z)."""
        return self._mapped(ENCODER, c[:, : self.n_c])

    def decode(self, z: Array) -> Array:
        """From (rows, n_z) to (rows, n_c)."""
        return self._mapped(DECODER, z)

    def _mapped(self, part: int, v: Array) -> Array:
        network = self.network(part)
        return v @ self.parts[part][-1].T + (network(v) if network else 0)

    def advance(self, z: Array, u: Array) -> tuple[Array, Array]:
        """The plant's next z (rows, n_z) and its y (rows, n_y), from rows of z and u."""
        v, network = np.hstack([z, u]), self.network(SCHEDULING)
        p = network(v) if network else v[:, :0]
        products = (p[:, :, None] * v[:, None]).reshape(len(v), -1)
        result = np.hstack([v, np.ones((len(v), 1)), products]) @ self.M.T
        return z + self.step * result[:, : self.n_z], result[:, self.n_z :]

    def new_runs(self, rows: int) -> kernels.Runs:
        """Room for `BATCH` runs of so many rows."""
        n_neurons = self.n_v + 1
        if self.scheduling:
            n_neurons = sum(layer.shape[1] for layer in self.scheduling) + self.n_p
        return kernels.Runs(
            np.zeros((rows + 1, n_neurons, BATCH), single),
            np.empty((rows, len(self.M), BATCH), single),
            np.zeros((rows + 1, self.n_disturbances, BATCH), single),
        )

    def simulate(self, starts: Indices, lengths: Indices) -> Predicted | None:
        """Runs of `lengths` steps from each of `starts`; None if one diverges."""
        found = []
        for first in range(0, len(starts), BATCH):
            batch = self._simulate_batch(starts[first:][:BATCH], lengths[first:][:BATCH])
            if batch is None:
                return None
            found.append(batch)
        result = Predicted(
            *(np.vstack(part, dtype=np.float64) for part in zip(*found, strict=True))
        )
        return result if all(np.isfinite(part).all() for part in result) else None

    def _simulate_batch(self, starts: Indices, lengths: Indices) -> Predicted | None:
        theta, gains = self.theta.astype(single), np.ones(BATCH, single)
        n_z, n_u, n_y = self.n_z, self.samples.u.shape[1], self.samples.y.shape[1]
        last = self.n_disturbances - n_y
        widths = n_z, n_y, last - n_u if self.noise else 1
        found = Predicted(*(np.zeros((lengths.sum(), width), single) for width in widths))
        places = np.cumsum(lengths) - lengths
        z = self.encode(self.samples.c[np.resize(starts, BATCH)]).T
        disturbances = np.zeros((self.n_disturbances, BATCH), single)
        for done in range(0, lengths.max(), _STEPS_AT_ONCE):
            # A step more than is kept shows a run that has diverged in its last one.
            wanted = np.clip(lengths - done, 0, _STEPS_AT_ONCE + 1)
            rows = np.resize(starts + np.minimum(done, lengths), BATCH)
            reached, runs = np.resize(wanted + 1, BATCH), self.new_runs(wanted.max())
            runs.neurons[0, :n_z], runs.disturbances[0] = z, disturbances
            kernels.simulate(theta, self.form, self.samples.data, rows, reached, gains, runs)
            if (reached[: len(wanted)] < wanted).any():
                return None
            kept = min(wanted.max(), _STEPS_AT_ONCE)
            run, t = np.nonzero(np.arange(kept) < wanted[:, None])
            at = places[run] + done + t
            found.z[at], found.y[at] = runs.neurons[t + 1, :n_z, run], runs.results[t, n_z:, run]
            if self.noise:
                found.y[at] += runs.disturbances[t, last:, run]
                found.bias[at] = runs.disturbances[t + 1, n_u:last, run]
            z, disturbances = runs.neurons[kept, :n_z], runs.disturbances[kept]
        return found
