"""A batch of laws equals a loop over them, for every public name and method.

Every method of every law takes too long to compile. So the laws of one loss, which share all
their handling of batches, take turns at the methods. PHJAX_TEST_ALL_BATCHES=1 leaves nothing out.
"""

import inspect
import os
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax.distributions.core.batching import batch_shape, members
from phjax.distributions.counts.discrete import CountLaw
from tests.distributions.batches import BUILDERS, CLASSES, FORMULAS, PHASES, VARIANTS, ph, vector

EVERYTHING = bool(os.environ.get("PHJAX_TEST_ALL_BATCHES"))
KEY = jax.random.key(0)
slow = pytest.mark.slow
LAWS = CLASSES | VARIANTS
ENTRIES = LAWS | BUILDERS | FORMULAS
# Of the two parameters: a batch against a single law, both ways, and two batches that broadcast.
SHAPES = [((PHASES,), ()), ((), (PHASES,)), ((2, 1), (PHASES,))]
# Entries in which the table itself combines the two, so that phjax never sees them apart.
MAPPED = {"GeneralIPH", "CustomClock", "piecewise_iph", "partly_clocked"}
MULTIPLIED = {"erlang", "matrix_log", "MatrixExponential", "MarkovArrivals"}
UNTRACEABLE = {"feed_forward", "RewardPH.combination", "RewardPH.marginal", "RewardPH.total"}

# How each method is called, given a law and a number or array near 1.
AT_AMOUNTS = ("log_prob", "log_cdf", "log_sf", "pdf", "cdf", "sf", "hazard", "excess")
PLAIN = ("mean", "variance", "tail_index", "support", "rate", "gap", "total")
CALLS = {
    object: {name: lambda law, u, name=name: getattr(law, name)() for name in PLAIN},
    d.Distribution: {
        **{name: lambda law, u, name=name: getattr(law, name)(0.7 * u) for name in AT_AMOUNTS},
        "quantile": lambda law, u: law.quantile(0.6 * u),
        "moment": lambda law, u: law.moment(2),
    },
    CountLaw: {
        **{
            name: lambda law, u, name=name: getattr(law, name)(jnp.floor(12 * u - 8))
            for name in ("log_prob", "pmf", "cdf", "sf")
        },
        "thinned": lambda law, u: law.thinned(u / 2),
        "for_exposure": lambda law, u: law.for_exposure(u),
    },
    d.MBBEFD: {"swiss_re": lambda law, u: law.swiss_re(u * law.b + law.g)},
    d.MarkovArrivals: {
        "log_prob": lambda law, u: law.log_prob([0.2, 1.0, 0.1]),
        "counts": lambda law, u: law.counts(u),
        "autocorrelation": lambda law, u: (law.autocorrelation(3), law.autocorrelation(3, u)),
    },
    d.JointPH: {
        **{
            name: lambda law, u, name=name: getattr(law, name)(vector(u, [0.5, 2.0]))
            for name in ("log_prob", "log_sf", "sf", "cdf")
        },
        "marginal": lambda law, u: law.marginal(1),
        "conditional": lambda law, u: law.conditional(0, equal={1: 2 * u}),
        "moment": lambda law, u: law.moment([1, 1]),
        "kendall_tau": lambda law, u: law.kendall_tau(),
        "spearman_rho": lambda law, u: law.spearman_rho(),
        "tail_dependence": lambda law, u: (law.tail_dependence(), law.tail_dependence(0.6 * u)),
        "tvar_contributions": lambda law, u: law.tvar_contributions(0.9),
    },
    d.RewardPH: {
        "laplace_transform": lambda law, u: law.laplace_transform(vector(u, [1.0, 2.0, 0.0])),
        "combination": lambda law, u: law.combination(vector(u, [1.0, 0.0, 0.0])),
        "marginal": lambda law, u: law.marginal(1),
        "moment": lambda law, u: law.moment([1, 1, 0]),
    },
}
# `log_mass` is the formula of one law, which `log_prob` maps over a batch.
TESTED_APART = {"sample", "replicate", "log_mass", "to_numpyro", "to_scipy"}


def methods_of(law):
    """The calls of all its public methods. A method with no entry above is a KeyError."""
    calls = {k: v for kind, some in CALLS.items() if isinstance(law, kind) for k, v in some.items()}
    names = {name for name, _ in inspect.getmembers(type(law), inspect.isroutine) if name[0] != "_"}
    refused = {"log_prob"} if isinstance(law, d.RewardPH) else set()
    return {name: calls[name] for name in sorted(names - TESTED_APART - refused)}


def numbers(name, *shapes):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return [rng.uniform(0.8, 1.25, shape) for shape in shapes]


def assert_member(batch, single, shape, index, label):
    """One member of a batch of results, which may be laws, is the result for that member alone."""
    if isinstance(single, tuple):
        for pair in zip(batch, single, strict=True):
            assert_member(*pair, shape, index, label)
    elif isinstance(single, jax.Array):
        actual = np.broadcast_to(batch, shape + single.shape)[index]
        np.testing.assert_allclose(actual, single, 1e-7, 1e-13, equal_nan=False, err_msg=label)
    else:
        own = batch_shape(batch)
        assert np.broadcast_shapes(own, shape) == shape, label
        member = members(
            batch, tuple(i % n for i, n in zip(index[len(shape) - len(own) :], own, strict=True))
        )
        if type(member) is type(single):
            jax.tree.map(
                lambda *pair: assert_member(*map(jnp.asarray, pair), (), (), label), member, single
            )
        else:  # the excess of one matrix law is a matrix law, and that of a batch is not
            assert label.endswith("excess"), label
            assert_member(member.sf(0.5), single.sf(0.5), (), (), label)


