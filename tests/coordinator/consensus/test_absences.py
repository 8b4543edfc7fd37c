import itertools

from covey.coordinator.consensus.absences import Absences
from covey.protocol.wire.messages import Absence


def test_agents_that_heard_the_same_agree_in_whatever_order_they_heard_it():
    words = [Absence(1, 5, True), Absence(1, 5, False), Absence(2, 3, False), Absence(2, 4, True)]
    results = set()
    for order in itertools.permutations(words):
        absences = Absences()
        for word in order:
            absences.merge([word])
        results.add((absences.absent, absences.digest))
    assert [absent for absent, _ in results] == [{2}]


def test_only_a_later_declaration_undoes_a_return():
    absences = Absences()
    absences.merge([Absence(1, 5, True)])
    absences.take_back(1)
    absences.merge([Absence(1, 5, True)])
    assert not absences.absent
    absences.merge([Absence(1, 6, True)])
    assert absences.absent == {1}
