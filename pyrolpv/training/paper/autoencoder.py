"""The encoder and decoder networks that improve on a linear projection."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pyrolpv.data.arrays import Array
from pyrolpv.model.network import Network
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Stage
from pyrolpv.training.options import Autoencoder
from pyrolpv.training.paper.adam import Perceptron, gradients_on, minimise, tensor, weighted_squares
from pyrolpv.training.paper.normalisation import peaks


@gradients_on()
def add_networks(
    linear: Projection,
    x: Array,
    settings: Autoencoder,
    gamma: Array | None,
    *,
    offsets: bool,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Projection, Stage]:
    """Minimise J_1 = mean ‖x - ψ†(ψ(x))‖²_Γ over Λ_x and Λ_z, for states x (N, n_x).

    Both networks start with a last layer of zeros, where ψ and ψ† are `linear`, whose x_offset
    must be zero. Without `offsets` each has its value at zero taken off, so ψ(0) = ψ†(0) = 0.
    """
    adam, (n_x, n_z) = settings.optimizer, linear.Q.shape
    x_mean, z_mean = x.mean(axis=0), x.mean(axis=0) @ linear.W
    x_peak, live = peaks(x - x_mean, 1e-3 * np.abs(x).max())
    z_peak, _ = peaks((x - x_mean) @ linear.W, 1e-3 * np.abs(x @ linear.W).max())
    gamma = x_peak**-0.5 if gamma is None else gamma

    Q, W, weight = (tensor(values, adam) for values in (linear.Q, linear.W, gamma))
    lambda_x = _Branch(
        Perceptron(*settings.encoder._start(n_x, n_z, rng, last_gain=0), adam),
        *(tensor(values, adam) for values in (x_mean, x_peak, z_peak)),
        anchored=not offsets,
    )
    lambda_z = _Branch(
        Perceptron(*settings.decoder._start(n_z, n_x, rng, last_gain=0), adam),
        *(tensor(values, adam) for values in (z_mean, z_peak, x_peak * live)),
        anchored=not offsets,
    )

    def cost(x: Tensor) -> Tensor:
        z = x @ W + lambda_x(x)
        return weighted_squares(x - z @ Q.T - lambda_z(z), weight).mean()

    states = tensor(x, adam)
    start = cost(states).item()
    # Dividing by a constant keeps Adam's ε from mattering when x is in small units.
    size = weighted_squares(states - tensor(x_mean, adam), weight).mean().item() or 1.0
    parameters = lambda_x.layers.parameters() + lambda_z.layers.parameters()
    stage = minimise(
        "autoencoder", lambda x: cost(x) / size, parameters, [states], adam, rng, progress
    )
    if cost(states).item() > start:
        for branch in (lambda_x, lambda_z):
            branch.silence()
    return replace(linear, encoder=lambda_x.network(), decoder=lambda_z.network()), stage


class _Branch:
    """A network between two normalisations."""

    def __init__(
        self, layers: Perceptron, mean: Tensor, peak: Tensor, scale: Tensor, *, anchored: bool
    ) -> None:
        self.layers, self.anchored = layers, anchored
        self.mean, self.peak, self.scale = mean, peak, scale

    def __call__(self, v: Tensor) -> Tensor:
        return self.scale * self.layers((v - self.mean) / self.peak) + self._offset()

    def _offset(self) -> Tensor:
        if not self.anchored:
            return torch.zeros_like(self.scale)
        return -self.scale * self.layers(-self.mean[None] / self.peak)[0]

    def silence(self) -> None:
        for values in (self.layers.weights[-1], self.layers.biases[-1]):
            values.detach().zero_()

    def network(self) -> Network:
        units = self.mean, self.peak, self._offset(), self.scale
        return Network(*self.layers.arrays(), *(part.detach().cpu().numpy() for part in units))
