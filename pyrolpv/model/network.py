"""A feed-forward network with its normalisations, in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyrolpv.data.arrays import Array, Indices, readonly
from pyrolpv.model.immutable import Immutable


def _sigmoid(a: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * a)


#: name: (function, derivative). The compiled code knows an activation by its place here.
ACTIVATIONS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "linear": (lambda a: a, np.ones_like),
    "tanh": (np.tanh, lambda a: 1 - np.tanh(a) ** 2),
    "relu": (lambda a: np.maximum(a, 0), lambda a: np.heaviside(a, 0)),
    "sigmoid": (_sigmoid, lambda a: _sigmoid(a) * _sigmoid(-a)),
    "softplus": (lambda a: np.logaddexp(a, 0), _sigmoid),
}


@dataclass(frozen=True, eq=False, repr=False)
class Network(Immutable):
    """v ↦ output_offset + output_scale * layers((v - input_offset) / input_scale).

    Layer i is h ↦ activations[i](weights[i] @ h + biases[i]); the last one is linear.

    Attributes:
        weights: (outputs, inputs) for each layer.
        biases: (outputs,) for each layer.
        activations: A name for each layer.
        input_offset, input_scale: (inputs,), in the units of the input.
        output_offset, output_scale: (outputs,), in the units of the output.
    """

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]
    activations: tuple[str, ...]
    input_offset: Array
    input_scale: Array
    output_offset: Array
    output_scale: Array

    def __post_init__(self) -> None:
        self._set(
            weights=tuple(map(readonly, self.weights)),
            biases=tuple(map(readonly, self.biases)),
            activations=tuple(self.activations),
        )
        self._freeze("input_offset", "input_scale", "output_offset", "output_scale")

    @classmethod
    def plain(
        cls, weights: tuple[Array, ...], biases: tuple[Array, ...], activations: tuple[str, ...]
    ) -> Self:
        """A network that normalises nothing."""
        n_in, n_out = weights[0].shape[1], weights[-1].shape[0]
        units = np.zeros(n_in), np.ones(n_in), np.zeros(n_out), np.ones(n_out)
        return cls(weights, biases, activations, *units)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The numbers of inputs, of neurons in each hidden layer, and of outputs."""
        return (self.weights[0].shape[1], *(len(bias) for bias in self.biases))

    def __call__(self, v: Array) -> Array:
        """(..., inputs) to (..., outputs)."""
        return self.from_first_sums((v - self.input_offset) / self.input_scale @ self.weights[0].T)

    def from_first_sums(self, sums: Array) -> Array:
        """The output, given the first layer's weighted sums before its bias."""
        h = ACTIVATIONS[self.activations[0]][0](sums + self.biases[0])
        for i in range(1, len(self.weights)):
            h = ACTIVATIONS[self.activations[i]][0](h @ self.weights[i].T + self.biases[i])
        return self.output_offset + self.output_scale * h

    def jacobian(self, v: Array) -> Array:
        """The derivative at v (..., inputs), as (..., outputs, inputs)."""
        h, slopes = (v - self.input_offset) / self.input_scale, []
        for weight, bias, name in zip(self.weights, self.biases, self.activations, strict=True):
            (function, derivative), sums = ACTIVATIONS[name], h @ weight.T + bias
            h = function(sums)
            slopes.append(derivative(sums))
        result = (self.output_scale * slopes[-1])[..., None] * self.weights[-1]
        for slope, weight in zip(slopes[-2::-1], self.weights[-2::-1], strict=True):
            result = (result * slope[..., None, :]) @ weight
        return result / self.input_scale

    def after(self, matrix: Array, offset: Array, scale: Array) -> Self:
        """The network v ↦ self(matrix @ ((v - offset) / scale))."""
        first = self.weights[0] / self.input_scale
        return replace(
            self,
            weights=(first @ matrix, *self.weights[1:]),
            biases=(self.biases[0] - first @ self.input_offset, *self.biases[1:]),
            input_offset=offset,
            input_scale=scale,
        )

    def then(self, matrix: Array, offset: Array) -> Self:
        """The network v ↦ matrix @ self(v) + offset."""
        last = matrix * self.output_scale
        return replace(
            self,
            weights=(*self.weights[:-1], last @ self.weights[-1]),
            biases=(*self.biases[:-1], last @ self.biases[-1]),
            output_offset=matrix @ self.output_offset + offset,
            output_scale=np.ones(len(matrix)),
        )

    def outputs(self, chosen: slice | Indices) -> Self:
        """The network that computes only the `chosen` outputs."""
        return replace(
            self,
            weights=(*self.weights[:-1], self.weights[-1][chosen]),
            biases=(*self.biases[:-1], self.biases[-1][chosen]),
            output_offset=self.output_offset[chosen],
            output_scale=self.output_scale[chosen],
        )

    def layers(self, centre: Array, scale: Array) -> list[Array]:
        """The layers of v ↦ self(centre + scale * v), each with its bias as the last column."""
        n_out = len(self.output_scale)
        moved = replace(self, input_offset=self.input_offset - centre)
        plain = moved.after(np.diag(scale), 0 * centre, np.ones(len(scale)))
        plain = plain.then(np.eye(n_out), np.zeros(n_out))
        found = [np.column_stack(layer) for layer in zip(plain.weights, plain.biases, strict=True)]
        found[-1][:, -1] += plain.output_offset
        return found

    def packed(self) -> tuple[Array, Indices, Indices]:
        """For the compiled code: each layer's weights and biases in a row, sizes, activations."""
        layers = zip(self.weights, self.biases, strict=True)
        values = np.concatenate([part.ravel() for layer in layers for part in layer])
        kinds = [list(ACTIVATIONS).index(name) for name in self.activations]
        return values, np.array(self.sizes, dtype=np.int64), np.array(kinds, dtype=np.int64)

    def __repr__(self) -> str:
        kinds = "/".join(dict.fromkeys(self.activations[:-1])) or "linear"
        return f"<Network {'-'.join(map(str, self.sizes))}, {kinds}>"
