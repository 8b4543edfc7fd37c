import math
import time

import numpy as np
import pytest

from covey.hardware.estimation.feed import open_feed
from covey.hardware.estimation.people import Namer
from covey.scenario.people import PeopleSettings
from tests.hardware.bench import capture, scenario


def test_a_carried_body_is_placed_grows_while_lost_and_has_left_once_beyond_the_band():
    room = {"kind": "qualisys", "host": "127.0.0.1", "latency": 0.0, "rotation": math.pi / 2}
    feed, began = open_feed(scenario(room, people={"bodies": ["hat"]})), time.monotonic() - 9
    (tracker,) = feed.follow_people(band_m=2.0)
    assert "hat" in feed.source.wanted

    def shown(at, hat):
        feed.view.take(capture(at, hat=hat), began + at)
        return tracker.report()

    assert "never seen the body 'hat'" in shown(0.0, None)
    assert shown(1.0, (0, 1000)).places[0] == pytest.approx([1, 0])
    lost = shown(3.0, None)
    assert lost.lost_s == pytest.approx([2.0]) and lost.age_s >= 6
    assert shown(4.0, (0, 3900)).names == shown(5.0, None).names == ("hat",)
    assert shown(6.0, (0, 4100)).names and not shown(7.0, None).names


def test_places_without_names_keep_theirs_in_any_order_and_a_newcomer_gets_a_new_one():
    namer = Namer(PeopleSettings())
    one, two = namer.names(np.array([[0.0, 0.0], [1.0, 0.0]]), 0.0)
    assert namer.names(np.array([[1.1, 0.0], [0.1, 0.0]]), 0.1) == [two, one]
    stranger, known = namer.names(np.array([[5.0, 5.0], [0.2, 0.0]]), 0.2)
    assert known == one and stranger not in (one, two)
    assert namer.names(np.zeros((0, 2)), 0.3) == []
