"""Wild samples in an input. Any value can be meant there, so the plant's response decides."""

from dataclasses import dataclass

import numpy as np

from pyrolpv.data.arrays import Array, thinned
from pyrolpv.data.screening.arx import LAGS, Predictor
from pyrolpv.data.screening.channel import Channel, Mask, largest_near
from pyrolpv.data.screening.explanations import answered
from pyrolpv.data.screening.spikes import LONGEST_DELAY, placeholders, predictable, wild_samples

#: The share of samples at either side that an input's usual range leaves out.
_RARE = 0.02
#: In usual ranges: how far beyond it a sample is looked into, and how far it is worth a warning
#: even if it may be real.
_BEYOND, _FAR_BEYOND = 0.5, 10.0
#: Errors up to this multiple of this quantile are ordinary: 4.6 deviations of normal noise.
_ORDINARY, _QUANTILE = 1.5, 0.998
#: Errors below this share of an output's range say nothing, even in a record without noise.
_ROUNDING = 1e-6
#: The share of an expected response that decides whether it was there.
_CLEAR = 0.3
#: This many pulses, of which most are answered, are part of the experiment.
_SERIES = 3
#: Noise alone does not move a running median by this many of its typical excursions.
_SIGNAL = 20.0
#: The chi-square by which an input must improve the predictions to count as acting on them.
_SIGNIFICANT = 50.0
#: A long record is judged from this many blocks of this many rows.
_MOST_BLOCKS, _BLOCK = 25, 200


@dataclass(frozen=True, eq=False)
class Pulses:
    """The rows at which one input is beyond its usual range.

    Attributes:
        unfelt: (R,) those to which the plant would have responded, and did not.
        kept: (R,) the others.
        doubtful: (R,) those of the others that the user should check.
    """

    unfelt: Mask
    kept: Mask
    doubtful: Mask


@dataclass(frozen=True, eq=False)
class _Evidence:
    """What one output shows after each of the m outlying samples of an input, (m,) each.

    Attributes:
        is_unusual: It does something unusual.
        responds: It does so even without its own spikes, which a logger's glitch may have caused.
        contradicts: It would be unusual if the input had been as logged.
        against: The chi-square by which it is predicted worse with the input as logged.
        acts: Whether the rest of the input has an effect on it.
    """

    is_unusual: Mask
    responds: Mask
    contradicts: Mask
    against: Array
    acts: bool


def wild_pulses(inputs: list[Channel], outputs: list[Channel]) -> list[Pulses]:
    """For each input, which has a sample at all R rows, what is beyond its usual range."""
    distances = np.array([_distances(channel) for channel in inputs])
    outlying = distances > _BEYOND
    evidence = (
        _evidence_by_input(inputs, outputs, distances) if outlying.any() else [[] for _ in inputs]
    )
    return [_classified(*each) for each in zip(inputs, distances, evidence, strict=True)]


def _distances(channel: Channel) -> Array:
    """(R,) how far each sample is beyond the usual range, in such ranges."""
    low, high = np.quantile(channel.values, [_RARE, 1 - _RARE])
    low, high = min(low, channel.median.min()), max(high, channel.median.max())
    beyond = np.maximum(low - channel.values, channel.values - high)
    beyond = np.minimum(beyond, channel.excursions)
    return beyond / (high - low) if high > low else np.where(beyond > 0, np.inf, 0)


def _classified(channel: Channel, distances: Array, evidence: list[_Evidence]) -> Pulses:
    outlying, far = distances > _BEYOND, distances > _FAR_BEYOND
    unfelt, doubtful = np.zeros_like(outlying), placeholders(channel)
    driven = [e for e in evidence if e.acts]
    if driven:
        contradicted = np.any([e.contradicts for e in driven], axis=0)
        unfelt[outlying] = contradicted & ~np.any([e.responds for e in evidence], axis=0)
    felt = np.any([e.is_unusual for e in evidence], axis=0) & ~unfelt[outlying]
    count = np.count_nonzero(outlying[1:] & ~outlying[:-1])
    if (count >= _SERIES and felt.mean() > 0.5) or (felt.any() and not driven):
        # The pulses are the experiment, unless they dwarf a signal that was meant to be.
        unfelt[:] = False
        if np.ptp(channel.median) > _SIGNAL * np.median(channel.excursions):
            doubtful |= far
    else:
        doubtful |= far
    # Responses that are too faint to miss one by one may be missed all together.
    if sum(np.sum(e.against, where=~unfelt[outlying]) for e in driven) > _SIGNIFICANT:
        doubtful |= outlying
    return Pulses(unfelt, outlying & ~unfelt, doubtful & ~unfelt)


