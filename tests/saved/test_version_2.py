"""Files in format version 2. Each must open, and give the answers that it gave before it was saved."""

import json
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from saved.write_files import answers

FOLDER = Path(__file__).parent / "version_2"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


def saved(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ANSWERS)
def test_a_saved_thing_gives_the_answers_that_it_gave_when_it_was_made(name):
    assert_allclose(answers(name, saved(name)), ANSWERS[name], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in ANSWERS if name.endswith("_fit")])
def test_a_saved_fit_summarises_and_simulates_also_after_a_second_saving(name):
    fit = saved(name)
    again = pickle.loads(pickle.dumps(fit))
    assert again.summary().as_text() == fit.summary().as_text()
    assert again.simulate(0).edges.equals(fit.simulate(0).edges)


def test_a_saved_network_of_waves_keeps_its_labels():
    first = saved("network_of_waves").edges.iloc[0]
    assert first.to_dict() == {"wave": 1, "source": "John Bosco", "target": "Basil"}
