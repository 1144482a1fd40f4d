"""An argument that could have no effect is refused or warned of."""

import numpy as np
import pytest

import phjax

COUNTS = phjax.ClaimCounts([0, 3, 1, 3, 2])
TIMES = phjax.ClaimTimes([1.0, 2.5, 7.0])
PAIRS = phjax.JointClaims({"a": [1.0, 2, 3], "b": [3.0, 1, 2]})


@pytest.mark.parametrize("verb", [phjax.select, phjax.fit, phjax.posterior])
@pytest.mark.parametrize("data", [COUNTS, TIMES, PAIRS], ids=["counts", "times", "pairs"])
def test_only_one_loss_has_atoms(verb, data):
    with pytest.raises(phjax.InputError, match="takes no atoms"):
        verb(data, atoms=[3.0])


@pytest.mark.parametrize("unused", [{"phases": 2}, {"families": "gev"}])
def test_select_warns_of_what_it_does_not_use(unused):
    with pytest.warns(UserWarning, match="not used"):
        assert (
            phjax.select(np.arange(1.0, 50), phjax.Model("ph", 1), **unused).best.model.phases == 1
        )