def _evidence_by_input(
    inputs: list[Channel], outputs: list[Channel], distances: Array
) -> list[list[_Evidence]]:
    """For each input, what each output shows. `distances` is (n_u, R)."""
    outlying = distances > _BEYOND
    anywhere = outlying.max(axis=0)
    blocks = np.arange(len(anywhere)) // _BLOCK
    wanted = np.isin(blocks, thinned(np.arange(blocks[-1] + 1), _MOST_BLOCKS))
    wanted |= largest_near(anywhere, 2 * LONGEST_DELAY, LONGEST_DELAY)
    cleaned_u = np.array(
        [c.bridged(gaps)[wanted] for c, gaps in zip(inputs, outlying, strict=True)]
    ).T
    near = largest_near(anywhere, LONGEST_DELAY, 0)[wanted]
    parts = [output.within(wanted) for output in outputs]
    predictable_outputs = [
        part.only(predictable(part)) for part in parts if predictable(part).any()
    ]
    return [
        [
            _evidence(w, cleaned_u, i, channel.values[wanted], distances[i, wanted], near)
            for w in predictable_outputs
        ]
        if outlying[i].any()
        else []
        for i, channel in enumerate(inputs)
    ]


def _evidence(
    output: Channel, cleaned_u: Array, column: int, logged: Array, distances: Array, near: Mask
) -> _Evidence:
    """Compare the inputs without their outlying samples with the same but for one `column`.

    Args:
        cleaned_u: (R, n_u) those inputs.
        logged, distances: (R,) the values of that column, and how far they are beyond its range.
        near: (R,) the rows at which an outlying sample of any input may show.
    """
    wild = wild_samples(output, cleaned_u)
    doubtful = wild | near[output.rows]
    model, start = (
        Predictor(output, cleaned_u, doubtful),
        np.where(wild, output.median, output.values),
    )
    outlying = distances > _BEYOND
    if not model.trusted.any() or not np.ptp(start):
        return _Evidence(
            outlying[outlying],
            outlying[outlying],
            ~outlying[outlying],
            np.zeros(outlying.sum()),
            acts=False,
        )
    u, others = cleaned_u.copy(), np.delete(cleaned_u, column, axis=1)
    u[:, column] = logged
    cleaned_y, if_cleaned = model.interpolated(start, cleaned_u, wild)
    _, if_logged = model.interpolated(start, u, wild)
    usual = if_cleaned[model.trusted]
    without_input = Predictor(output, others, doubtful).errors(cleaned_y, others)[model.trusted]
    rounding = _ROUNDING * np.ptp(output.median)
    ordinary = max(_ORDINARY * np.quantile(np.abs(usual), _QUANTILE), rounding)
    variance = np.mean(usual**2) + rounding**2

    def largest_after(errors: Array, delay: int) -> Array:
        at_rows = np.zeros(len(u))
        at_rows[output.rows] = np.abs(errors)
        return largest_near(at_rows, 0, delay)[outlying]

    expected = largest_after(model.errors(cleaned_y, u) - if_cleaned, LAGS)
    # The true input may have been anywhere in its range, and not on the line that bridges it.
    slack = expected / np.maximum(distances[outlying], 1 / _CLEAR)
    at_limit = (output.changes == 0) & np.isin(cleaned_y, [cleaned_y.min(), cleaned_y.max()])
    saturated = largest_after(at_limit, LAGS) > 0
    missed = largest_after(if_logged, LAGS) > np.maximum(ordinary, _CLEAR * expected)
    raw = model.errors(output.values, cleaned_u)
    residual = largest_after(raw, LONGEST_DELAY)
    logged_miss = largest_after(model.errors(output.values, u), LAGS)
    # Capped, since the output's own spikes would decide otherwise.
    worse = np.clip(logged_miss**2 - largest_after(raw, LAGS) ** 2, -(ordinary**2), ordinary**2)
    worse[residual > np.maximum(ordinary, logged_miss)] = -(ordinary**2)
    late = answered(output, cleaned_u, column, logged - cleaned_u[:, column])[outlying]
    return _Evidence(
        is_unusual=late | (residual > ordinary + slack),
        responds=late | (largest_after(if_cleaned, LONGEST_DELAY) > ordinary + slack),
        contradicts=missed & (expected > ordinary) & ~saturated,
        against=np.where(saturated | late, 0, worse) / (variance or np.inf),
        acts=bool(without_input @ without_input - usual @ usual > _SIGNIFICANT * variance),
    )
