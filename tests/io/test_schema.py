"""The written schema, and what a loaded fit owes to the one that was saved."""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import phjax
from phjax.io import schema

FIXTURES = Path(__file__).parents[1] / "fixtures"
RNG = np.random.default_rng
Y = RNG(1).lognormal(0, 0.6, 400) * (1 + RNG(2).pareto(1.8, 400))
WITH_CODE = {"Distribution", "GeneralIPH"}


def test_the_schema_is_the_one_of_its_version():
    """If this fails, raise `VERSION`, write a migration, and add fixtures."""
    written = json.loads((FIXTURES / f"v{schema.VERSION}-schema.json").read_text())
    assert {tag: sorted(row.attributes) for tag, row in schema.TYPES.items()} == written
    assert set(schema.MIGRATIONS) == set(range(1, schema.VERSION))


def test_every_type_of_format_1_migrates():
    for tag, fields in json.loads((FIXTURES / "v1-schema.json").read_text()).items():
        node = schema.migrated({"type": tag} | {name: [] for name in fields}, 1)
        assert node.keys() - {"type"} == schema.TYPES[node["type"]].attributes.keys(), tag


def test_every_public_law_has_a_row_with_all_its_fields():
    members = {name: getattr(phjax.distributions, name) for name in phjax.distributions.__all__}
    for name, kind in members.items():
        if inspect.isclass(kind) and issubclass(kind, phjax.Distribution) and name not in WITH_CODE:
            fields = {field.name for field in dataclasses.fields(kind)}
            assert set(schema.TYPES[schema.TAGS[kind]].attributes.values()) == fields


def index_interval(fit):
    with pytest.warns(UserWarning, match="did not converge"):
        return fit.interval(phjax.Distribution.tail_index, method="delta")


def test_a_loaded_fit_never_gives_another_fits_interval(tmp_path):
    fit = phjax.fit(Y, phjax.Model("pareto", 3), max_steps=3)
    phjax.save(fit, tmp_path / "fit")
    loaded = phjax.load(tmp_path / "fit", Y)
    assert loaded.warnings[0].code == "not-converged"
    np.testing.assert_allclose(index_interval(loaded), index_interval(fit), 1e-4)
    as_in_format_1 = dataclasses.replace(loaded, _search=None)
    with pytest.raises(phjax.InputError, match="could not be found again"):
        as_in_format_1.interval(phjax.Distribution.tail_index)


def test_an_assumed_threshold_is_kept(tmp_path):
    y = 1 + RNG(0).pareto(1.6, 400)
    fit = phjax.select(y, families=["pareto"], phases=1).best
    assert fit.source.assumed
    phjax.save(fit, tmp_path / "fit")
    for claims in (y, fit.claims):
        assert phjax.load(tmp_path / "fit", claims).claims.truncated_below[0] == y.min()

    law = fit.distribution
    with pytest.warns(UserWarning, match="loss less"):
        layout = phjax.io.to_matrixdist(fit)
    assert law.law.scale + y.min() == pytest.approx(layout["gfun_pars"][0])