def assert_equals_loop(label, function, arrays, transforms):
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    loop = {
        index: function(*(np.broadcast_to(x, shape)[index] for x in arrays))
        for index in np.ndindex(shape)
    }
    for transform in transforms:
        if transform is jax.jit and label in UNTRACEABLE:
            with pytest.raises(phjax.InputError, match="traced"):
                jax.jit(function)(*arrays)
            continue
        batch = transform(function)(*arrays)
        for index, single in loop.items():
            assert_member(batch, single, shape, index, label)


def as_it_is(function):
    return function


def test_every_public_name_has_an_entry():
    assert set(d.__all__) - {"Distribution", "CountLaw"} == set(ENTRIES) - set(VARIANTS)


def cases(names, slow_names):
    return [pytest.param(name, marks=slow if name in slow_names else ()) for name in names]


@pytest.mark.parametrize("name", cases(ENTRIES, {*FORMULAS, "smooth_splice", "MatrixExponential"}))
def test_a_batch_is_built_as_its_members_are(name):
    for shapes in SHAPES if EVERYTHING else SHAPES[-1:]:
        assert_equals_loop(name, ENTRIES[name], numbers(name, *shapes), [as_it_is, jax.jit])


@pytest.mark.parametrize("name", ["scale", "convolve", "minimum", "maximum", "mix", "equilibrium"])
def test_operations_on_as_many_laws_as_phases(name):
    assert_equals_loop(name, ENTRIES[name], numbers(name, (PHASES,), (PHASES,)), [as_it_is])


@pytest.mark.parametrize("name", cases(LAWS, set(LAWS) - {"MixedPoisson", "MBBEFD"}))
def test_methods_of_a_batch(name):
    law = LAWS[name](1.0, 1.0)
    methods = list(methods_of(law).items())
    own_turn = methods[list(LAWS).index(name) % len(methods)]
    takes_turns = not EVERYTHING and (isinstance(law, d.Distribution) or name in VARIANTS)
    for method, call in [own_turn] if takes_turns else methods:

        def function(x, z, u, call=call):
            return call(LAWS[name](x, z), u)

        label = f"{name}.{method}"
        transforms = [as_it_is, jax.jit] if EVERYTHING or method == own_turn[0] else [as_it_is]
        assert_equals_loop(label, function, numbers(label, (PHASES,), (), (2, 1)), transforms)


@slow
@pytest.mark.parametrize("name", LAWS if EVERYTHING else ["Mixture", "DiscretePH", "RewardPH"])
def test_each_member_draws_from_its_own_law(name):
    x, z = np.array([0.75, 1.0, 1.3]), np.array([[0.8], [1.25]])
    draws = np.asarray(LAWS[name](x, z).sample(KEY, (2000, 1)))[:, 0]
    assert draws.shape[1:3] == (2, PHASES)
    for i, j in np.ndindex(2, PHASES):
        alone = LAWS[name](x[j], z[i, 0]).sample(jax.random.key(1), (2000, 1))[:, 0]
        assert np.all(stats.ks_2samp(draws[:, i, j].round(9), np.round(alone, 9)).pvalue > 1e-5)
    first, last = (draws[:, i, j].reshape(2000, -1)[:, 0] for i, j in ((0, 0), (1, 2)))
    assert abs(stats.spearmanr(first, last).statistic) < 0.1


@pytest.mark.bayes
@pytest.mark.parametrize("name", sorted(set(LAWS) - {"MarkovArrivals"}))
def test_numpyro_sees_the_batch(name):
    law = LAWS[name](*numbers(name, (2, 1), (PHASES,)))
    assert law.to_numpyro().batch_shape == (2, PHASES)


THREE, TWO = np.array([0.9, 1.0, 1.1]), np.array([0.9, 1.1])


@pytest.mark.parametrize("name", sorted(set(ENTRIES) - MAPPED - MULTIPLIED))
def test_batches_that_do_not_broadcast_are_refused(name):
    with pytest.raises(phjax.InputError, match=r"do not (broadcast|match)"):
        ENTRIES[name](THREE, TWO).tail_index()


def test_what_cannot_be_batched_is_refused():
    with pytest.raises(phjax.InputError, match="takes one law"):
        ph(THREE).to_scipy()
    with pytest.raises(phjax.InputError, match="takes one law"):
        phjax.approximations.feldmann_whitt(d.Lomax(TWO), 2, 1.0, 10.0)
    with pytest.raises(phjax.InputError, match="share their shapes"):
        d.erlang([2, 3], 1.0)
    with pytest.raises(phjax.InputError, match="different sizes"):
        LAWS["RewardPH"](1.0, 1.0).combination([[1.0, 0, 0], [1, 1, 1]])


def test_empty_batches_and_arguments():
    assert d.MixedPoisson(np.ones(0)).sample(KEY, 2).shape == (2, 0)
    assert d.MixedPoisson(THREE).sample(KEY, (0, 2)).shape == (0, 2, 3)
    assert d.MixedPoisson(THREE, 0.2).sf(np.ones((0, 1))).shape == (0, 3)


def test_what_takes_one_law_refuses_a_batch():
    counts, sizes = d.MixedPoisson(np.array([[1.0], [2], [3]])), d.Lomax(np.array([2.0, 3]), 1.0)
    for call in (
        lambda: phjax.log_likelihood(counts, phjax.ClaimCounts([0, 1, 2])),
        lambda: phjax.risk.aggregate(d.Lomax(2.0, 1.0), counts),
        lambda: phjax.risk.aggregate(sizes, 3.0).quantile(0.9),
        lambda: phjax.risk.ruin_probability(sizes, 5.0, 1.0, 3.0),
    ):
        with pytest.raises(phjax.InputError, match="batch"):
            call()
