import math
from itertools import pairwise

from protocol.messages import Ack, Hello
from protocol.outbox import LONGEST_REPEAT_SECONDS, Outbox


def test_only_a_new_message_is_due_at_once():
    outbox = Outbox()
    messages = (Hello(), Hello(), Hello("trouble"))
    assert [outbox.put(0, "a", "key", each) for each in messages] == [True, False, True]
    assert outbox.take_due(0.9) == []
    assert outbox.take_due(1) == [("a", Hello("trouble"))]


def test_waits_grow_to_a_limit_and_begin_again_for_a_peer_that_is_back():
    outbox, times = Outbox(), []
    outbox.put(0, "a", "key", Hello())
    for _ in range(14):
        times.append(outbox.next_due)
        assert outbox.take_due(times[-1]) == [("a", Hello())]
    waits = [later - earlier for earlier, later in pairwise(times)]
    assert waits[0] <= 2
    assert 0.75 * LONGEST_REPEAT_SECONDS <= waits[-1] <= max(waits) <= LONGEST_REPEAT_SECONDS
    assert outbox.being_ignored
    assert outbox.take_all(5000, "a") == [Hello()]
    assert (outbox.next_due, outbox.being_ignored) == (5001, False)


def test_an_answer_ends_the_repeats_of_its_own_key():
    outbox, ack = Outbox(), Ack(session="s", seq=0)
    outbox.put(0, "a", "one", Hello())
    outbox.put(0, "a", "two", ack)
    outbox.mark_answered("a", "one")
    assert outbox.take_due(9) == [("a", ack)]
    outbox.mark_answered("a", "two")
    assert (outbox.chargers, outbox.next_due) == ([], math.inf)


def test_repeats_can_be_held_back():
    outbox = Outbox()
    for charger in "ab":
        outbox.put(0, charger, "key", Hello())
    assert outbox.take_due(10, grace=15) == []
    assert outbox.take_due(16, grace=15, skip="a".__eq__) == [("b", Hello())]
