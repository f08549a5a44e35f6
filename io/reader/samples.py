"""Powers that a logger sampled at uneven times, brought onto equal steps."""

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array
from commonwatt.io.reader.clock import usual_step
from commonwatt.io.reader.readings import MOST_STEPS, ROUND_STEPS, integral
from commonwatt.io.reader.zones import DAY, HOUR

_FEWEST_SAMPLES = 8
# Of times off the step, a smaller share than this is mistakes in a regular file.
_ODD_SHARE = 0.005


def are_uneven(written: Array, tidied: Array) -> bool:
    """Whether times keep to no step, even when `tidied` to whole minutes."""
    times, count = np.unique(tidied), len(np.unique(written))
    if count < _FEWEST_SAMPLES or len(times) < 2:
        return False
    distances, step = np.diff(times), usual_step(times)
    lone = (np.diff(distances, prepend=np.nan) != 0) & (np.diff(distances, append=np.nan) != 0)
    has_seconds = bool((written % 60).any())
    odd = (lone & (distances % step != 0)).sum() + (count - len(times)) * has_seconds
    scattered = step < 300 and lone.mean() > 0.5 and (distances > step).mean() > 0.5
    return bool(odd >= max(1 if has_seconds else 3, _ODD_SHARE * count) or scattered)


def held(file: str, times: Array, values: Array, label: str | None) -> tuple[Array, Array, Array, float]:
    """Starts, ends and time-weighted means of equal steps, and the longest time for which one sample holds."""
    if label == "end":
        starts, ends, means, longest = held(file, -times[::-1], values[::-1], "start")
        return -ends[::-1], -starts[::-1], means[::-1], longest
    distances = np.diff(times)
    typical = float(np.median(distances)) if len(distances) else 60.0
    step = min(ROUND_STEPS, key=lambda each: abs(np.log(each / typical)))
    lengths = np.append(np.where(distances <= _longest_hold(distances, typical, values), distances, typical), typical)
    first, last = (np.round(edge / step) * step for edge in (times[0], times[-1] + typical))
    if (last - first) / step > MOST_STEPS:
        raise InputError(f"{file}: the times are too far apart for their step; check the first and last date")
    edges = np.arange(first, max(last, first + step) + 1, step)
    known = ~np.isnan(values)
    sums, seconds = (integral(times, times + lengths, each, edges) for each in (np.nan_to_num(values), 1.0 * known))
    means = np.where(seconds >= step / 2, np.round(sums / np.maximum(seconds, 1), 9), np.nan)
    return edges[:-1], edges[1:], means, float(lengths[known].max(initial=0))


def _longest_hold(distances: Array, typical: float, values: Array) -> Array:
    """After this long without a sample there is a gap.

    A logger that polls may miss a turn or two. One that writes only changes is silent for longer, above all at zero.
    """
    polls = len(distances) and (np.abs(distances / typical - 1) < 0.2).mean() > 0.5
    limit = np.full(len(distances), 3.5 * typical if polls else max(3.5 * typical, HOUR))
    # Older rows may be hourly means.
    steady = (distances == HOUR) & ((np.diff(distances, prepend=0) == 0) | (np.diff(distances, append=0) == 0))
    limit = np.where(steady, np.maximum(limit, HOUR), limit)
    return np.where((values[:-1] == 0) & (not polls), np.maximum(limit, DAY), limit)
