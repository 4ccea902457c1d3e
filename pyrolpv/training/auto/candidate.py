"""A model in training, in the normalised coordinates of its samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.network import ACTIVATIONS, Network
from pyrolpv.training.auto import kernels
from pyrolpv.training.auto.lanes import DECODER, ENCODER, LANES, SCHEDULING, single
from pyrolpv.training.auto.reduced import Reduced


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """The equation of `kernels`, and the maps between z and the leading coordinates c.

    A layer of a network is a matrix whose last column is the bias.

    Attributes:
        name: How it was started.
        samples: What it is a model of.
        M: (n_z+n_y, n_v+1+n_p n_v) M_0, the offset and M_1, ... side by side; n_v = n_z+n_u.
        scheduling: The layers of μ; none for a linear model.
        encoder, decoder: The layers of any network, and then the linear map that is added to it.
        step: (n_z,) the typical size of z(k+1) - z(k).
        box_axes, lyapunov: If it is certified stable, on which box and by what.
    """

    name: str
    samples: Reduced
    M: Array
    scheduling: tuple[Array, ...] = ()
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
    def parts(self) -> tuple[tuple[Array, ...], ...]:
        """The matrices, in the order of `kernels`."""
        return (self.M,), self.scheduling, self.encoder, self.decoder

    @cached_property
    def activations(self) -> tuple[str, ...]:
        """Of each part's hidden layers."""
        task = self.samples.task
        curved = task.autoencoder
        maps = (curved.encoder, curved.decoder) if curved else (task.network, task.network)
        return "linear", *(layers.activation for layers in (task.network, *maps))

    @cached_property
    def theta(self) -> Array:
        """All parameters in a row."""
        return np.concatenate([matrix.ravel() for part in self.parts for matrix in part])

    @cached_property
    def form(self) -> kernels.Form:
        shapes = np.array([(*m.shape, i) for i, part in enumerate(self.parts) for m in part])
        sizes = shapes[:, 0] * shapes[:, 1]
        kinds = np.array([list(ACTIVATIONS).index(name) for name in self.activations])
        return np.column_stack([np.cumsum(sizes) - sizes, shapes]), kinds, self.step.astype(single)

    def with_theta(self, theta: Array) -> Self:
        """The same form with other parameters, and no certificate. Its matrices are views."""
        parts: list[tuple[Array, ...]] = [(), (), (), ()]
        for first, rows, columns, part in self.form[0]:
            parts[part] += (theta[first : first + rows * columns].reshape(rows, columns),)
        named: dict[str, Any] = dict(
            zip(("scheduling", "encoder", "decoder"), parts[1:], strict=True)
        )
        return replace(self, M=parts[0][0], box_axes=None, lyapunov=None, **named)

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

    @property
    def n_neurons(self) -> int:
        """Of μ, as `kernels` counts them."""
        return sum(layer.shape[1] for layer in self.scheduling) + self.n_p or self.n_v + 1

    def simulate(self, starts: Indices, lengths: Indices) -> tuple[Array, Array] | None:
        """z(k+1) and y(k) for `lengths` steps from each of `starts`; None if a run diverges."""
        theta, gains, found = self.theta.astype(single), np.ones(LANES, single), []
        for first in range(0, len(starts), LANES):
            wanted = lengths[first : first + LANES]
            rows, reached = np.resize(starts[first:][:LANES], LANES), np.resize(wanted, LANES)
            neurons = np.empty((wanted.max() + 1, self.n_neurons, LANES), single)
            results = np.empty((wanted.max(), len(self.M), LANES), single)
            neurons[0, : self.n_z] = self.encode(self.samples.c[rows]).T
            u = self.samples.u
            kernels.simulate(theta, self.form, u, rows, reached, gains, neurons, results)
            if (reached[: len(wanted)] < wanted).any():
                return None
            lane, t = np.nonzero(np.arange(len(results)) < wanted[:, None])
            found.append(
                np.hstack([neurons[t + 1, : self.n_z, lane], results[t, self.n_z :, lane]])
            )
        both = np.vstack(found, dtype=np.float64)
        return (both[:, : self.n_z], both[:, self.n_z :]) if np.isfinite(both).all() else None
