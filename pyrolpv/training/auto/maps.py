"""Static maps, an affine part plus perhaps a network: the encoder and the decoder in training."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.model.network import ACTIVATIONS, Network


def unpacked(network: Network, values: Array) -> Network:
    """`network` with other weights and biases, in the order of `Network.packed`."""
    weights, biases, at = [], [], 0
    for weight in network.weights:
        weights.append(values[at : at + weight.size].reshape(weight.shape))
        biases.append(values[at + weight.size :][: len(weight)])
        at += weight.size + len(weight)
    return replace(network, weights=tuple(weights), biases=tuple(biases))


def _layers(network: Network, v: Array) -> tuple[list[Array], list[Array]]:
    """Each layer's input, and the slope of its activation."""
    inputs, slopes = [(v - network.input_offset) / network.input_scale], []
    for weight, bias, name in zip(
        network.weights, network.biases, network.activations, strict=True
    ):
        function, slope = ACTIVATIONS[name]
        sums = inputs[-1] @ weight.T + bias
        inputs.append(function(sums))
        slopes.append(slope(sums))
    return inputs[:-1], slopes


def derivatives(network: Network, v: Array) -> tuple[Array, Array]:
    """At the rows of v: by the input (N, outputs, inputs), and by the packed values."""
    inputs, slopes = _layers(network, v)
    pull, parts = np.diag(network.output_scale)[None], list[Array]()
    for layer in reversed(range(len(slopes))):
        pull = pull * slopes[layer][:, None, :]
        by_weight = pull[..., None] * inputs[layer][:, None, None, :]
        parts = [by_weight.reshape(*pull.shape[:2], -1), pull, *parts]
        pull = pull @ network.weights[layer]
    return pull / network.input_scale, np.concatenate(parts, axis=2)


@dataclass(frozen=True, eq=False)
class Map:
    """v ↦ matrix v + bias + network(v). An anchored map keeps its bias such that 0 ↦ 0."""

    matrix: Array
    bias: Array
    network: Network | None = None
    anchored: bool = False

    def __post_init__(self) -> None:
        if self.anchored:
            origin = np.zeros(self.matrix.shape[1])
            at_origin = self.network(origin) if self.network else np.zeros(len(self.matrix))
            object.__setattr__(self, "bias", -at_origin)

    def __call__(self, v: Array) -> Array:
        affine = v @ self.matrix.T + self.bias
        return affine if self.network is None else affine + self.network(v)

    @property
    def values(self) -> Array:
        """The matrix, the bias and the packed network, in a row."""
        rest = [] if self.network is None else [self.network.packed()[0]]
        return np.concatenate([self.matrix.ravel(), self.bias, *rest])

    @property
    def n_affine(self) -> int:
        return self.matrix.size + len(self.bias)

    def with_values(self, values: Array) -> Self:
        return replace(
            self,
            matrix=values[: self.matrix.size].reshape(self.matrix.shape),
            bias=values[self.matrix.size : self.n_affine],
            network=self.network and unpacked(self.network, values[self.n_affine :]),
        )

    def derivatives(self, v: Array) -> tuple[Array, Array]:
        """At the rows of v: by the input (N or 1, outputs, inputs), and by `values`."""
        identity = np.eye(len(self.matrix))
        by_matrix = (identity[:, :, None] * v[:, None, None, :]).reshape(len(v), len(identity), -1)
        parts = [by_matrix, np.tile(identity * (not self.anchored), (len(v), 1, 1))]
        by_input = self.matrix[None]
        if self.network is not None:
            slopes, by_values = derivatives(self.network, v)
            if self.anchored:
                by_values -= derivatives(self.network, np.zeros_like(v[:1]))[1]
            by_input = by_input + slopes
            parts.append(by_values)
        return by_input, np.concatenate(parts, axis=2)

    def pullback(self, v: Array, weights: Array) -> tuple[Array, Array]:
        """The gradient of Σ weights * self(v): by each row of v, and by `values`."""
        total = weights.sum(axis=0)
        by_input, parts = (
            weights @ self.matrix,
            [(weights.T @ v).ravel(), total * (not self.anchored)],
        )
        if self.network is not None:
            # The anchor is one more row, at the origin, that takes the others' weight off.
            rows = np.vstack([v, np.zeros(v.shape[1])])
            inputs, slopes = _layers(self.network, rows)
            pull = np.vstack([weights, -total * self.anchored]) * self.network.output_scale
            for layer in reversed(range(len(slopes))):
                pull = pull * slopes[layer]
                parts[2:2] = [(pull.T @ inputs[layer]).ravel(), pull.sum(axis=0)]
                pull = pull @ self.network.weights[layer]
            by_input += pull[:-1] / self.network.input_scale
        return by_input, np.concatenate(parts)

    def then(self, matrix: Array) -> Self:
        """v ↦ matrix self(v)."""
        network = self.network and self.network.then(matrix, np.zeros(len(matrix)))
        return replace(self, matrix=matrix @ self.matrix, bias=matrix @ self.bias, network=network)

    def refitted(self, v: Array, target: Array, noise: float) -> Self:
        """The least-squares change of all that enters linearly, the network's last layer too.

        The ridge is that of inputs with `noise` variance, so weak inputs are not leant on.
        """
        n_in, net = v.shape[1], self.network
        features = [v]
        if net is not None:
            hidden, at_origin = (_layers(net, rows)[0][-1] for rows in (v, np.zeros(n_in)))
            features.append(hidden - self.anchored * at_origin)
        table = np.hstack([*features, np.full((len(v), 1), float(not self.anchored))])
        gram = table.T @ table / len(v)
        gram[np.diag_indices_from(gram)] += noise + 1e-12
        change = np.linalg.solve(gram, table.T @ (target - self(v)) / len(v)).T
        if net is not None:
            last = net.weights[-1] + change[:, n_in:-1] / net.output_scale[:, None]
            net = replace(net, weights=(*net.weights[:-1], last))
        matrix, bias = self.matrix + change[:, :n_in], self.bias + change[:, -1]
        return replace(self, matrix=matrix, bias=bias, network=net)
