"""The saved format lists everything that the classes hold."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from p15models import P15Model, datasets
from p15models.formula._specification import ParsedFormula
from p15models.models._saving import _schema
from p15models.models.results._record import FitRecord
from p15models.pairs._layout import Parameter
from p15models.pairs._observed import Census


@pytest.mark.parametrize(
    ("cls", "table"), [(FitRecord, _schema.RECORD_FIELDS), (ParsedFormula, _schema.FORMULA_FIELDS)]
)
def test_every_field_is_in_the_schema(cls, table):
    assert sorted(field.name for field in dataclasses.fields(cls)) == sorted(table.values())


def test_every_part_of_a_census_and_a_parameter_is_in_the_schema():
    assert set(Census._fields) == set(_schema.CENSUS_ORDER)
    assert set(Parameter._fields) == set(_schema.PARAMETER_ORDER)


def test_every_attribute_of_what_a_fit_computes_is_in_the_schema():
    fit = P15Model.from_formula("out ~ age", datasets.make_firm(30)).fit()
    outputs = [fit.bootstrap(3, seed=0), fit.gof(3, seed=0), fit.get_margeff(), fit.get_prediction()]
    for output in outputs:
        listed = set(_schema.OUTPUT_FIELDS[type(output).__name__].values())
        assert set(vars(output)) - listed == set()


class Shrunk(P15Model):
    weight = 0.0

    def loglike(self, params):
        return super().loglike(params) - self.weight * np.sum(np.square(params))


def test_a_subclass_keeps_its_own_attributes():
    model = Shrunk.from_formula("out ~ age", datasets.make_firm(30))
    model.weight = 2.0
    back = pickle.loads(pickle.dumps(model))
    plain = P15Model.from_formula("out ~ age", datasets.make_firm(30))
    assert type(back) is Shrunk
    assert_allclose(back.loglike([-1, 0, 2]), plain.loglike([-1, 0, 2]) - 10)
