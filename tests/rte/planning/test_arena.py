"""A few games against a referee that was written apart from the planner."""

import pytest

from benchmarks import arena


@pytest.mark.skipif(not arena.REFEREE.exists(), reason="the arena is not in ../shared/arena")
@pytest.mark.parametrize("game", ["1:late", "1:flaky", "2:"])
def test_a_game_is_played_with_no_loss_and_no_crash(game):
    found = arena.play(game, jobs=1)
    assert (found["games with a loss"], found["games with a crash"]) == (0, 0)
    assert found["median lag, min"] <= 6
