import jax
import pytest

import qjax


def test_a_callback_sees_every_round_and_changes_nothing(atom, capsys):
    quiet, rounds = qjax.synthesize(atom, starts=8), []
    assert not capsys.readouterr().err
    watched = qjax.synthesize(atom, starts=8, progress=True, callback=rounds.append)
    assert watched.cost == quiet.cost and "of 8 starts running" in repr(rounds[0])
    assert [step for each in rounds for step in each.steps] == list(range(1, rounds[-1].steps[-1] + 1))
    assert rounds[-1].running == 0 and rounds[-1].best == pytest.approx(float(quiet.cost), rel=1e-5)
    assert "certifying" in capsys.readouterr().err


def test_a_callback_is_refused_where_no_round_returns(atom):
    with pytest.raises(qjax.InputError, match="Leave callback out"):
        jax.eval_shape(lambda problem: qjax.synthesize(problem, callback=print), atom)
    with pytest.raises(qjax.InputError, match="must be a function"):
        qjax.grow(atom, callback=3)
