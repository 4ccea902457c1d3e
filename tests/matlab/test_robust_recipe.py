"""The two recipes of docs/uncertainty.md, against the formulas at every point of a form."""

import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import control
import numpy as np
import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "uncertainty.md").read_text(encoding="utf-8")
RECIPE = PAGE.partition("```matlab\n")[2].partition("```")[0].replace("'form.mat'", "file")


def uncertain_form(rig, n_y, weight):
    """Two inputs, of which the first gets many times as strong along p1."""
    form = rig("velocity")[0]
    M = form.M[:, : 3 + n_y].copy()
    M[1, :3, 3:] += M[0, :3, 3:] * [0.9, -0.3]
    return replace(
        form,
        M=M,
        y_names=form.y_names[:n_y],
        p_weights=form.p_weights[:, : 3 + n_y],
        p_samples=[[-0.8, 0], [-0.7, 1], [-0.5, -1], [1, 0.5]],
        points=form.points[:4],
        weight_terms=weight,
    )


def peaks(form, K):
    """At each point the largest gain of W T: on the uncertainty's side, and on the other."""
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 1500))[:, None, None]

    def response(A, B, C, D):
        return C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D

    found, W = [], np.polyval(form.weight_terms[0], z) / np.polyval(form.weight_terms[1], z)
    for p in form.p_samples:
        assert np.abs(control.feedback(form.frozen(p), K).poles()).max() < 1
        G, C = response(*form.matrices(p)), response(K.A, K.B, K.C, K.D)
        loops = (G @ C, C @ G) if form.n_outputs >= form.n_inputs else (C @ G, G @ C)
        Ts = [L @ np.linalg.inv(np.eye(L.shape[1]) + L) for L in loops]
        found.append([np.linalg.svd(W * T, compute_uv=False).max() for T in Ts])
    return np.transpose(found)


@pytest.mark.parametrize("n_y", [2, 1])
def test_the_claim_holds_at_every_point(octave, rig, tmp_path, n_y):
    form = uncertain_form(rig, n_y, [[3.0, -2.95], [1.0, -0.8]])
    code = "[r.A, r.B, r.C, r.D] = ssdata(c2d(K, m.dt, 'tustin')); r.found = [peak, bandwidth];"
    r = octave(RECIPE + code, file=form.save(tmp_path / "form.mat"))
    K, (peak, bandwidth) = control.ss(r.A, r.B, r.C, r.D, form.dt), r.found[0]
    right, wrong = peaks(form, K)
    print(right, wrong, peak, bandwidth)
    assert peak == pytest.approx(right.max(), rel=1e-3) and peak < 1
    # Neither the first design, nor one point, nor the other side would have done.
    assert bandwidth < 0.3 and right.min() < 0.7 * peak and abs(wrong.max() - peak) > 0.01

    names = {"np": np, "control": control}
    exec(re.search(r"^def robust_peak.*?return max\(peaks\)", PAGE, re.S | re.M)[0], names)
    for gain, expected in ((1, peak), (-1, np.inf)):
        controller = SimpleNamespace(frozen=lambda p, gain=gain: gain * K)
        assert names["robust_peak"](form, controller) == pytest.approx(expected, rel=1e-3)


def test_it_fails_where_nothing_is_robust(octave, rig, tmp_path):
    form = uncertain_form(rig, 1, [[0.1, 0], [1.0, 0]])
    # The gain changes its sign among the points.
    form = replace(form, p_samples=[[-9, 0], [1, 0], [1, 0], [9, 0]], M=form.M * [1, 1, 1, 1, 0])
    code = RECIPE.replace("(0:6)", "[0, 6]")
    assert "No fixed controller" in octave.error(code, file=form.save(tmp_path / "form.mat"))
