import jax
import numpy as np
import pytest
from scipy.linalg import expm

import phjax
from phjax.inference import loop
from phjax.inference.em import EM, em_step
from phjax.inference.gradient import LBFGS
from phjax.inference.objective import entry_gradient
from phjax.inference.prepared import FINEST, prepared_claims
from phjax.model import structures
from phjax.model.space import Position
from phjax.model.specification import placed

CHAIN = structures.Rates(np.array([0.3, 0.7]), np.array([[0, 1.0, 0.5], [0.4, 0, 2.0]]))


def started(claims, family="ph"):
    model = phjax.Model(family, 2, "general")
    prepared = prepared_claims(claims, model)
    point = placed(model._start(prepared.outline, CHAIN, {"clock": np.zeros(3)}), prepared.outline)
    return point, prepared.blocks(FINEST), prepared.outline.unit


def test_one_step_is_the_textbook_step():
    """Asmussen, Nerman and Olsson's E-step, by the exponential of a block matrix."""
    y = np.random.default_rng(0).gamma(2, size=60)
    (space, theta), blocks, unit = started(phjax.Claims(y))
    alpha, jumps, exits = CHAIN.alpha, CHAIN.moves[:, :2], CHAIN.moves[:, 2]
    T, zero = jumps - np.diag(CHAIN.totals), np.zeros((2, 2))
    starts, ends, paths = np.zeros(2), np.zeros(2), zero.copy()
    for x in y / unit:
        whole = expm(x * np.block([[T, np.outer(exits, alpha)], [zero, T]]))
        density = alpha @ whole[:2, :2] @ exits
        starts += alpha * (whole[:2, :2] @ exits) / density
        ends += (alpha @ whole[:2, :2]) * exits / density
        paths += whole[:2, 2:].T / density

    def e_step(flat):
        (_, n), slope = entry_gradient(space, flat, blocks)
        return (
            space.form.exposures(space.split(flat), space.split(slope), n)["moves"][:2, -1] / exits
        )

    np.testing.assert_allclose(jax.jit(e_step)(space.flat(theta)), paths.diagonal(), 1e-10)
    after = np.asarray(jax.jit(em_step)(space, theta, blocks)[0])
    found = structures.rates_of(Position(space, after).entries, 2)
    np.testing.assert_allclose(found.alpha, starts / 60, 1e-10)
    np.testing.assert_allclose(
        found.moves, np.column_stack([jumps * paths, ends]) / paths.diagonal()[:, None], 1e-10
    )


def test_plain_em_never_falls_under_censoring_and_truncation():
    rng = np.random.default_rng(1)
    below = rng.choice([0.0, 1.0, 3.0], 100)
    y = below + rng.gamma(2, size=100)
    (space, theta), blocks, _ = started(
        phjax.Claims(y.clip(0, 5), censored=y > 5, truncated_below=below)
    )
    step, values = jax.jit(em_step), []
    for _ in range(60):
        theta, value = step(space, theta, blocks)
        values.append(value)
    assert (np.diff(values) > 0).all()


def test_fusing_the_loop_changes_no_step():
    y = np.random.default_rng(2).gamma(2, size=60)
    (space, theta), blocks, _ = started(phjax.Claims(y))
    fused, plain = (
        loop._run(small)(EM(), space, blocks, theta, np.array([8, 1e-8])) for small in (True, False)
    )
    assert fused[1] == 8  # steps taken
    np.testing.assert_allclose(fused, plain, 1e-8, 1e-9)


@pytest.mark.parametrize("fitter", [EM(), LBFGS()])
def test_steps_export_for_cuda(fitter):
    (space, theta), blocks, _ = started(phjax.Claims([1.0, 2.0, 4.0]), "pareto")
    exported = jax.export.export(
        jax.jit(lambda theta: loop.step(fitter, space, blocks, loop.init(fitter, theta)).theta),
        platforms=["cuda"],
    )(theta)
    assert "callback" not in exported.mlir_module()
