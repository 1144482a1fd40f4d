"""`from_density` finds all of the mass, or says that it has not."""

import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax.approximations import from_density

# The nearest exponential law has the same mean.
EXPONENTIAL = phjax.Model("ph", 1)


@pytest.mark.filterwarnings("error:The density integrates")
@pytest.mark.parametrize(
    "peak",
    [
        stats.norm(50, 0.1),
        stats.norm(777.7, 3e-4),
        stats.uniform(30.01, 0.05),
        stats.gamma(0.4),
        stats.beta(2, 0.6, scale=1000),
    ],
)
def test_narrow_peaks_steps_and_poles_keep_their_mass(peak):
    law = from_density(lambda y: (np.exp(-y) + peak.pdf(y)) / 2, EXPONENTIAL, (0, 1000))
    assert 1 / law.exits[0] == pytest.approx((1 + peak.mean()) / 2, rel=1e-4)


def test_a_laws_distant_mode_keeps_its_mass():
    modes = d.Mixture([0.93, 0.07], [d.Weibull(1.0), d.Lognormal(np.log(500), 1e-3)])
    assert 1 / from_density(modes, EXPONENTIAL).exits[0] == pytest.approx(35.93, rel=1e-4)


def test_missing_mass_is_reported():
    needle = stats.norm(50.123, 1e-9)
    with pytest.warns(UserWarning, match=r"integrates to 0\.5 on"):
        from_density(lambda y: (np.exp(-y) + needle.pdf(y)) / 2, EXPONENTIAL, (0, 1000))
    with pytest.raises(phjax.InputError, match="integrates to 0 on"):
        from_density(needle.pdf, EXPONENTIAL, (0, 1000))
