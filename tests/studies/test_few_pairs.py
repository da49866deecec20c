import pandas as pd
import pytest

from p15models import BRModel, P15Model


def edges(mutual):
    """Among 200 nodes, the first ``mutual`` of the pairs (0, 1), (2, 3), ... are mutual and the others one-way."""
    return [(i, i + 1) for i in range(0, 200, 2)] + [(i + 1, i) for i in range(0, 2 * mutual, 2)]


def notes(results):
    return results.summary().extra_txt


@pytest.mark.parametrize(("mutual", "noted"), [(19, True), (20, False)])
def test_the_summary_notes_fewer_than_twenty_linked_pairs(mutual, noted):
    assert (f"inform rho ({mutual})" in notes(BRModel(edges(mutual)).fit())) == noted


def test_a_dummy_rests_on_the_mutual_pairs_of_its_rarer_side():
    nodes = pd.DataFrame({"senior": [node < 6 or node > 180 for node in range(200)]})
    text = notes(P15Model.from_formula("recip ~ both(senior)", edges(40), nodes).fit())
    assert "inform recip.both(senior) (3), so" in text


@pytest.mark.parametrize("penalty", [None, "firth"])
def test_the_note_points_to_firths_penalty_unless_it_is_in_use(penalty):
    assert ('penalty="firth"' in notes(BRModel(edges(5)).fit(penalty=penalty))) == (penalty is None)
