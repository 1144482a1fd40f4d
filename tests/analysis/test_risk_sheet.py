"""The sheet that `phjax risk` prints."""

import jax
import numpy as np

from phjax import distributions as d
from phjax.workflows.analysis.risk_sheet import RiskSheet


class Draws:
    """Four draws, of which one has no mean."""

    warnings = ()

    def map(self, function):
        values = [function(d.Pareto(index)) for index in (0.9, 2.5, 3.0, 4.0)]
        return jax.tree.map(lambda *each: np.stack(each)[None], *values)


def test_each_warning_names_its_figure():
    sheet = RiskSheet(Draws(), [0.9], [(np.inf, 2.0)])
    sheet.add_years(0.5, None)
    named = {w.partition(" is infinite in 25% of draws")[0] for w in sheet.warnings}
    assert named >= {
        "The TVaR of one claim",
        "The mean of a year's total",
        "The TVaR of a year's total",
    }
    assert any(name.startswith("The cost per claim of ") for name in named)
    assert not any("he value" in warning for warning in sheet.warnings)
