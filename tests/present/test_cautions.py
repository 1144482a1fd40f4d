"""The order of an answer's warnings."""

import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from phjax._notice import Notice
from phjax.workflows.analysis.cautions import cautions


@pytest.mark.parametrize("failure", ["not-converged", "diagnostics-failed"])
def test_a_failure_leads_wherever_it_was_in_the_fits_own_list(failure):
    text = (Path(__file__).parent / "saved/named.json").read_text()
    record = json.loads(text.replace('"inf"', "Infinity")) | {"converged": False}
    record["layers"] = [
        {
            "limit": 9,
            "attachment": 1,
            "cost": {"estimate": 1},
            "burning_cost": 5,
            "burning_p_value": 0,
        }
    ]
    inherited = [Notice(code, code) for code in ("no-model-passed", failure, "few-claims")]
    fit = SimpleNamespace(warnings=inherited, converged=False, claims=None, coefficients=None)
    codes = [notice.code for notice in cautions(record, fit, None, None)]
    assert codes[:4] == [failure, "disagrees-with-burning-cost", "no-model-passed", "few-claims"]
