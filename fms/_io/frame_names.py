"""Read time, channel, stage position and plane from the names of a folder's files."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from string import digits
from typing import NamedTuple

_WORDS = {
    "T": "t|tp|time|timepoint|frame|sk",
    "C": "c|ch|chan|channel|w",
    "P": "s|p|pos|position|xy|site|series|scene|stage|field|fov|tile|m",
    "Z": "z|slice|plane",
}
_DYES = (
    "dapi|hoechst|[ecgyrb]?[gcyrb]fp|fitc|tritc|cy[2357]|mcherry|txred|texasred|dic|bf|"
    "brightfield|phase|trans|red|green|blue"
)
_NUMBERED = {
    axis: re.compile(rf"(?<![a-z])({words})[-_= ]?(\d+)", re.IGNORECASE)
    for axis, words in _WORDS.items()
}
_DYE = re.compile(rf"(?<![a-z])(?:{_DYES})(?![a-z\d])", re.IGNORECASE)
_WELL = re.compile(r"(?<![A-Za-z\d])[A-P]\d\d?(?![A-Za-z\d])")
_METAMORPH_CHANNEL = re.compile(r"(?<=_w)\d([^\W\d_].*?)(?=_s\d|_t\d|$)")
_MICROMANAGER_1 = re.compile(r"img_(\d{9})_(.*)_(\d{3})")
_OPERETTA = re.compile(r"(r\d+c\d+f\d+)p(\d+)-ch(\d+)sk(\d+)fk\d+fl\d+")
_CLOCK = re.compile(
    r"\d{4}[-_.y]\d\d[-_.m]\d\d(?!\d)|(?<!\d)\d\d[-_.:d]\d\d[-_.:h]\d\d(?!\d)m?|\d\dh\d\dm?|"
    r"(?<!\d)\d{8}[-_T]\d{4,6}"
)
_TIME_OF_DAY = "\0"
"""Marks a date or a time in the rest of a name."""


class Name(NamedTuple):
    """A file's place along T, C, P and Z, as far as its name says, and the rest of the name."""

    places: dict[str, str]
    rest: str


def parse_names(stems: Sequence[str]) -> list[Name]:
    """Keep only the axes that every name has, and along which the names differ."""
    if all(matches := [_MICROMANAGER_1.fullmatch(stem) for stem in stems]):
        names = [Name(dict(zip("TCZ", m.groups(), strict=True)), "") for m in matches if m]
    elif all(matches := [_OPERETTA.fullmatch(stem) for stem in stems]):
        names = [Name(dict(zip("PZCT", m.groups(), strict=True)), "") for m in matches if m]
    else:
        is_timed = len({tuple(_CLOCK.findall(stem)) for stem in stems}) > 1
        names = [Name({}, _CLOCK.sub(_as_one_number, s) if is_timed else s) for s in stems]
        fields = [("C", _METAMORPH_CHANNEL), *_NUMBERED.items(), ("C", _DYE), ("P", _WELL)]
        for axis, pattern in fields:
            names = _take(names, axis, pattern)
    varying = [axis for axis in names[0].places if len({n.places[axis] for n in names}) > 1]
    return [Name({axis: name.places[axis] for axis in varying}, name.rest) for name in names]


def _as_one_number(clock: re.Match[str]) -> str:
    return _TIME_OF_DAY + re.sub(r"\D", "", clock[0])


def _take(names: list[Name], axis: str, pattern: re.Pattern[str]) -> list[Name]:
    """Move each field that all the names have, with different values, to its axis."""
    found = [list(pattern.finditer(name.rest)) for name in names]
    for column in reversed(list(zip(*found, strict=False))):
        words = {match[0].rstrip(digits).casefold() for match in column}
        if pattern is _WELL:  # without a time beside them, A1 and A2 may be frames
            is_field = len(words) > 1 or "T" in names[0].places
        else:
            is_field = len(words) == 1 or pattern is not _NUMBERED[axis]
        if is_field and len({match[match.re.groups] for match in column}) > 1:
            names = [_moved(name, axis, match) for name, match in zip(names, column, strict=True)]
    return names


def _moved(name: Name, axis: str, match: re.Match[str]) -> Name:
    # A channel or a position is known by its whole field, as in --position s2.
    is_whole = axis in "CP" and match.re is _NUMBERED[axis]
    text = match[0 if is_whole else match.re.groups]
    if axis == "P" and axis in name.places:  # a well and its site
        text = f"{text}_{name.places[axis]}"
    rest = name.rest[: match.start()] + name.rest[match.end() :]
    return Name(name.places | {axis: text}, rest)


def pattern_of_set(first: str, last: str = "") -> str:
    """Put a star for each number in which two names of a set differ, or else for the last one."""
    parts, others = (re.split(r"(\d+)", stem) for stem in (first, last))
    numbers = range(1, len(parts), 2)
    differing = [i for i in numbers if len(others) == len(parts) and parts[i] != others[i]]
    for index in differing or numbers[-1:]:
        parts[index] = "*"
    return "".join(parts) if numbers else f"{first}*"


def repeated_sets(rests: Sequence[str]) -> list[str] | None:
    """If the same frames come under several names, return each file's set.

    That is so in a_1, a_2, b_1, b_2, and in 1_1, 1_2, 2_1, 2_2. Time is the clock, if the names
    have one, or else the counter that goes on for longest.
    """
    if any(_TIME_OF_DAY in rest for rest in rests):  # hours repeat under each day
        clock = re.compile(rf"{_TIME_OF_DAY}\d+")
        ways = [[(clock.sub("*", rest), "".join(clock.findall(rest))) for rest in rests]]
    else:
        numbers = [reversed(list(re.finditer(r"\d+", rest))) for rest in rests]
        ways = [
            [(m.string[: m.start()] + "*" + m.string[m.end() :], m[0].lstrip("0")) for m in column]
            for column in zip(*numbers, strict=False)
        ]
    for way in sorted(ways, key=lambda pairs: len({name.casefold() for name, _ in pairs})):
        frames = defaultdict(set)
        for name, frame in way:
            frames[name.casefold()].add(frame)
        if min(map(len, frames.values())) > 1:
            is_repeated = len(frames) > 1 and set.intersection(*frames.values())
            return [name for name, _ in way] if is_repeated else None
    return None


def has_fractions_out_of_order(stems: Sequence[str]) -> bool:
    """Natural order puts 0.5 before 0.25, which is right for 1.9 and 1.10 only as counters."""
    times = [[float(text) for text in re.findall(r"\d+(?:\.\d+)?", stem)] for stem in stems]
    return any("." in stem for stem in stems) and times != sorted(times)


def frame_numbers(rests: Sequence[str]) -> list[int] | None:
    """Return the first number that is different in each name, unless it is a time of day."""
    if any(_TIME_OF_DAY in rest for rest in rests):
        return None
    for column in zip(*(re.findall(r"\d+", rest) for rest in rests), strict=False):
        if len(set(numbers := [int(text) for text in column])) == len(rests):
            return numbers
    return None


def gaps(numbers: Sequence[int]) -> list[int]:
    """Return the indices after which frames are missing. Every fifth frame is a whole video."""
    steps = [after - before for before, after in pairwise(numbers)]
    if not steps or (step := min(steps)) <= 0:
        return []
    # Times in seconds are uneven by nature.
    is_counter = step == 1 or (not any(s % step for s in steps) and Counter(steps)[step] > 1)
    return [index for index, size in enumerate(steps) if size > step and is_counter]
