"""The expected values are what matrixdist 1.1.9 returned, to 15 digits."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import phjax
from phjax import distributions as d
from phjax.io import from_actuar, from_matrixdist, to_actuar, to_matrixdist

ALPHA, DEFECTIVE, S, Y = [0.6, 0.4], [0.5, 0.3], [[-3.0, 1.0], [0.5, -2.0]], [0.5, 4.0]

# dens(iph(ph(ALPHA, S), gfun, gfun_pars, scale = 3), Y). That `iph` fails for "identity", whose row
# is dens(evaluate(sph(ph(ALPHA, S), list(B = log(3)), "aft"), 1), Y).
AT_SCALE_3 = {
    "identity": ([], [0.436423570566786, 0.0569526268403078]),
    "pareto": ([2.0], [0.237335180014571, 0.0698999548009531]),
    "weibull": ([1.5], [0.322211579707043, 0.0699717666411074]),
    "lognormal": ([1.5], [0.269465146025469, 0.0860865569762469]),
    "loglogistic": ([2.0, 1.5], [0.121137237606229, 0.105869171888417]),
    "gompertz": ([0.5], [0.468037053299811, 0.0436879633506642]),
    "gev": ([1.0, 2.0, 0.3], [0.0347903283544416, 0.052195648398855]),
}

# alpha and S as R prints them, and dens(x, Y) from all their digits. Only the last phase exits. In
# each, one of the other rows sums to above 0 and one to below.
PRINTED = {
    "alpha sums to 1.0000001": (
        [0.2193406, 0.3074170, 0.4732425],
        [
            [-10.064615, 9.446753, 0.6178627],
            [2.016819, -4.076565, 2.0597457],
            [8.983897, 6.291140, -18.7101515],
        ],
        [0.236079418649727, 0.0850742759056952],
    ),
    "alpha sums to 0.9999999": (
        [0.2463541, 0.3133954, 0.4402504],
        [
            [-14.19047660, 6.733987, 7.456490],
            [6.04502282, -9.631255, 3.586232],
            [0.07409531, 5.923421, -8.517350],
        ],
        [0.592983181515947, 0.0190701079146504],
    ),
}


@pytest.mark.parametrize("gfun", AT_SCALE_3)
def test_the_scale_slot_multiplies_the_loss(gfun):
    parameters, density = AT_SCALE_3[gfun]
    law = from_matrixdist(ALPHA, S, gfun, parameters, scale=3)
    np.testing.assert_allclose(law.pdf(Y), density, 1e-12)
    for exported in (law, d.Scaled(from_matrixdist(ALPHA, S, gfun, parameters), 3.0)):
        layout = json.loads(json.dumps(to_matrixdist(exported)))
        np.testing.assert_allclose(from_matrixdist(**layout).pdf(Y), density, 1e-12)


def test_scale_is_given_only_where_it_is_needed():
    assert "scale" not in to_matrixdist(phjax.MatrixLognormal(ALPHA, S, shape=1.5))
    law = phjax.MatrixLognormal(ALPHA, S, shape=1.5, scale=3.0)
    assert to_matrixdist(law)["scale"] == 3
    assert to_matrixdist(d.Scaled(law, 2.0))["scale"] == 6
    assert to_actuar(d.Scaled(phjax.PhaseType(ALPHA, S), 2.0))["rates"][0] == [-1.5, 0.5]


@pytest.mark.parametrize("none", [(), [], None])
def test_identity_is_a_plain_phase_type_law(none):
    law = from_matrixdist(ALPHA, S, "identity", none)
    assert type(law) is phjax.PhaseType
    np.testing.assert_allclose(law.pdf(Y), [0.712587680888481, 0.002143244865457], 1e-12)


def test_a_defective_alpha_is_an_atom_at_zero():
    for law in (from_matrixdist(DEFECTIVE, S), from_actuar(DEFECTIVE, S)):
        np.testing.assert_allclose(
            law.cdf([0, *Y]), [0.2, 0.667696293761242, 0.998959140738685], 1e-12
        )
        np.testing.assert_allclose(to_actuar(law)["prob"], DEFECTIVE, 1e-15)
    law = from_matrixdist(DEFECTIVE, S, "pareto", 2, scale=3)
    np.testing.assert_allclose(law.cdf([0, *Y]), [0.2, 0.307442816233664, 0.673802285683182], 1e-12)
    np.testing.assert_allclose(to_matrixdist(law)["alpha"], DEFECTIVE, 1e-15)


@pytest.mark.parametrize("read", [from_matrixdist, from_actuar])
@pytest.mark.parametrize("case", PRINTED)
def test_parameters_as_r_prints_them(case, read):
    alpha, matrix, density = PRINTED[case]
    law = read(alpha, matrix)
    assert type(law) is phjax.PhaseType
    assert law.exits[:2].tolist() == [0, 0]
    np.testing.assert_allclose(law.pdf(Y), density, 1e-6)


def test_rounding_does_not_change_the_tail_index_of_a_matrix_gev_law():
    """The index is the fewest phases passed, over the shape: a false exit would halve it."""
    _, matrix, _ = PRINTED["alpha sums to 1.0000001"]
    assert from_matrixdist([0, 1, 0], matrix, "gev", [0, 1, 0.5]).tail_index() == pytest.approx(4)


@pytest.mark.parametrize(
    ("matrix", "rate"),
    [
        ([[-1.0000001234567891, 1.0], [0.0, -1.0]], 1.234567891e-7),  # given in full
        ([[-1.000001, 1.0], [0.0, -1.0]], 1e-6),  # more than rounding can make
        ([[-1.234567, 1.2345669], [2.0, -2.0]], 1e-7),  # the only way to end
    ],
)
def test_a_small_true_exit_is_kept(matrix, rate):
    assert from_matrixdist([1, 0], matrix).exits[0] == pytest.approx(rate, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": [0.6, 0.41]}, "sums to 1.01"),
        ({"alpha": [0.0, 0.0]}, "sums to 0"),
        ({"alpha": [1.2, -0.2]}, "probabilities"),
        ({"S": [[-1.0, 1.0001], [0.0, -1.0]]}, "Row 0"),
        ({"S": [[-1.0, 1.0000001], [1.0, -1.0]]}, "never absorbed"),
        ({"S": [[-1.0, 1.0]]}, "shape"),
        ({"scale": 0}, "scale"),
        ({"scale": [1, 2]}, "one number"),
        ({"gfun": "identity", "gfun_pars": 1}, "gfun_pars"),
        ({"alpha": DEFECTIVE, "gfun": "gev", "gfun_pars": [0, 1, 1]}, "top of the support"),
    ],
)
def test_what_is_no_law_is_refused(arguments, message):
    with pytest.raises(phjax.InputError, match=message):
        from_matrixdist(**{"alpha": ALPHA, "S": S} | arguments)


def test_what_r_cannot_hold_is_refused():
    gev = phjax.MatrixGEV(ALPHA, S, shape=1.0, loc=0.0, scale=1.0)
    plain = phjax.PhaseType(ALPHA, S)
    for law in (d.WithAtoms(plain, 1.0, 0.1), d.WithAtoms(gev, 0.0, 0.1), phjax.LogPH(ALPHA, S)):
        with pytest.raises(phjax.InputError, match="no layout"):
            to_matrixdist(law)


def test_r_gives_the_same_density_for_an_exported_law():
    probe = ["Rscript", "-e", "library(matrixdist); library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("R's matrixdist and jsonlite are not installed")
    laws = [
        phjax.MatrixLognormal(ALPHA, S, shape=0.8, scale=7.0),
        phjax.MatrixWeibull(ALPHA, S, shape=0.8, scale=7.0),
        d.Scaled(phjax.MatrixGompertz(ALPHA, S, rate=0.5), 7.0),
        d.WithAtoms(phjax.MatrixPareto(ALPHA, S, scale=2.0), 0.0, 0.25),
    ]
    code = f"""library(matrixdist)
    for (law in jsonlite::fromJSON('{json.dumps([to_matrixdist(law) for law in laws])}', FALSE)) {{
      x <- ph(unlist(law$alpha), matrix(unlist(law$S), 2, byrow = TRUE))
      x <- iph(x, law$gfun, unlist(law$gfun_pars), scale = c(law$scale, 1)[1])
      cat(sprintf("%.15g", dens(x, c{tuple(Y)})), "\\n")
    }}"""
    printed = subprocess.check_output(["Rscript", "-"], input=code, text=True).splitlines()
    np.testing.assert_allclose([law.pdf(Y) for law in laws], np.loadtxt(printed), 1e-12)
