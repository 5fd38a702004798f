"""A binomial test of whether the window holds more novel rows than an ordinary one."""

import math

from scipy.special import bdtrik

# The share of ordinary windows that pass the limit by chance.
_FALSE_ALARMS = 0.002
# The novelty threshold is itself an estimate: ordinary new rows pass it up to this often.
_ORDINARY_SHARE = 0.03
# However dependent the rows, a window that is novel throughout raises the alarm.
_MAX_LIMIT = 0.6
# During an alarm the limit is multiplied by this, but stays above the ordinary share.
_LOWERED_LIMIT = 0.6


def novel_score(share: float, n_effective: float, measured_share: float, ongoing: bool) -> float:
    """The novel `share` of a window, over the most that `n_effective` ordinary rows would have.

    `measured_share` is the trainer's, on held-out rows. `ongoing` says that the previous score
    was above 1.
    """
    ordinary = min(max(_ORDINARY_SHARE, 1.5 * measured_share), 0.5)
    n = max(round(n_effective), 1)
    limit = max(math.ceil(bdtrik(1 - _FALSE_ALARMS, n, ordinary)), 1) / n
    limit = min(limit, max(_MAX_LIMIT, 1.5 * ordinary))
    if ongoing:
        limit = max(_LOWERED_LIMIT * limit, min(1.5 * measured_share, ordinary))
    return share / limit
