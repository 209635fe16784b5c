"""The steps of a schedule in order, made as they are needed. There is always a next one, or the last never ends."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from transient.engines.stepping.march import AT_A_CHANGE
from transient.engines.stepping.shifts import Overtime, Shift
from transient.engines.stepping.step import Step

MOST_STEPS = 200_000  # of a schedule, and that one question passes through

_UNSEEN = 1e-18, 1e-300  # the chance of an excess of servers that is left out: usually, and to be `precise`


class Timeline:
    """The `steps` from the time `begin`, which repeat after `cycle` if that is finite, and may follow one `before`.

    If services under way `finish` after a cut in staff, the steps are made to keep count of them.
    """

    def __init__(
        self,
        steps: Iterable[Step],
        cycle: float = math.inf,
        *,
        begin: float = 0.0,
        finish: bool = False,
        before: Step | None = None,
        precise: bool = False,
    ) -> None:
        self._source = _finishing(steps, before, _UNSEEN[precise]) if finish else iter(steps)
        self.cycle, self.steps, self.begins = cycle, list[Step](), [begin]
        # [step]: when a step before it last had servers or abandonment
        self._rounded, self._active = (
            0.0,
            [begin],
        )

    def __getitem__(self, k: int) -> Step:
        while len(self.steps) <= k:
            if len(self.steps) >= MOST_STEPS:
                raise too_many_steps()
            self.steps.append(step := next(self._source))
            begin, duration = self.begins[-1], step.duration - self._rounded
            self.begins.append(end := begin + duration)
            self._rounded = (end - begin) - duration  # Kahan's sum
        return self.steps[k]

    def __iter__(self) -> Iterator[Step]:
        for k in itertools.count():
            yield self[k]

    def place(self, t: float) -> tuple[int, float]:
        """The step that holds this time, and the time since it began."""
        while not self.steps or self.begins[-1] * (1 - AT_A_CHANGE) <= t:
            self[len(self.steps)]
        k = bisect.bisect_right(self.begins, t, key=lambda begin: begin * (1 - AT_A_CHANGE)) - 1
        return k, t - self.begins[k] if t - self.begins[k] > AT_A_CHANGE * t else 0.0

    def until(self, t: float) -> list[Step]:
        """The steps up to the one that holds this time."""
        count = self.place(t)[0] + 1
        return self.steps[:count]

    def stretches(self, low: float, high: float) -> Iterator[tuple[int, float, float]]:
        """The steps between two times, each with the times since its beginning at which it is entered and left."""
        k, since = self.place(low)
        while self.begins[k + 1] < high * (1 - AT_A_CHANGE):
            yield k, since, self.steps[k].duration
            k, since = k + 1, 0.0
            self[k]
        whole = self.begins[k + 1] * (1 - AT_A_CHANGE) <= high
        yield k, since, self.steps[k].duration if whole else high - self.begins[k]

    def stalled(self, k: int) -> bool:
        """Whether from this step of a station on, no one who waits is ever served or gives up."""
        while len(self._active) <= k + 1:
            j = len(self._active) - 1
            stations = (model._station for model in self[j].models)
            active = any(station and (station.servers or station.abandonment_rate) for station in stations)
            self._active.append(self.begins[j + 1] if active else self._active[-1])
        return (
            self._active[k + 1] < self.begins[k + 1]
            and self.begins[k + 1] - self._active[k + 1] >= self.cycle
        )


def too_many_steps() -> ValueError:
    return ValueError(
        f"this passes through more than the limit of {MOST_STEPS:,} steps; ask for earlier times or shorter waits. "
        "A repeating schedule can start from its periodic_state()"
    )


def _rate(step: Step) -> float:
    """The lowest rate of a service in this step."""
    return min(1 / station.service.mean for model in step.models if (station := model._station))


def _finishing(steps: Iterable[Step], before: Step | None, neglect: float) -> Iterator[Step]:
    """The steps with their shifts. One is cut in two where its excess has surely gone, as the rest is cheaper."""
    for step in steps:
        station = step.model._station
        assert station is not None
        busy = 0.0
        if before is not None and before.shift is not None:
            busy = before.shift.servers + before.shift.left(_rate(before) * before.duration, neglect)
        if busy == math.inf > station.servers:
            raise ValueError(
                "shift_end='finish' cannot cut infinitely many servers; give a number that is never all busy"
            )
        shift = Shift(station.servers, int(busy - station.servers) if busy > station.servers else 0)
        lasts = min(shift.lasts(_rate(step), neglect), step.duration) if shift.excess else 0
        if lasts:
            overtime: Callable = partial(Overtime, excess=shift.excess)
            before = step.part(0, lasts).remade(overtime)
            before.shift = shift
            yield before
        if lasts < step.duration:
            before = step.part(lasts, step.duration - lasts)
            before.shift = Shift(station.servers, 0)
            yield before
