import numpy as np
import pytest

import qjax
from qjax import InputError, quantum
from qjax.limits.gap import limit_table, share_rounded_up, with_gap
from qjax.problem.extension import with_passing_fields, with_vacuum_fields


def hot_cavity(*spare, **options):
    cavity = quantum.cavity({"first": 1.0, "second": 1.0}, loss=1.0, occupation=100.0)
    network = quantum.connect(
        {"cavity": cavity}, ["vacuum -> cavity.first -> controller -> cavity.second -> dump", *spare]
    )
    return qjax.network_problem(network, quantum.occupation("cavity"), **options)


def test_an_added_vacuum_field_is_a_path_of_the_controller_alone():
    added, wanted = with_vacuum_fields(hot_cavity(), 1), hot_cavity("controller")
    K = quantum.cavity({"1": 3.0, "2": 1.0}, detuning=0.4, pump=0.2).system
    assert float(qjax.cost(added, K)) == pytest.approx(float(qjax.cost(wanted, K)), rel=1e-12)
    small = quantum.cavity(3.0, detuning=0.4).system
    np.testing.assert_array_equal(
        with_passing_fields(small, 4).B, quantum.cavity({"1": 3.0, "2": 0.0}, detuning=0.4).system.B
    )


@pytest.mark.parametrize(
    ("share", "text"), [(0.011314, "1.2%"), (0.0004, "0.04%"), (0.0, "0.0001%"), (2.31, "240%")]
)
def test_a_gap_is_rounded_up(share, text):
    assert share_rounded_up(share) == text


def test_the_advice_names_what_the_limit_uses():
    table = {"lower": 36.0, "upper": 36.01, "status": "tight", "added_noise": 5.0, "vacuum_fields": 1}
    assert "1 more vacuum field" in with_gap(table, hot_cavity(), 82.0)["advice"]
    passive = with_gap(table | {"vacuum_fields": 0, "with_pumps": 20.0}, hot_cavity(passive=True), 40.0)
    assert "More modes" in passive["advice"] and "With a pump" in passive["advice"]
    assert passive["verdict"] == "This design is within 12% of the best of any passive linear controller."
    assert with_gap(table, hot_cavity(), 36.01)["advice"] == ""


def test_where_there_is_no_limit_the_reason_is_given():
    problem = hot_cavity(objective=lambda loop: loop.D.sum())
    assert limit_table(problem)["lower"] is None and "not a norm" in limit_table(problem)["message"]
    for call in (lambda: qjax.grow(problem, within=0.01), lambda: qjax.grow(hot_cavity(), within=0)):
        with pytest.raises(InputError, match="within"):
            call()
