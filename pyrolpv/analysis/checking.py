"""One check of whether a controller can be designed on a model."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np

from pyrolpv.analysis import certificates
from pyrolpv.analysis.box import scheduling_box
from pyrolpv.data.arrays import Array
from pyrolpv.errors import OptionError, flag, one_of
from pyrolpv.model import polytope
from pyrolpv.model.affine import half_range, scaled
from pyrolpv.model.model import Model
from pyrolpv.model.structure import split
from pyrolpv.model.velocity import VelocityForm, linearisations

# Beyond either of these the LMIs take more than several seconds.
# The work is as in `_reason_to_skip_lmis`.
_QUICK_VERTICES = 256
_QUICK_WORK = 5e8
_REGIONS = {"box": "box", "data": "polytope"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignCheck:
    """What is known of the model, not of the plant, while p stays in a region.

    Attributes:
        region: "box", or "data" for the polytope round the data. Below, both are called the box.
        data_radius: The largest magnitude of a frozen pole on `model.p_samples`.
        vertex_radius: The same at the vertices of the box; None if they are too many.
        lyapunov: (n_z, n_z) P > 0 with A(p)ᵀ P A(p) < P on the whole box; None if none was found,
            which does not mean that the model is unstable.
        decay: The factor below 1 by which √(zᵀPz) shrinks each sample at least, without inputs
            and offsets, however fast p moves. None without `lyapunov`.
        gain: A bound on the ℓ2 gain of A(p), B(p), C(p), D(p) for every path of p in the box, in
            units of y per unit of u. None without `lyapunov`, inputs or outputs.
        notes: What was left out or not found, and why, and what would hinder a design.
    """

    region: str = "box"
    data_radius: float | None
    vertex_radius: float | None = None
    lyapunov: Array | None = None
    decay: float | None = None
    gain: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def certified(self) -> bool:
        """Whether quadratic stability is proven."""
        return self.lyapunov is not None

    def __repr__(self) -> str:
        rows = {
            "largest frozen pole on the data": _radius_text(self.data_radius),
            "largest frozen pole at a vertex": _radius_text(self.vertex_radius),
            "quadratic stability": "certified" if self.certified else "not certified",
            "ℓ2 gain": "no bound" if self.gain is None else f"at most {_rounded_up(self.gain)}",
        }
        place = _REGIONS[self.region]
        lines = [f"Design check: of the model, not the plant, and while p stays in its {place}"]
        lines += [f"  {key:<32} {value}" for key, value in rows.items()]
        wrapper = textwrap.TextWrapper(96, initial_indent="  note: ", subsequent_indent=" " * 8)
        return "\n".join(lines + [wrapper.fill(note) for note in self.notes])


def check(
    model: Model | VelocityForm, *, lmi: bool | None = None, region: str = "box"
) -> DesignCheck:
    """The worst frozen poles, a quadratic-stability certificate and a bound on the ℓ2 gain.

    Each certificate is verified by eigenvalues, the one in `model.lyapunov` too. That of a
    velocity form is about increments, so it bears on whether two runs converge. The bounds on the
    rate of p are not used. Above 4,096 vertices only the poles on the data are reported.

    Args:
        lmi: Whether to solve LMIs. By default they are solved if cvxpy is installed and they are
            small enough to take seconds. True insists, and raises an error if it is impossible.
        region: Where p may move: "box", or "data" for a polytope round the data that leaves out
            the box's empty corners. That of a velocity form is its `p_vertices`.
    """
    box, place = scheduling_box(model), _REGIONS[one_of("region", region, _REGIONS)]
    if lmi is not None and flag("lmi", lmi):
        certificates.solver()
    samples = box.samples if model.n_scheduling else np.empty((1, 0))
    data_radius = _radius(model.matrices(samples)[0]) if len(samples) else None
    try:
        A, B, C, D = model.matrices(box.vertices if region == "box" else _polytope(model))
    except OptionError as refusal:
        if lmi:
            raise
        remark = f"No vertex was checked. {refusal}"
        return DesignCheck(region=region, data_radius=data_radius, notes=(remark,))

    scale = half_range(model.z_range)
    A, B, C, D = split(
        scaled(np.block([[A, B], [C, D]]), scale, np.ones(model.n_inputs), 1), len(scale)
    )
    vertex_radius, obstacle = _radius(A), _reason_to_skip_lmis(model, len(A), lmi)
    own = model.lyapunov if isinstance(model, Model) else None
    stored = None if own is None else own * np.outer(scale, scale)
    notes = []
    if _gain_changes_sign(A, B, C, D):
        notes.append(
            f"The frozen steady-state gain changes sign in the {place}, so no controller with "
            "integral action is stable on all of it. Check whether the data reaches those corners."
        )
    if stored is not None and certificates.contraction(A, stored) is None:
        notes.append(f"The model's own certificate does not hold on its {place}, and was not used.")
        stored = None
    P = stored
    if P is None and vertex_radius < 1:
        P = _search(A, use_solver=not obstacle)
    if P is None:
        notes.append(_why_not(model, place, data_radius, vertex_radius, obstacle))
        return DesignCheck(
            region=region, data_radius=data_radius, vertex_radius=vertex_radius, notes=tuple(notes)
        )

    if isinstance(model, VelocityForm):
        notes.append(_on_the_model(model, P))
    gain = None
    if model.n_inputs and model.n_outputs:
        gain = certificates.gain_bound(A, B, C, D, P, optimize=not obstacle)
        if obstacle:
            notes.append(f"The gain bound holds, but may be loose: no LMI was solved. {obstacle}")
    else:
        notes.append(f"A model without {'outputs' if model.n_inputs else 'inputs'} has no gain.")
    return DesignCheck(
        region=region,
        data_radius=data_radius,
        vertex_radius=vertex_radius,
        lyapunov=P / np.outer(scale, scale),
        decay=certificates.contraction(A, P),
        gain=None if gain == np.inf else gain,
        notes=tuple(notes),
    )


def _polytope(model: Model | VelocityForm) -> Array:
    if isinstance(model, VelocityForm):
        return model.p_vertices
    if model.n_scheduling and not len(model.p_samples):
        raise OptionError("This model keeps no training values of p: use region='box'.")
    return polytope.around(model.p_samples)


def _on_the_model(form: VelocityForm, P: Array) -> str:
    """The form only approximates the Jacobian, so its certificate is tried on that as well."""
    if form.order < form.model.order:
        return "This certificate is about the increments of the small form, not of the model."
    A = form._scaled(linearisations(form.model, None, form.points))[:, : form.order, : form.order]
    failures = np.count_nonzero(certificates.stretches(A, P) >= 1)
    verdict = f"fails at {failures} of" if failures else "holds at all"
    return (
        "This certificate is about increments: two runs of the model under one input converge "
        "while it holds for the model's Jacobian on the line between them. It "
        f"{verdict} {len(A)} {'rest points' if form.along else 'samples of the data'}."
    )


def _search(A: Array, *, use_solver: bool) -> Array | None:
    """A verified certificate, or None."""
    T, _ = certificates.central_coordinates(A)
    if certificates.contraction(A, T.T @ T) is not None:
        return T.T @ T
    P = certificates.common_lyapunov(np.unique(A, axis=0)) if use_solver else None
    return None if P is None or certificates.contraction(A, P) is None else P


def _gain_changes_sign(A: Array, B: Array, C: Array, D: Array) -> bool:
    """Whether a square model has a zero at z = 1 somewhere between its vertices."""
    if D.shape[1] != D.shape[2] or not D.size:
        return False
    signs = np.linalg.slogdet(np.block([[A - np.eye(A.shape[1]), B], [C, D]])).sign
    return bool(signs.min() < 0 < signs.max())


def _reason_to_skip_lmis(model: Model | VelocityForm, vertices: int, lmi: bool | None) -> str:
    """Why no LMI is solved; empty if they are."""
    if lmi is not None:
        return "" if lmi else "They were turned off by lmi=False."
    size = model.order + model.n_inputs
    # The solver factorises a dense block for each vertex, with a row for each entry of its LMI.
    if vertices > _QUICK_VERTICES or vertices * (size * (size + 1) / 2) ** 3 > _QUICK_WORK:
        return (
            f"With {vertices:,} vertices at order {model.order} they would be slow: "
            "pyrolpv.analysis.check(model, lmi=True) solves them anyway."
        )
    try:
        certificates.solver()
    except ImportError as missing:
        return str(missing)
    return ""


def _why_not(
    model: Model | VelocityForm,
    place: str,
    data_radius: float | None,
    vertex_radius: float,
    obstacle: str,
) -> str:
    remedy = "fit(..., stable=True)" if isinstance(model, Model) else "fewer scheduling variables"
    if place == "box" and model.n_scheduling > 1:
        remedy += ', or region="data", which leaves out the empty corners'
    advice = f"If the plant is stable, try {remedy}."
    if vertex_radius >= 1:
        text = (
            f"A frozen model at a vertex is not stable, so no certificate exists for this {place}."
        )
        if data_radius is not None and data_radius < 1:
            text += " On the data the frozen models are stable."
        return f"{text} {advice}"
    if obstacle:
        return f"No LMI was solved in search of a certificate. {obstacle}"
    return (
        "No certificate was found, which does not show that the model is unstable: one must hold "
        f"for p jumping anywhere in the {place}. {advice}"
    )


def _radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def _radius_text(radius: float | None) -> str:
    if radius is None:
        return "not computed"
    # Enough digits to tell a slow pole from 1.
    digits = max(4, 2 - math.floor(math.log10(abs(1 - radius) or 1)))
    return f"{radius:.{min(digits, 16)}f} ({'stable' if radius < 1 else 'not stable'})"


def _rounded_up(bound: float) -> str:
    """Four digits, and still a bound."""
    unit = 10.0 ** (math.floor(math.log10(bound or 1)) - 3)
    return f"{math.ceil(bound / unit) * unit:.4g}"
