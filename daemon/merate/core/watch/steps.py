"""The alert for a step of a free clock. With one station it is `drift`, as either may have stepped."""

from merate.core.settings import Settings
from merate.core.solver.clock import LocalClock
from merate.core.watch import messages
from merate.core.watch.book import AlertBook

# A step needs this many more epochs that agree; its alert ends after so many calm hold times.
_WITNESS_EPOCHS = 2
_STEADY_HOLDS = 6


def check_step(
    settings: Settings, clock: LocalClock, book: AlertBook, now_s: int, stepped_s: int | None
) -> int | None:
    """`stepped_s` is when the clock last stepped, while its alert fires. Gives its new value."""
    lone = settings.stations[0].name if len(settings.stations) == 1 else None
    step = clock.step
    if step is None:
        if stepped_s is None or now_s - stepped_s < _STEADY_HOLDS * settings.hold_s:
            return stepped_s
        book.resolve(
            "drift" if lone else "clock", lone, now_s, f"{lone or 'The local clock'} is steady again."
        )
        return None
    size_s, since_s = step.size_s, step.since_s - book.host_ahead_s
    if step.witnessed < _WITNESS_EPOCHS or now_s - since_s < settings.hold_s:
        return stepped_s
    clock.step = None
    if lone is None:
        book.fire("clock", None, now_s, messages.clock_step(size_s, step.since_s), size_s, since_s)
    elif abs(size_s) > settings.tolerances_s.get(lone, 0.0):
        book.fire("drift", lone, now_s, messages.lone_step(lone, size_s, step.since_s), size_s, since_s)
    return now_s
