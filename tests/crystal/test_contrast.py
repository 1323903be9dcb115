import json

import numpy as np
import pytest

import wppm
from wppm.crystal.lattice import find_symmetry

COPPER = {"c11": 169, "c12": 122, "c44": 75.3}
TITANIUM = {"c11": 162.4, "c12": 92.0, "c13": 69.0, "c33": 180.7, "c44": 46.7}
HEXAGONAL = {"a": 2.95, "c": 4.68}
HKL = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1), (1, 1, 2), (2, -1, 3), (-3, 1, 2)]


def column(result, character):
    return np.array([row[character] for row in result["reflections"]])


@pytest.mark.parametrize(
    ("slip", "constants", "edge", "screw"),
    [
        ("fcc", (169, 122, 75.3), (0.304602, 1.6422), (0.298341, 2.3758)),
        ("fcc", (246.5, 147.3, 124.7), (0.262969, 1.3707), (0.264266, 2.2045)),
        ("bcc", (237, 141, 116), (0.265761, 1.3157), (0.304189, 2.6329)),
        ("fcc", (3, 1, 1), (0.179012, 0.0345), (0.166667, 1.0)),
    ],
)
def test_cubic_reference_values(slip, constants, edge, screw):
    result = wppm.contrast(slip, dict(zip(COPPER, constants, strict=True)))
    for character, (c_h00, q) in (("edge", edge), ("screw", screw)):
        assert result[character]["c_h00"] == pytest.approx(c_h00, abs=1e-6)
        assert result[character]["q"] == pytest.approx(q, abs=1e-4)


def by_sextic_roots(voigt, burgers, line, g):
    """One dislocation's C from Stroh's eigenvectors, differentiating the displacement numerically."""
    index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    c = voigt[index[:, :, None, None], index]
    _, m, n = np.linalg.svd(line[None])[2]
    q, r, t = (np.einsum("ijkl,j,l->ik", c, u, v) for u, v in ((m, m), (m, n), (n, n)))
    inverse = np.linalg.inv(t)
    roots, vectors = np.linalg.eig(
        np.block([[-inverse @ r.T, inverse], [r @ inverse @ r.T - q, -r @ inverse]])
    )
    # A jump of b in the displacement, and no force along the line.
    weights = np.linalg.solve(
        vectors * np.sign(roots.imag), np.r_[burgers / np.linalg.norm(burgers), 0, 0, 0]
    )
    angle = np.linspace(0, 2 * np.pi, 720, endpoint=False)[:, None]
    x, g = np.cos(angle) * m + np.sin(angle) * n, g / np.linalg.norm(g)
    ahead, behind = ((y @ m)[:, None] + roots * (y @ n)[:, None] for y in (x + 1e-5 * g, x - 1e-5 * g))
    f = (np.log(ahead / behind) @ (weights * (g @ vectors[:3])) / 1j).real / 2e-5
    return 2 * np.mean(f**2)


def voigt_matrix(constants):
    matrix = np.zeros((6, 6))
    for key, value in constants.items():
        matrix[int(key[1]) - 1, int(key[2]) - 1] = matrix[int(key[2]) - 1, int(key[1]) - 1] = value
    return matrix


def hexagonal_axes(a, c):
    return np.array([[a, 0, 0], [-a / 2, a * 0.75**0.5, 0], [0, 0, c]])


def hexagonal_rest(c):
    return {"c22": c["c11"], "c23": c["c13"], "c55": c["c44"], "c66": (c["c11"] - c["c12"]) / 2}


CORUNDUM = {"c11": 497, "c12": 163, "c13": 116, "c33": 501, "c44": 147, "c14": 22}
OLIVINE = {
    "c11": 328,
    "c22": 200,
    "c33": 235,
    "c12": 69,
    "c13": 69,
    "c23": 73,
    "c44": 67,
    "c55": 81,
    "c66": 81,
}
MONOCLINIC = OLIVINE | {"c15": 12, "c25": -9, "c35": 25, "c46": -7}
TRICLINIC = MONOCLINIC | {"c14": 5, "c16": -8, "c24": 11, "c26": 4, "c34": -6, "c36": 9, "c45": 3, "c56": -5}
TETRAGONAL = {"c11": 145, "c12": 62, "c13": 41, "c33": 127, "c44": 34, "c66": 39, "c16": -17}


def cell_of(axes):
    a, b, c = lengths = np.linalg.norm(axes, axis=1)
    alpha, beta, gamma = np.degrees(
        np.arccos((axes @ axes.T / np.outer(lengths, lengths))[[1, 0, 0], [2, 2, 1]])
    )
    return {"a": a, "b": b, "c": c, "alpha": alpha, "beta": beta, "gamma": gamma}


