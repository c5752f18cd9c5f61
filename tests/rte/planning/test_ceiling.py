from functools import reduce

from collector.rte.planning.ceiling import Ceiling


def after(*failures, proven):
    return reduce(Ceiling.after_failure, failures, Ceiling(proven=proven))


def test_one_failure_may_be_chance_and_two_halve_the_size():
    assert after(1000, proven=0).allows(1000) == 1000
    assert after(1000, 1000, proven=0).allows(1000) == 500


def test_chance_failures_below_the_proven_size_hide_no_limit_above_it():
    assert after(450, 480, 500, 4000, 4000, proven=600).allows(4000) == 2300


def test_a_proven_size_that_keeps_failing_is_given_up():
    assert after(600, 600, 600, proven=600).allows(600) == 600
    assert after(600, 600, 600, 600, proven=600).allows(600) == 300


def test_the_search_takes_steps_that_a_call_can_use():
    assert after(75, 75, proven=30).allows(3000) == 52
    assert after(75, 75, proven=30).allows(3000, unit=30) == 60


def test_a_trial_starts_with_the_smallest_size_that_failed():
    ceiling, sizes = after(60, 60, proven=55), []
    for _ in range(10):
        sizes.append(ceiling.allows(3000))
        ceiling = ceiling.after_answer(55)
    assert sizes == [55] * 4 + [60] * 4 + [110] * 2


def test_a_lower_limit_is_soon_put_on_trial_however_often_the_last_one_was():
    lowered = Ceiling((80, 80), proven=60, trial_after=256).after_refusal(60)
    assert lowered.allows(100, 30) == 30
    for _ in range(8):
        lowered = lowered.after_answer(30)
    assert lowered.allows(100, 30) == 60
