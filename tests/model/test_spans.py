from hypothesis import given, settings
from hypothesis import strategies as st

from collector.model.spans import Spans

minutes = st.frozensets(st.integers(0, 24))
edge = st.integers(-2, 27)
quickly = settings(max_examples=60)


def spans(members):
    return Spans.of_steps(members, 1)


@quickly
@given(minutes)
def test_spans_hold_their_minutes_and_no_others(members):
    held = spans(members)
    assert {minute for minute in range(-2, 28) if minute in held} == members
    assert {minute for window in held for minute in range(*window)} == members
    assert (held.minutes, bool(held)) == (len(members), bool(members))
    assert list(held.edges) == sorted(set(held.edges))


@quickly
@given(minutes, minutes)
def test_spans_combine_as_sets_do(first, second):
    assert spans(first) | spans(second) == spans(first | second)
    assert spans(first) & spans(second) == spans(first & second)
    assert spans(first) - spans(second) == spans(first - second)


@quickly
@given(minutes, edge, edge)
def test_a_window_cuts_spans_as_a_range_cuts_a_set(members, start, end):
    inside = members & set(range(start, end))
    assert spans(members).within(start, end) == spans(inside)
    assert spans(members).overlaps(start, end) == bool(inside)


def test_a_step_covers_all_of_its_minutes():
    assert Spans.of_steps([20, 0, 5], 5).edges == (0, 10, 20, 25)
