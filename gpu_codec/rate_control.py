"""Steps and voxel shifts that hold a bit rate.

One number, the level, scales the color and motion steps together: each unit doubles them. The
controller models what key and predicted frames cost at any level, and solves for the one at which
a typical run of frames spends its budget, less a part of the debt so far. The level moves slowly
unless a second is about to overflow. Key frames, which are large and hard to foretell, are also
tried, and coded again when they miss.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

MIN_LEVEL, MAX_LEVEL = -7.0, 7.0
KEY_SLOPE, PREDICTED_SLOPE = 1.0, 1.25  # octaves of size for each level
PEAK = 1.22  # the most that a second is planned to hold, as a multiple of the rate
REPAY_SECONDS = 1.0
SLEW, URGENT_SLEW = 0.06, 0.5  # levels a frame
FIRST_KEY_FRAMES = 10  # until a predicted frame is seen, a key frame is taken to cost this many


class KeyCost(NamedTuple):
    """A key frame's bits: those that the level does not move, and those that it does."""

    geometry: int
    color: int


class _Spent(NamedTuple):
    bits: int
    is_key: bool


class RateControl:
    """Frames are reported in order. A predicted frame is planned before the last one's report."""

    def __init__(self, bitrate: float, fps: float, gof: int, warn: Callable[[str], None]) -> None:
        self._bitrate, self._fps, self._gof, self._warn = bitrate, fps, gof, warn
        self._window = min(max(round(fps), 1), 1000)
        self.level, self.shift = 0.0, 0
        self._recent: deque[_Spent] = deque(maxlen=self._window - 1)
        self._debt = 0.0  # bits over budget
        self._prepaid = 0.0  # the part of the last key frame that later frames are yet to carry
        self._intervals: deque[int] = deque(maxlen=4)  # between key frames
        self._since_key = 0
        self._key_geometry = self._key_color = 0.0  # color as it would be at level 0
        self._predicted: float | None = None  # likewise
        self._finer_ratio = 1.0  # of key geometry at the next finer shift to this one's
        self._unsettled = 2  # frames for which the level may jump
        self._stuck = 0

    def retarget(self, bitrate: float) -> None:
        """What was spent under the old rate is not held against the new."""
        scale, self._bitrate = bitrate / self._bitrate, bitrate
        self._recent = deque(
            (_Spent(round(bits * scale), key) for bits, key in self._recent), self._window - 1
        )
        self._debt, self._prepaid, self._unsettled = 0.0, self._prepaid * min(scale, 1), 4

    def plan_key(
        self,
        attempt: Callable[[int, float], KeyCost],
        max_shift: int,
        is_alone: bool,
        has_color: bool,
    ) -> None:
        """Settle `shift` and `level` for a key frame. The last call of `attempt` is at them."""
        if self._since_key:
            self._intervals.append(self._since_key)
        if is_alone or self._since_key == 1 == self._intervals[max(len(self._intervals) - 2, 0)]:
            self._intervals.extend([1] * 4)
        is_first, start = not self._key_geometry, self.level
        room = (PEAK + 0.05) * self._second - sum(spent.bits for spent in self._recent)
        if len(self._recent) + 1 < self._window:  # the first second may overflow
            room = PEAK * self._second
        room = max(room, self._budget / 2)
        share = 0.9 if self._span > 1 else 0.85 if has_color else 1.15
        allowed = min(
            share * self._allowance * max(self._span / 2, 1), (0.9 if has_color else 1) * room
        )
        if self.shift and self._key_geometry * self._finer_ratio < 0.9 * allowed:
            self.shift -= 1
        self.shift = min(self.shift, max_shift)
        if not is_first:
            self._move(self._solve(), SLEW * min(self._span, 4))

        cost = attempt(self.shift, self.level)
        while cost.geometry > allowed and self.shift < max_shift:
            finer, self.shift = cost, self.shift + 1
            cost = attempt(self.shift, self.level)
            self._finer_ratio = finer.geometry / cost.geometry
        for _ in range(5):
            self._key_geometry, self._key_color = (
                cost.geometry,
                cost.color * 2 ** (KEY_SLOPE * self.level),
            )
            fits = _least_level(lambda level: self._key_bits(level) <= 0.97 * room)
            wanted = max(self._solve(), fits)
            is_close = abs(wanted - self.level) < (0.15 if self._unsettled else 0.6)
            if (is_close and sum(cost) <= room) or wanted == self.level or not has_color:
                break
            self.level = wanted
            cost = attempt(self.shift, self.level)
        self._key_level = self.level
        if sum(cost) > 0.9 * room and not is_first and self._span > 1:
            self.level = min(self.level, start + URGENT_SLEW)  # a squeezed key frame sets no trend
        self._since_key = 0

    def plan_predicted(self, unreported: int) -> None:
        """Settle `level`, with `unreported` predicted frames coded but not yet reported."""
        if self._predicted is None:
            return
        recent = [spent.bits for spent in self._recent] + [
            self._predicted_bits(self.level)
        ] * unreported
        # Every second that ends from now on must have room for the frames still to come in it.
        sustainable, past = PEAK * self._second / self._window, 0.0
        if len(recent) + 1 >= self._window:
            for count, bits in enumerate(reversed(recent[len(recent) + 1 - self._window :]), 1):
                past += bits
                sustainable = min(
                    sustainable, (PEAK * self._second - past) / (self._window - count)
                )
        fits = _least_level(
            lambda level: self._predicted_bits(level) <= max(sustainable, self._budget / 8)
        )
        self._move(max(self._solve(), fits), URGENT_SLEW if fits > self.level + 0.3 else SLEW)

    def report(self, bits: int, is_key: bool, level: float) -> None:
        self._recent.append(_Spent(bits, is_key))
        self._since_key += 1
        if is_key:
            self._prepaid = bits * (1 - 1 / self._span)
            self._instalment = bits / self._span
        else:
            self._prepaid = max(self._prepaid - self._instalment, 0)
            cost = bits * 2 ** (PREDICTED_SLOPE * level)
            # The frame after a key frame inherits its finer step, and is not typical.
            known = self._predicted if self._predicted and self._since_key > 2 else None
            self._predicted = (
                known + (cost - known) / 6 if known else max(cost, self._predicted or 0)
            )
        # A debt or a credit that could never be settled is written off.
        self._debt = min(max(self._debt + bits - self._budget, -self._second / 2), 2 * self._second)
        self._watch()

    @property
    def _budget(self) -> float:
        return self._bitrate / self._fps

    @property
    def _second(self) -> float:
        return self._budget * self._window

    @property
    def _span(self) -> float:
        """The frames that a group is expected to have."""
        return sum(self._intervals) / len(self._intervals) if self._intervals else self._gof

    @property
    def _allowance(self) -> float:
        """The mean frame to aim for."""
        repayment = (self._debt - self._prepaid) / max(REPAY_SECONDS * self._fps, 4)
        return min(max(self._budget - repayment, 0.6 * self._budget), 1.15 * self._budget)

    def _key_bits(self, level: float) -> float:
        return self._key_geometry + self._key_color * 2 ** (-KEY_SLOPE * level)

    def _predicted_bits(self, level: float) -> float:
        if self._predicted is None:
            return self._key_bits(level) / FIRST_KEY_FRAMES
        return self._predicted * 2 ** (-PREDICTED_SLOPE * level)

    def _solve(self) -> float:
        def is_affordable(level: float) -> bool:
            key, predicted = self._key_bits(level), self._predicted_bits(level)
            keys = math.ceil(self._window / self._span - 0.2) or 1  # in the fullest second
            fullest = keys * key + (self._window - keys) * predicted
            return (
                predicted + (key - predicted) / self._span <= self._allowance
                and fullest <= PEAK * self._second
            )

        return _least_level(is_affordable)

    def _move(self, wanted: float, slew: float) -> None:
        if self._unsettled:
            slew, self._unsettled = 1.0, self._unsettled - 1
        self.level += min(max(wanted - self.level, -slew), slew)

    def _watch(self) -> None:
        """Say so when the controller has been at the end of its range for half a second."""
        over = self.level > MAX_LEVEL - 1 and self._debt - self._prepaid > 0.1 * self._second
        under = self.level < MIN_LEVEL + 1 and self._debt - self._prepaid < -0.2 * self._second
        self._stuck = self._stuck + 1 if over or under else 0
        if self._stuck > min(self._window // 2, 3):
            target = f"cannot meet a bitrate of {self._bitrate / 1e3:g} kbit/s"
            if over:
                self._warn(
                    f"{target}: at the coarsest steps and voxels a key frame's geometry still takes "
                    f"{self._key_geometry / 1e3:.0f} kbit. Raise the rate or gof, or use fewer faces"
                )
            else:
                self._warn(f"{target}: the finest steps need less. Raise depth, or lower the rate")


def _least_level(is_enough: Callable[[float], bool]) -> float:
    """The lowest level for which `is_enough`, which must turn true only once; else the highest."""
    low, high = MIN_LEVEL, MAX_LEVEL
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
