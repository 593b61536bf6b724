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
SLOPE = 1.25  # octaves of size for each level; key frames measure their own
PEAK = 1.23  # the most that a second is planned to hold, as a multiple of the rate
REPAY_SECONDS = 1.0
SLEW, URGENT_SLEW = 0.05, 0.5  # levels a frame
CATCH_UP = 0.2  # the part of a wide gap that the level closes in one frame
KEY_SQUEEZE = 1.0  # the levels by which a key frame may be coarser, to fit its second
FIRST_KEY_FRAMES = 10  # until a predicted frame is seen, a key frame is taken to cost this many


class KeyCost(NamedTuple):
    """A key frame's bits: those that the level does not move, and those that it does."""

    geometry: int
    color: int


class RateControl:
    """Frames are reported in order. A predicted frame is planned before the last one's report."""

    def __init__(self, bitrate: float, fps: float, gof: int, warn: Callable[[str], None]) -> None:
        self._bitrate, self._fps, self._gof, self._warn = bitrate, fps, gof, warn
        self._window = min(max(round(fps), 1), 1000)
        self.level, self.shift = 0.0, 0
        self._recent: deque[float] = deque(maxlen=self._window - 1)
        self._debt = 0.0  # bits over budget
        self._prepaid = 0.0  # the part of the last key frame that later frames are yet to carry
        self._intervals: deque[int] = deque(maxlen=4)  # between key frames
        self._since_key = 0
        self._key, self._key_level, self._key_slope = KeyCost(0, 0), 0.0, SLOPE  # the last tried
        self._instalment = 0.0
        self._predicted: float | None = None  # bits, as they would be at level 0
        self._second_frame = 0.0  # likewise, of the frame after the last key frame
        self._finer_ratio = 1.0  # of key geometry at the next finer shift to this one's
        self._unsettled = 6  # frames for which the level may jump
        self._stuck = 0

    def retarget(self, bitrate: float) -> None:
        """What was spent under the old rate is not held against the new."""
        scale, self._bitrate = bitrate / self._bitrate, bitrate
        self._recent = deque((bits * scale for bits in self._recent), self._window - 1)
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
        is_first, trend = not self._key.geometry, self.level
        room = (PEAK + 0.05) * self._second - sum(self._recent)
        if len(self._recent) + 1 < self._window:  # the first second may overflow
            room = PEAK * self._second
        room = max(room, self._budget / 2)
        share = 0.9 if self._span > 1 else 0.85 if has_color else 1.15
        allowed = min(
            share * self._allowance * max(self._span / 2, 1), (0.9 if has_color else 1) * room
        )
        shift, expected = self.shift, float(self._key.geometry)
        while self.shift and (expected := expected * self._finer_ratio) < 0.9 * allowed:
            self.shift -= 1
        self.shift = min(self.shift, max_shift)
        if not is_first:
            self._move(self._solve(), SLEW * min(self._span, 4))

        cost = attempt(self.shift, self.level)
        while cost.geometry > allowed and self.shift < max_shift:
            finer, self.shift = cost, self.shift + 1
            cost = attempt(self.shift, self.level)
            self._finer_ratio = finer.geometry / cost.geometry
        if self._predicted:  # a level of the tree about doubles what a frame costs
            self._predicted *= 2.0 ** (shift - self.shift)
        self._key, self._key_level = cost, self.level
        for tries_left in reversed(range(5 if has_color else 0)):
            # The last try aims low, as a miss would overflow the second.
            fits = self._level_for_key((0.97 if tries_left else 0.8) * room)
            wanted = max(self._solve(), fits)
            is_close = abs(wanted - self.level) < (0.15 if self._unsettled else 0.6)
            if (is_close and sum(self._key) <= room) or wanted == self.level:
                break
            self.level = wanted
            self._learn_key(attempt(self.shift, self.level))
        if self._span > 1 and not is_first:  # a squeezed key frame sets no trend
            self.level = min(self.level, max(trend, self._solve()) + URGENT_SLEW)
        self._since_key = 0

    def plan_predicted(self, unreported: int) -> None:
        """Settle `level`, with `unreported` predicted frames coded but not yet reported."""
        if self._predicted is None:
            return
        recent = list(self._recent)
        extra = max(self._second_frame - self._predicted, 0) * 2 ** (-SLOPE * self.level)
        recent += [self._predicted_bits(self.level) + extra * (self._since_key == 1)] * unreported
        # Every second that ends from now on must have room for the frames still to come in it.
        sustainable, past = self._ceiling / self._window, 0.0
        if len(recent) + 1 >= self._window:
            for count, bits in enumerate(reversed(recent[len(recent) + 1 - self._window :]), 1):
                past += bits
                sustainable = min(sustainable, (self._ceiling - past) / (self._window - count))
        fits = _least_level(
            lambda level: self._predicted_bits(level) <= max(sustainable, self._budget / 8)
        )
        if self._since_key == 1 and not unreported:
            room = self._ceiling - sum(recent)
            fits = max(
                fits,
                _least_level(
                    lambda level: (
                        self._second_frame * 2 ** (-SLOPE * level) <= max(room, self._budget / 2)
                    )
                ),
            )
        self._move(max(self._solve(), fits), URGENT_SLEW if fits > self.level + 0.3 else SLEW)

    def report(self, bits: int, is_key: bool, level: float) -> None:
        self._recent.append(bits)
        self._since_key += 1
        if is_key:
            self._prepaid = bits * (1 - 1 / self._span)
            self._instalment = bits / self._span
        else:
            self._prepaid = max(self._prepaid - self._instalment, 0)
            cost = bits * 2 ** (SLOPE * level)
            if self._since_key == 2:  # it makes up for the key frame's voxels, and is not typical
                self._second_frame = cost
            if self._predicted is None:
                self._predicted = cost
            elif self._since_key > 2:
                is_near = 0.7 < cost / self._predicted < 1.4
                self._predicted += (cost - self._predicted) / (6 if is_near else 2)
        # A debt or a credit that could never be settled is written off.
        self._debt = min(max(self._debt + bits - self._budget, -self._second), 2 * self._second)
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
    def _ceiling(self) -> float:
        """What a second may be filled to. If key frames come unannounced, it leaves them room."""
        is_regular = all(interval == self._gof for interval in self._intervals)
        return max(
            PEAK * self._second - (0 if is_regular else 0.7 * self._key.geometry),
            1.02 * self._second,
        )

    @property
    def _allowance(self) -> float:
        """The mean frame to aim for."""
        repayment = (self._debt - self._prepaid) / max(REPAY_SECONDS * self._fps, 4)
        return min(max(self._budget - repayment, 0.6 * self._budget), 1.18 * self._budget)

    def _key_bits(self, level: float) -> float:
        return self._key.geometry + self._key.color * 2 ** (
            self._key_slope * (self._key_level - level)
        )

    def _level_for_key(self, bits: float) -> float:
        return _least_level(lambda level: self._key_bits(level) <= bits)

    def _learn_key(self, cost: KeyCost) -> None:
        """Take a second try of one frame, at `level`."""
        if abs(self.level - self._key_level) > 0.1:
            slope = math.log2(max(cost.color, 1) / max(self._key.color, 1)) / (
                self._key_level - self.level
            )
            self._key_slope = min(max(slope, 0.4), 2.5)
        self._key, self._key_level = cost, self.level

    def _predicted_bits(self, level: float) -> float:
        if self._predicted is None:
            return self._key_bits(level) / FIRST_KEY_FRAMES
        return self._predicted * 2 ** (-SLOPE * level)

    def _mean_bits(self, level: float) -> float:
        predicted = self._predicted_bits(level)
        return predicted + (self._key_bits(level) - predicted) / self._span

    def _solve(self) -> float:
        keys = math.ceil(self._window / self._span - 0.2) or 1  # in the fullest second

        def is_affordable(level: float) -> bool:
            fullest = keys * self._key_bits(level + KEY_SQUEEZE)
            fullest += (self._window - keys) * self._predicted_bits(level)
            return self._mean_bits(level) <= self._allowance and fullest <= PEAK * self._second

        return _least_level(is_affordable)

    def _move(self, wanted: float, slew: float) -> None:
        if self._unsettled:
            slew, self._unsettled = 1.0, self._unsettled - 1
        slew = max(slew, CATCH_UP * abs(wanted - self.level))
        self.level += min(max(wanted - self.level, -slew), slew)

    def _watch(self) -> None:
        """Say so when the controller has been at the end of its range for a few frames."""
        over = self.level > MAX_LEVEL - 1 and self._mean_bits(MAX_LEVEL) > 1.03 * self._budget
        under = self.level < MIN_LEVEL + 1 and self._mean_bits(MIN_LEVEL) < 0.95 * self._budget
        self._stuck = self._stuck + 1 if over or under else 0
        if self._stuck > min(self._window // 2, 3):
            target = f"cannot meet a bitrate of {self._bitrate / 1e3:g} kbit/s"
            if over:
                self._warn(
                    f"{target}: at the coarsest steps and voxels a key frame's geometry still "
                    f"takes {self._key.geometry / 1e3:.0f} kbit. Raise the rate or gof, "
                    "or use fewer faces"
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