@pytest.mark.parametrize(
    ("group", "axes", "given", "implied", "burgers", "plane"),
    [
        ("P63/mmc", hexagonal_axes(2.95, 4.68), TITANIUM, hexagonal_rest(TITANIUM), (1, 0, 0), (0, 0, 1)),
        ("P63/mmc", hexagonal_axes(2.95, 4.68), TITANIUM, hexagonal_rest(TITANIUM), (1, 1, -1), (1, 1, 2)),
        (
            "R-3c",
            hexagonal_axes(4.76, 12.99),
            CORUNDUM,
            hexagonal_rest(CORUNDUM) | {"c24": -22, "c56": 22},
            (1, 0, 0),
            (0, 1, 2),
        ),
        (
            "I41/a",
            np.diag([5.24, 5.24, 11.4]),
            TETRAGONAL,
            {"c22": 145, "c23": 41, "c55": 34, "c26": 17},
            (1, 1, 1),
            (1, 0, -1),
        ),
        ("Pbnm", np.diag([4.75, 10.2, 5.98]), OLIVINE, {}, (1, 0, 0), (0, 1, 1)),
        (
            "P21/c",
            np.array([[5.1, 0, -0.9], [0, 5.2, 0], [0, 0, 5.3]]),
            MONOCLINIC,
            {},
            (1, 1, 0),
            (1, -1, 1),
        ),
        (
            "P-1",
            np.array([[5.1, 0, -0.9], [0.7, 6.2, 0.4], [0, 0, 7.3]]),
            TRICLINIC,
            {},
            (1, 0, 1),
            (1, 2, -1),
        ),
    ],
)
def test_any_symmetry_against_the_sextic_solution(group, axes, given, implied, burgers, plane):
    symmetry = find_symmetry(group)
    cell = {key: value for key, value in cell_of(axes).items() if key in symmetry.cell_layout}
    slip = f"[{' '.join(map(str, burgers))}]({' '.join(map(str, plane))})"
    result = wppm.contrast(f"1{slip}", given, space_group=group, cell=cell, reflections=HKL)
    reciprocal, b = np.linalg.inv(axes).T, np.array(burgers) @ axes
    assert result["burgers"] == pytest.approx(np.linalg.norm(b) / 10)
    for character, line in (("edge", np.cross(plane @ reciprocal, b)), ("screw", b)):
        expected = [
            np.mean(
                [by_sextic_roots(voigt_matrix(given | implied), b, line, g) for g in members @ reciprocal]
            )
            for members in (symmetry.family(hkl).members for hkl in HKL)
        ]
        np.testing.assert_allclose(column(result, character), expected, atol=1e-7)


def test_a_screw_along_c_is_as_in_an_isotropic_crystal():
    result = wppm.contrast("prismatic-c", TITANIUM, cell=HEXAGONAL, reflections=HKL)
    g = np.array(HKL) @ np.linalg.inv(hexagonal_axes(**HEXAGONAL)).T
    cosine_squared = g[:, 2] ** 2 / (g**2).sum(axis=1)
    np.testing.assert_allclose(column(result, "screw"), cosine_squared * (1 - cosine_squared), atol=1e-12)
    assert (result["screw"]["c_hk0"], result["screw"]["a1"]) == (0, None)


def test_the_coefficients_give_back_the_factors():
    h, k, m = np.array(HKL).T
    result = wppm.contrast("pyramidal-ca-2", TITANIUM, cell=HEXAGONAL, reflections=HKL)
    p, basal = result["edge"], h * h + k * k + (h + k) ** 2
    whole = (basal + 1.5 * (2.95 / 4.68) ** 2 * m * m) ** 2
    customary = p["c_hk0"] * (1 + p["a1"] * basal * m * m / whole + p["a2"] * m**4 / whole)
    general = (p["e1"] * basal**2 / 4 + p["e3"] * m**4 + p["e5"] * basal * m * m) / (whole / 2.25)
    np.testing.assert_allclose([customary, general], [column(result, "edge")] * 2)

    cell = {"a": 4.75, "b": 10.2, "c": 5.98}
    result = wppm.contrast("[100](010)", OLIVINE, space_group="Pbnm", cell=cell, reflections=HKL)
    p, (x, y, z) = result["edge"], (np.array(HKL) / list(cell.values())).T ** 2
    bracket = x * x + p["a1"] * y * y + p["a2"] * z * z + p["a3"] * x * y + p["a4"] * z * x + p["a5"] * y * z
    np.testing.assert_allclose(p["c_h00"] * bracket / (x + y + z) ** 2, column(result, "edge"), atol=1e-12)


