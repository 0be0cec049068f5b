"""Who moved: one station, the clock, or two stations of which nobody can say which."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

Record = dict[str, tuple[float, float]]
"""At one time, each station's departure from its baseline and the variance of that."""

# Beyond this a station cannot vouch for the others, and within it the evidence is no evidence.
_CLEAR_SIGMAS = 3.0
# Witnesses are fewer than all the others, and add some noise.
_WITNESSED_SHARE = 0.8
# A pooled move of the other stations this large is not chance.
_SHARED_SIGMAS = 2.5
# Moves that differ by more than this share, and clearly so, have more than one cause.
_SAME_MOVE_SHARE = 0.25
# In one spell, a station this far from the median stays out of the others' reference.
_OUTLYING_SIGMAS = 4.0
# Taking one weight from the total loses the rest to rounding if they are less than this of it.
_ROUNDING = 1e-6


class Move(NamedTuple):
    size_s: float
    sigma_s: float

    def sigmas_towards(self, other: "Move") -> float:
        return math.copysign(1, other.size_s) * self.size_s / self.sigma_s


UNKNOWN = Move(0.0, math.inf)


class Verdict(NamedTuple):
    culprit: Literal["station", "clock", "unclear"]
    move: Move
    sharers: tuple[str, ...] = ()
    """The other stations that made the same move."""


class Evidence(NamedTuple):
    """Departures over one horizon."""

    records: Sequence[Record]
    spread: float
    """The usual size of their average, in units of one record's σ."""
    cap: float = math.inf

    def move(self, name: str, witnesses: Collection[str] | None = None) -> Move:
        """The station's mean departure from its baseline, less that of the witnesses."""
        weight = moment = 0.0
        count = 0
        for record in self.records:
            if name not in record:
                continue
            departure_s, variance_s2 = record[name]
            if witnesses is not None:
                reference = pooled([record[other] for other in witnesses if other in record])
                if reference is None:
                    continue
                departure_s, variance_s2 = departure_s - reference[0], variance_s2 + reference[1]
            limit_s = self.cap * math.sqrt(variance_s2)
            count += 1
            weight += 1 / variance_s2
            moment += max(-limit_s, min(limit_s, departure_s)) / variance_s2
        if not count:
            return UNKNOWN
        return Move(moment / weight, self.spread * math.sqrt(len(self.records) / weight))


def pooled(entries: Collection[tuple[float, float]]) -> tuple[float, float] | None:
    """The weighted mean of departures, and its variance."""
    weight = moment = 0.0
    for departure_s, variance_s2 in entries:
        weight += 1 / variance_s2
        moment += departure_s / variance_s2
    return (moment / weight, 1 / weight) if weight else None


def pooled_move(moves: Collection[Move]) -> Move:
    found = pooled([(move.size_s, move.sigma_s**2) for move in moves])
    return Move(found[0], math.sqrt(found[1])) if found else UNKNOWN


def in_step(record: Mapping[str, tuple[float, float]], sigmas: float = _OUTLYING_SIGMAS) -> list[str]:
    """The stations that agree with the middle one. Of two, neither can be called the odd one."""
    if len(record) < 3:
        return list(record)
    middle_s, middle_variance_s2 = sorted(record.values())[len(record) // 2]
    return [
        name
        for name, (departure_s, variance_s2) in record.items()
        if (departure_s - middle_s) ** 2 <= sigmas**2 * (variance_s2 + middle_variance_s2)
    ]


def references(record: Record, healthy: Record) -> tuple[tuple[float, float] | None, Record]:
    """What the healthy stations say of the clock: all together, and for each station, without it."""
    steady = {name: healthy[name] for name in in_step(healthy)}
    common = pooled(steady.values())
    if common is None:
        return None, {}
    found, weight = {}, 1 / common[1]
    for name, (departure_s, variance_s2) in record.items():
        rest = weight - 1 / variance_s2
        if name not in steady:
            found[name] = common
        elif rest > _ROUNDING * weight:
            found[name] = ((common[0] * weight - departure_s / variance_s2) / rest, 1 / rest)
        elif others := pooled([entry for other, entry in steady.items() if other != name]):
            found[name] = others
    return common, found


def among_stations(name: str, healthy: Collection[str], evidence: Evidence, sigmas: float) -> Verdict | None:
    """With no clock to trust. A station is named only if no single other one could explain its move."""
    others = [other for other in healthy if other != name]
    moves = {other: evidence.move(other) for other in (name, *others)}
    steady = in_step({other: (move.size_s, move.sigma_s**2) for other, move in moves.items()}, _CLEAR_SIGMAS)
    witnesses = [other for other in steady if other != name]
    if 2 * len(witnesses) <= len(moves):
        witnesses = []
    move = evidence.move(name, witnesses or others)
    if abs(move.size_s) < _WITNESSED_SHARE * sigmas * move.sigma_s:
        return None
    named = len(witnesses) > 1 and all(
        evidence.move(name, [other for other in witnesses if other != left_out]).sigmas_towards(move)
        > _CLEAR_SIGMAS
        for left_out in witnesses
    )
    return Verdict("station" if named else "unclear", move)


def against_utc(name: str, healthy: Collection[str], evidence: Evidence) -> Verdict:
    """On a trusted clock the station is to blame, unless all the healthy others went with it.

    One that was blamed for the same move while it was heard alone counts as having gone with it.
    """
    move = evidence.move(name)
    heard = dict.fromkeys(other for record in evidence.records for other in record if other != name)
    moves = {other: found for other in heard if (found := evidence.move(other)) != UNKNOWN}
    sharers = []
    for other, found in moves.items():
        gap = Move(move.size_s - found.size_s, math.hypot(move.sigma_s, found.sigma_s))
        if abs(gap.size_s) <= max(_CLEAR_SIGMAS * gap.sigma_s, _SAME_MOVE_SHARE * abs(move.size_s)):
            sharers.append(other)
        elif other in healthy and abs(found.size_s) < abs(move.size_s) / 2:
            return Verdict("station", move)
    together = pooled_move([moves[other] for other in sharers])
    if together.size_s * move.size_s < move.size_s**2 / 2:
        return Verdict("station", move)
    if together.sigmas_towards(move) > _SHARED_SIGMAS:
        return Verdict("clock", pooled_move([move, together]), tuple(sharers))
    return Verdict("unclear", move)
