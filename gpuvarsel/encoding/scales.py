"""The order of a scale's levels, from their words."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

#: Fewer levels than this have no order to respect.
LEAST_LEVELS = 3

# The words of one step are joined by "|", and the steps rise.
_RISING = (
    "never, almost never|hardly ever|very rarely, rarely|seldom, occasionally, sometimes"
    "|some of the time, about half the time, often|frequently, usually|most of the time|very often"
    ", almost always|nearly always, always|all of the time|all the time",
    "none of the time, a little of the time, some of the time, a good bit of the time"
    ", most of the time, all of the time",
    "not at all|none, very little, a little|a little bit|slightly, somewhat|some, moderately"
    "|a moderate amount, quite a bit|quite a lot|quite, a lot|much|very, very much|a great deal"
    ", extremely|completely",
    "not at all, several days, more than half the days, nearly every day",
    "never, yearly|less than monthly, monthly, weekly, daily|daily or almost daily",
    "terrible|very poor|very bad, poor|bad, below average, fair|average, above average, good"
    ", very good, excellent",
    "none|absent|no|normal, minimal|slight|very mild, mild, moderate, moderately severe"
    ", severe|marked, very severe|extreme",
    "none, very low|very small, low|small, medium|moderate|middle|average, high|large"
    ", very high|very large",
)
_POLES = (
    "disagree/agree dissatisfied/satisfied unsatisfied/satisfied unlikely/likely bad/good poor/good"
    " unimportant/important unhappy/happy oppose/support oppose/favor oppose/favour false/true"
    " untrue/true disapprove/approve inaccurate/accurate difficult/easy worse/better"
    " negative/positive uncomfortable/comfortable unsafe/safe liberal/conservative"
)
# How far an adverb takes a pole from the middle. None takes it 2.
_ADVERBS = {
    "slightly|a little|somewhat|tend to|partly|rather|fairly": 1.0,
    "moderately|mostly|quite|probably": 1.5,
    "strongly|very|much": 3.0,
    "completely|totally|extremely|definitely|very strongly": 4.0,
}
_MIDDLE = re.compile(r"neutral|neither\b.*|undecided|unsure|uncertain|(about )?the same|moderate")
_NO_ANSWER = re.compile(
    r"(i )?(do ?n.?o?t|do not) know|dk|refused?|refusal|no answer|not applicable|n a|no opinion"
    r"|(i )?prefer not to \w+|can.?t (say|choose)"
)
_NUMBERED = re.compile(r"\s*\(?(-?\d+(?:\.\d+)?)(?![\d,]).*", re.DOTALL)


def is_no_answer(label: Any) -> bool:
    """Return whether a label is one such as "don't know" or "refused"."""
    return _NO_ANSWER.fullmatch(_plain(label)) is not None


def places_on_a_scale(labels: list[Any]) -> np.ndarray | None:
    """Return each label's place on a rising scale, or None if they are of no known scale."""
    for scale in _SCALES:
        places = [scale(str(label)) for label in labels]
        if None not in places and len(set(places)) == len(places):
            return np.array(places)
    return None


def _plain(label: Any) -> str:
    return " ".join(re.findall(r"[^\W_]+", str(label).lower()))


def _numbered(label: str) -> float | None:
    """Return the number that starts a label such as "3", "1 - Never" or "18-24"."""
    return float(found[1]) if (found := _NUMBERED.fullmatch(label)) else None


def _rising(steps: str) -> Callable[[str], float | None]:
    """Return a function that places a label on this rising scale.

    The steps may all go on alike, as in "slightly worried" and "very worried".
    """
    place = {word: k for k, step in enumerate(steps.split(", ")) for word in step.split("|")}
    return lambda label: place.get(text := _plain(label), place.get(text.rpartition(" ")[0]))


def _between(low: str, high: str) -> Callable[[str], float | None]:
    reach = {"": 2.0} | {word: far for words, far in _ADVERBS.items() for word in words.split("|")}

    def place(label: str) -> float | None:
        words = _plain(label).split()
        if _MIDDLE.fullmatch(" ".join(words)):
            return 0.0
        adverb = " ".join(word for word in words if word not in (low, high))
        sign = (high in words) - (low in words)
        return sign * reach[adverb] if sign and adverb in reach else None

    return place


_SCALES = (
    _numbered,
    *(_between(*poles.split("/")) for poles in _POLES.split()),
    *map(_rising, _RISING),
)