def test_rhombohedral_and_hexagonal_axes_agree():
    to_rhombohedral = np.array([[2, 1, 1], [-1, 1, 1], [-1, -2, 1]]) / 3
    primitive = cell_of(to_rhombohedral @ hexagonal_axes(4.76, 12.99))
    hkl = np.array([(0, 1, 2), (1, 0, 4), (1, 1, 3), (2, 0, 2)])
    on_hexagonal = wppm.contrast(
        "<2-1-10>{01-12}", CORUNDUM, space_group="R-3c", cell={"a": 4.76, "c": 12.99}, reflections=hkl
    )
    on_rhombohedral = wppm.contrast(
        "<1-10>{110}",
        CORUNDUM,
        space_group="R-3c",
        cell={key: primitive[key] for key in ("a", "alpha")},
        reflections=np.rint(hkl @ to_rhombohedral.T).astype(int),
    )
    assert on_hexagonal["burgers"] == pytest.approx(on_rhombohedral["burgers"])
    np.testing.assert_allclose(column(on_hexagonal, "edge"), column(on_rhombohedral, "edge"))


@pytest.mark.parametrize(
    "slip", ["<110>{111}", "½⟨110⟩{111}", "1/2 [1 -1 0] (1, 1, 1)", "[11\u03040](111)", "FCC"]
)
def test_notations_of_one_slip_system(slip):
    result = wppm.contrast(slip, COPPER, space_group=225, cell={"a": 3.615})
    assert result["burgers"] == pytest.approx(0.3615 / 2**0.5)
    assert result["edge"]["c_h00"] == pytest.approx(0.304602, abs=1e-6)


@pytest.mark.parametrize(
    ("slip", "group", "length"),
    [
        ("<11-20>{0001}", "P63/mmc", 0.295),
        ("pyramidal-ca-1", "P63/mmc", np.hypot(0.295, 0.468)),
        ("1/3<10-10>{0001}", "P63/mmc", 0.295 / 3**0.5),
        ("<211>{0-11}", "R-3m", np.hypot(0.295 / 3**0.5, 0.156)),
    ],
)
def test_length_of_the_burgers_vector(slip, group, length):
    result = wppm.contrast(slip, TITANIUM | {"c14": 0}, space_group=group, cell=HEXAGONAL)
    assert result["burgers"] == pytest.approx(length)


def test_the_command(cli):
    arguments = ["contrast", "fcc", "--elastic", "C11=169, c12 = 122,c44=75.3", "--cell", "a=3.615"]
    assert json.loads(cli(*arguments, "--json").out) == wppm.contrast("fcc", COPPER, cell={"a": 3.615})
    text = cli(*arguments, "--hkl", "200").out
    assert "b = 0.25562 nm" in text
    assert text.splitlines()[-1].split() == ["2", "0", "0", "0.304602", "0.298341"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fcc --elastic c11=169,c12=122", "c44 missing"),
        ("fcc --elastic 169,122,75", "not name=number"),
        ("fcc --elastic c11=169,c11=122", "twice"),
        ("fcc --elastic c11=122,c12=169,c44=75", "no stable crystal"),
        ("fcc --elastic c11=0,c12=0,c44=0", "no stable crystal"),
        ("fcc --elastic c11=nan,c12=1,c44=1", "finite"),
        ("fcc --elastic c11=169,c12=122,c44=75,c33=190", "makes it 169"),
        ("fcc --elastic c11=169,c12=122,c44=75,c77=1", "unknown key"),
        ("fcc --space-group Im-3m", "face-centred"),
        ("fcc --space-group Xy", "not a space group"),
        ("fcc --cell a=-1", "impossible"),
        ("fcc --cell a=3,d=4", "unknown key"),
        ("fcc --hkl 000", "no direction"),
        ("fcc --hkl 1111", "four indices"),
        ("fcc --hkl 11", "three or four"),
        ("fccc", 'Did you mean "fcc"'),
        ("hcp", "Choose from: basal"),
        ("basal", "a, c missing"),
        ("<110>{111}", "need a space group"),
        ("<110> --space-group 225", "not a slip system"),
        ("[110](111) --space-group 225", "does not lie in"),
        ("<1120>{0001} --space-group 194 --cell a=3,c=5", "minus the sum"),
        ("[100](010) --space-group 2 --cell a=3,b=3,c=3,alpha=130,beta=130,gamma=130", "no volume"),
    ],
)
def test_bad_input(cli, arguments, message):
    elastic = [] if "--elastic" in arguments else ["--elastic", "c11=169,c12=122,c44=75.3"]
    run = cli("contrast", *arguments.split(), *elastic)
    assert (run.status, run.out) == (2, "")
    assert message in run.err
