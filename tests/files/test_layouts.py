"""The tables of COMSOL, OpenFOAM and FMI tools, and ordinary tables that look like them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pyrolpv
from pyrolpv import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::pyrolpv.DataWarning")

T = np.arange(8) / 4
V = np.round(np.cos(T[:, None] * np.arange(1, 13)) - 0.5, 5)
TABLE = np.c_[T, V[:, :3]]


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (tmp_path / "out.txt").write_text("\n".join(lines) + "\n")
        return pyrolpv.read(tmp_path / "out.txt", **options)

    return read


def comsol(names, rows, *, csv=False, pad="", nodes=None):
    settings = {"Model": "slab.mph", "Version": "COMSOL 6.2.0.1"}
    settings |= {"Nodes": nodes} if nodes else {"Table": "Table 1 - "}
    lines = [f"% {k},{v}" if csv else f"% {k + ':':<20}{v}" for k, v in settings.items()]
    for row in [[f"% {names[0]}", *names[1:]], *np.asarray(rows).tolist()]:
        lines.append(
            ",".join(map(str, row)) if csv else "".join(f"{c}{pad}".ljust(25) for c in row)
        )
    return lines


@pytest.mark.parametrize("style", [{}, {"pad": " "}, {"csv": True}])
@pytest.mark.parametrize(
    "name", ["T{} (K)", "Temperature (degC), Point: (0.{}, 1)", "Heat flux (W/m^2), Point Probe {}"]
)
def test_a_comsol_table(read, name, style):
    names = tuple(name.format(k) for k in range(3))
    data = read(comsol(["Time (min)", *names], TABLE, **style), y="*")
    assert (data.y_names, data.dt) == (names, 15)
    assert_array_equal(data.y, V[:, :3])


def test_comsols_names_that_cannot_be_told_apart_are_not_guessed(read):
    names = ["Time (s)", *(f"mean temperature of the {part}" for part in ("lid", "wall", "base"))]
    data = read(comsol(names, TABLE), y="1:4")
    assert (data.y_names, data.dt) == (("y1", "y2", "y3"), 0.25)
    lines = comsol(names, TABLE)
    assert read(lines[:3] + lines[4:], y="1:4", time=0).y_names == ("y1", "y2", "y3")


def test_a_comsol_table_that_a_spreadsheet_has_saved_again(read):
    lines = comsol(["Time", "T"], TABLE[:, :2], csv=True)
    lines.insert(4, "ms,K")
    data = read(['"' + line.replace(",", '";"') + '"' for line in lines], y="*")
    assert (data.y_names, data.dt) == (("T",), 0.00025)


def test_a_sweep_in_a_comsol_table(read):
    rows = np.r_[np.c_[0 * T + 2, TABLE[:, :2]], np.c_[0 * T + 3, TABLE[:, :2]]]
    lines = comsol(["L (m)", "Time (s)", "T (K)"], rows)
    with pytest.raises(DataError, match="split=True"):
        read(lines, y="T")
    data = read(lines, y="T", parameters="L", split=True)
    assert [run.parameters[0, 0] for run in data.experiments] == [2, 3]


def field(solutions, values, **style):
    names = [f"{name} @ {each}" for each in solutions for name in ("T (K)", "ht.qx (W/m^2)")]
    columns = [column for step in values for column in (step, -step)]
    nodes = np.arange(values.shape[1])
    return comsol(
        ["X", "Y", *names], np.array([nodes, nodes, *columns]).T, nodes=len(nodes), **style
    )


@pytest.mark.parametrize("style", [{}, {"pad": " "}, {"csv": True}])
@pytest.mark.parametrize("nodes", [1, 12])
def test_a_comsol_field_has_a_column_for_each_step(read, style, nodes):
    values = V[:, :nodes]
    data = read(field([f"t={t}" for t in T], values, **style), x=["T", "ht.qx"])
    assert_array_equal(data.x, np.c_[values, -values])
    assert data.dt == 0.25


@pytest.mark.parametrize("style", [{"pad": " "}, {"csv": True}])
@pytest.mark.parametrize("form", ["t={t}, L={L}", "7: Time={t} s, L={L} m", "L={L}; t={t}"])
def test_each_case_of_a_sweep_is_an_experiment(read, form, style):
    solutions = [form.format(t=t, L=L) for L in (2, 3) for t in T]
    data = read(field(solutions, np.r_[V, 2 * V], **style), x="T", parameters="L")
    assert_array_equal([run.x for run in data.experiments], [V, 2 * V])
    assert ([run.parameters[0, 0] for run in data.experiments], data.dt) == ([2, 3], 0.25)


def test_a_comsol_field_states_no_unit_of_time(read):
    lines = field([f"t={k}" for k in range(8)], V)
    with pytest.warns(DataWarning, match="time_unit="):
        read(lines, x="T")
    assert read(lines, x="T", time_unit="min").dt == 60


def test_faulty_comsol_fields(read):
    lines = field([f"t={t}" for t in T], V)
    for message, faulty in {
        "12 nodes, but 11 end at line 15": lines[:-1],
        "Line 16 has 3 fields": [*lines[:-1], lines[-1][:60]],
        "header at line 4 names 3 steps": [*lines[:3], lines[3][:125], *lines[4:]],
        "'oops', not a number, at line 5": [
            *lines[:4],
            lines[4].replace("0.5", "oops"),
            *lines[5:],
        ],
        "rows of 17 numbers": [*lines[:4], *(line[25:] for line in lines[4:])],
        "only one step": field(["t=0"], V[:1]),
        "sectionwise": [*lines[:3], "% Coordinates", "0 1", "% Data (T (K) @ t=0)", "300"],
    }.items():
        with pytest.raises(DataError, match=message):
            read(faulty, x="T")


def test_comsols_nodes_are_not_taken_for_time_in_silence(read):
    with pytest.warns(DataWarning, match="COMSOL's nodes"):
        read(comsol(["X", "T (K)"], TABLE[:, :2], nodes=8), y="T")
    assert read(comsol(["X", "Height"], TABLE[:, :2], nodes=8), y=1, time="X").dt == 0.25
    assert read(comsol(["Time (s)", "Height"], TABLE[:, :2], nodes=8), y=1).dt == 0.25


PROBES = ["# Probe 0 (0 0 0)", "# Probe 1 (1 0 0)"]
VECTOR = "({} {} {})"
FOAM = {
    "scalars": ([*PROBES, "#   Probe   0   1", "#    Time"], "{} {}", "0 1"),
    "vectors": ([*PROBES, "# Time    0    1"], f"{VECTOR}   {VECTOR}", "0_x 0_y 0_z 1_x 1_y 1_z"),
    "tensor": (
        ["#    x    0", "#    y    0", "#    z    0", "#    Time"],
        "({} {} {} {} {} {})",
        "0_xx 0_xy 0_xz 0_yy 0_yz 0_zz",
    ),
    "force": (
        ["# Force", "# Time    \t(total_x total_y total_z)"],
        VECTOR,
        "total_x total_y total_z",
    ),
    "old forces": (
        ["# Forces", "# Time    forces(pressure viscous) moment(pressure viscous)"],
        f"({VECTOR} {VECTOR}) ({VECTOR} {VECTOR})",
        " ".join(
            f"{a}_{b}_{c}"
            for a in ("forces", "moment")
            for b in ("pressure", "viscous")
            for c in "xyz"
        ),
    ),
    "coefficients": (["# Force coefficients", "# Time    \tCd   \tCl(f)"], "{}\t{}", "Cd Cl(f)"),
    "averages": (
        ["# Region : all", "# Time    \tsum(p)\tsum(U)"],
        "{}\t" + VECTOR,
        "sum(p) sum(U)_x sum(U)_y sum(U)_z",
    ),
}


def foam(header, cells):
    return header + [f"{t:<12}\t" + cells.format(*row) for t, row in zip(T, V, strict=True)]


@pytest.mark.parametrize(("header", "cells", "names"), FOAM.values(), ids=FOAM)
def test_openfoam(read, header, cells, names):
    data = read(foam(header, cells), y="*")
    assert (list(data.y_names), data.dt) == (names.split(), 0.25)
    assert_array_equal(data.y, V[:, : cells.count("{}")])


def test_a_vector_is_one_column(read):
    lines = foam(["# Region : all", "# Time    \tsum(U)\tsum(p)"], VECTOR + "\t{}")
    assert_array_equal(read(lines, y=[2, "sum(U)_y"]).y, V[:, [3, 1]])


def test_faulty_openfoam_tables(read):
    with pytest.raises(DataError, match="a row for each of OpenFOAM's fields"):
        read(["# Field minima", "# Time    \tfield\tmin", "1\tmag(U)\t0", "1\tp\t-5"], y="min")
    with pytest.raises(DataError, match="'1' has NaN at line 5"):
        read(foam(FOAM["scalars"][0], "{} -1e+300"), x="*")
    lines = foam(*FOAM["vectors"][:2])
    with pytest.raises(DataError, match="3 entries at line 4, but 1 at line 12"):
        read([*lines, "2 (0.1 0.2"], y="*")
    with pytest.raises(DataError, match="header names 3 columns, but line 4 has 2"):
        read(foam(FOAM["vectors"][0], VECTOR), y="*")


@pytest.mark.parametrize("header", ["time,y,u", '"time","y","u"'])
def test_an_fmi_array(read, header):
    lines = [header] + ["{},{} {} {},True".format(*row) for row in TABLE]
    data = read(lines, y=1, u=2)
    assert (data.y_names, data.dt, data.u.sum()) == (("y1", "y2", "y3"), 0.25, 8)
    assert_array_equal(data.y, V[:, :3])
    with pytest.raises(DataError, match="3 entries at line 2, but 2 at line 10"):
        read([*lines, "2,1 2,True"], y="y")


def test_fmi_events(read):
    rows = np.insert(TABLE, [3, 3, 5], [[0.6, 9, 9, 9], [0.6, 8, 8, 8], [1.25, 7, 7, 7]], axis=0)
    lines = ["{},{},{},{}".format(*row) for row in rows]
    with pytest.warns(DataWarning, match="3 rows beside its even grid"):
        data = read(['"time","a","b","c"', *lines], y=["a", "b"], parameters="c")
    assert_array_equal(np.c_[data.y, data.experiments[0].parameters], V[:, :3])
    assert data.dt == 0.25
    with pytest.raises(DataError, match="'time'"):
        read(["time,a,b,c", *lines], y="a")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (["% Model: tank", "% Version: 2", "% Nodes: 5", "% time level"], "{} {}"),
        (["% Compare with COMSOL 6.2, slab.mph", "time,level"], "{},{}"),
        (["# Force and level", "# Time\tlevel (m)\tnote"], "{}\t{}\tvalve open (a b c)"),
        (["# Time    level (m)"], "{}    {}"),
        (["time,level,note"], "{},{},run 2 of 3"),
        (["time,level,note"], "{},{},1 2 3"),
        (['"time","level"'], "{},{}"),
    ],
)
def test_ordinary_tables_that_look_alike(read, header, row):
    data = read(header + [row.format(*values) for values in TABLE], y="level")
    assert (data.y[:, 0].tolist(), data.dt) == (V[:, 0].tolist(), 0.25)


def test_thousands_are_no_array(read):
    with pytest.raises(DataError):
        read(["time,level"] + [f"{t},1 20{k}.5" for k, t in enumerate(T)], y="level")
