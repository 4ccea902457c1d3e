"""Wild samples in an input. Any value can be meant there, so the plant's response decides."""

from dataclasses import dataclass

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.training.screening.channel import Channel, Mask, largest_near
from pyrolpv.training.screening.predictor import LAGS, Predictor
from pyrolpv.training.screening.spikes import LONGEST_DELAY, predictable, wild_samples

#: The share of samples at either side that an input's usual range leaves out.
_RARE = 0.02
#: In usual ranges: how far beyond it a sample is looked into, and how far it is worth a warning
#: even if it may be real.
_BEYOND, _FAR_BEYOND = 0.5, 10.0
#: Errors up to this multiple of this quantile are ordinary: 4.6 deviations of normal noise.
_ORDINARY, _QUANTILE = 1.5, 0.998
#: The chi-square by which an input must improve the predictions to count as acting on them.
_SIGNIFICANT = 50.0


@dataclass(frozen=True, eq=False)
class Pulses:
    """Rows of one input, (R,) each: those that the plant did not feel, and those to be checked."""

    unfelt: Mask
    doubtful: Mask


@dataclass(frozen=True, eq=False)
class _Evidence:
    """What one output shows after each row of an input, (R,) each.

    Attributes:
        stirred: It does something unusual.
        responds: It does so even without its own spikes, which a logger's glitch may have caused.
        contradicts: It would be unusual if the input had been as logged.
        acts: Whether the rest of the input has an effect on it.
    """

    stirred: Mask
    responds: Mask
    contradicts: Mask
    acts: bool


def wild_pulses(inputs: list[Channel], outputs: list[Channel]) -> list[Pulses]:
    """For each input, which has a sample at all R rows, its wild samples."""
    if not inputs:
        return []
    distances = [_distances(channel) for channel in inputs]
    odd = [distance > _BEYOND for distance in distances]
    calm = np.column_stack([c.bridged(gaps) for c, gaps in zip(inputs, odd, strict=True)])
    witnesses = [c.only(predictable(c)) for c in outputs if np.any(odd) and predictable(c).any()]
    near = largest_near(np.any(odd, axis=0), LAGS, 0)
    found = []
    for i, channel in enumerate(inputs):
        evidence = []
        if odd[i].any():
            evidence = [_evidence(output, calm, i, channel.values, near) for output in witnesses]
        found.append(_verdict(odd[i], distances[i] > _FAR_BEYOND, evidence))
    return found


def _distances(channel: Channel) -> Array:
    """(R,) how far each sample is beyond the usual range, in such ranges."""
    low, high = np.quantile(channel.values, [_RARE, 1 - _RARE])
    low, high = min(low, channel.median.min()), max(high, channel.median.max())
    beyond = np.maximum(low - channel.values, channel.values - high)
    beyond = np.minimum(beyond, channel.excursions)
    return beyond / (high - low) if high > low else np.where(beyond > 0, np.inf, 0)


def _verdict(odd: Mask, far: Mask, evidence: list[_Evidence]) -> Pulses:
    nowhere = np.zeros_like(odd)
    driven = [e for e in evidence if e.acts]
    if not driven:
        # Then the pulses are the excitation, unless nothing ever follows them.
        answered = any((e.stirred & odd).any() for e in evidence)
        return Pulses(nowhere, nowhere if answered else far)
    contradicted = np.any([e.contradicts for e in driven], axis=0)
    unfelt = odd & contradicted & ~np.any([e.responds for e in evidence], axis=0)
    return Pulses(unfelt, far & ~unfelt)


def _evidence(output: Channel, calm: Array, column: int, logged: Array, near: Mask) -> _Evidence:
    """Compare the inputs without their odd samples, (R, n_u), with one column as `logged` (R,)."""
    wild = wild_samples(output, calm)
    doubtful = wild | near[output.rows]
    model, tamed = Predictor(output, calm, doubtful), output.values
    if wild.any():
        tamed, _ = model.interpolated(np.where(wild, output.median, tamed), calm, wild)
    if not model.trusted.any():
        return _Evidence(near, near, ~near, acts=False)
    u, others = calm.copy(), np.delete(calm, column, axis=1)
    u[:, column] = logged
    errors = model.errors(tamed, calm)
    usual = errors[model.trusted]
    blind = Predictor(output, others, doubtful).errors(tamed, others)[model.trusted]
    ordinary = _ORDINARY * np.quantile(np.abs(usual), _QUANTILE)

    def unusual(errors: Array, delay: int) -> Mask:
        at_rows = np.zeros(len(u), dtype=bool)
        at_rows[output.rows] = np.abs(errors) > ordinary
        return largest_near(at_rows, 0, delay)

    return _Evidence(
        stirred=unusual(model.errors(output.values, calm), LONGEST_DELAY),
        responds=unusual(errors, LONGEST_DELAY),
        contradicts=unusual(model.errors(tamed, u), LAGS)
        & unusual(model.errors(output.values, u), LAGS),
        acts=bool(blind @ blind > (usual @ usual) * (1 + _SIGNIFICANT / len(usual))),
    )
