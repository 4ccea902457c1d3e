"""A model in training, in normalised coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.model.network import Network
from pyrolpv.training.auto import kernels
from pyrolpv.training.auto.maps import Map, unpacked


@dataclass(frozen=True, eq=False)
class Form:
    """The shape of the parameter vector: M, the offset, and the packed scheduling network.

    Attributes:
        entries: (n_p+1, n_z+n_y, n_z+n_u) which entries of M are learned.
        offsets: Whether the offset is.
        feeds: (n_z+n_u,) which inputs the network has.
        network: The network's layers.
        step: (n_z,) the typical size of z(k+1) - z(k).
    """

    entries: NDArray[np.bool_]
    offsets: bool
    feeds: NDArray[np.bool_]
    network: Network
    step: Array

    @property
    def n_z(self) -> int:
        return len(self.step)

    @property
    def n_p(self) -> int:
        return len(self.entries) - 1

    @property
    def n_y(self) -> int:
        return self.entries.shape[1] - self.n_z

    @cached_property
    def layout(self) -> tuple[Indices, Indices, Array]:
        """What each kernel takes after `theta`."""
        return *self.network.packed()[1:], self.step

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        """Which parameters are learned; the others are zero."""
        first = np.tile(self.feeds, self.network.sizes[1])
        rest = np.ones(len(self.network.packed()[0]) - len(first), dtype=bool)
        offset = np.full(self.entries.shape[1], self.offsets)
        return np.concatenate([self.entries.ravel(), offset, first, rest])

    @cached_property
    def nonlinear(self) -> NDArray[np.bool_]:
        """The parameters that the ridge holds back: all but the linear model's."""
        mask = np.ones(len(self.free), dtype=bool)
        M, offset, _ = self.split(mask)
        M[0] = offset[:] = False
        return mask

    @property
    def entries_a_step(self) -> int:
        """The size of one step's Jacobian."""
        return len(self.free) * (self.n_z + self.n_y)

    def split(self, theta: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Views of M, the offset and the network's values."""
        n_m, n_out = self.entries.size, self.entries.shape[1]
        return (
            theta[:n_m].reshape(self.entries.shape),
            theta[n_m : n_m + n_out],
            theta[n_m + n_out :],
        )

    def simulate(self, theta: Array, u: Array, lengths: Indices, z0: Array) -> tuple[Array, Array]:
        return kernels.simulate(theta, *self.layout, self.n_y, u, lengths, z0)

    def scheduling_map(self, theta: Array) -> Network:
        return unpacked(self.network, self.split(theta)[2])


@dataclass(frozen=True, eq=False)
class Candidate:
    """The dynamics, with the maps between z and the coordinates c of the full state.

    Attributes:
        box_axes, lyapunov: For a candidate that is certified stable, on which box and by what.
    """

    form: Form
    theta: Array
    encoder: Map
    decoder: Map
    box_axes: Array | None = None
    lyapunov: Array | None = None

    @property
    def is_linear(self) -> bool:
        return not self.form.split(self.theta)[0][1:].any()

    @property
    def linear_radius(self) -> float:
        """The largest magnitude of a pole of the constant term."""
        n_z, M = self.form.n_z, self.form.split(self.theta)[0][0]
        A = np.eye(n_z) + self.form.step[:, None] * M[:n_z, :n_z]
        return float(np.abs(np.linalg.eigvals(A)).max())

    def widened(self, form: Form) -> Self:
        """This linear candidate in `form`, with that form's network and the other terms zero."""
        theta = np.zeros(len(form.free))
        (M, offset, values), (old_M, old_offset, _) = form.split(theta), self.form.split(self.theta)
        M[0], offset[:], values[:] = old_M[0], old_offset, form.network.packed()[0]
        return replace(self, form=form, theta=theta * form.free)
