"""Sums up an agent's votes with all its neighbours, for its log and for operators."""

from covey.coordinator.consensus.pair import Pair
from covey.protocol.log.records import EventRecord, Record, VoteRecord

NEVER = -(2**47)


class Tally:
    def __init__(self, names: tuple[str, ...], me: int, dt: float) -> None:
        self._names, self._me, self._dt = names, me, dt
        self.agreed: int | None = None
        """The latest switch for which every wall was committed."""
        self.switch = NEVER
        self._is_open = False
        self._hindrances: dict[int, str] = {}
        self._members: list[str] = []

    def open(self, switch: int, pairs: list[Pair], tick: int, log: list[Record]) -> None:
        """A plan is published. A round that is still open by then has failed."""
        if self._is_open and (pair := self._uncommitted(pairs)):
            name = self._names[pair.peer]
            usual = "no vote came from" if self.switch in pair.plans else "no plan came from"
            self._close([], self._hindrances.get(pair.peer, f"{usual} {name}"), tick, log)
        self.count(pairs, tick, log)
        self.switch, self._is_open, self._hindrances = switch, True, {}
        self.count(pairs, tick, log)

    def hinder(self, peer: int, reason: str) -> None:
        self._hindrances[peer] = reason

    def count(self, pairs: list[Pair], tick: int, log: list[Record]) -> None:
        if not self._is_open or self._uncommitted(pairs):
            return
        agents = sorted([self._me, *(pair.peer for pair in pairs if _is_partner(pair))])
        members, self.agreed = [self._names[agent] for agent in agents], self.switch
        self._close(members, "", tick, log)
        if members != self._members:
            self._members, text = members, ", ".join(members)
            log.append(EventRecord(time=tick * self._dt, kind="members", text=text))

    def _uncommitted(self, pairs: list[Pair]) -> Pair | None:
        """The first, if there is any."""
        for pair in pairs:
            if _is_partner(pair) and not ((held := pair.held) and held.wall.start == self.switch):
                return pair
        return None

    def _close(self, members: list[str], reason: str, tick: int, log: list[Record]) -> None:
        self._is_open = False
        log.append(
            VoteRecord(
                time=tick * self._dt,
                switch=self.switch,
                committed=bool(members),
                members=members,
                reason=reason,
                by_pairs=True,
            )
        )


def _is_partner(pair: Pair) -> bool:
    return not pair.given_up and not pair.notice_ticks
