"""A closed population: users who each wait for their answer, think, and ask again."""

import math
from dataclasses import dataclass

import numpy as np

from tracelab.arrays import Floats, Ints
from tracelab.errors import UsageError
from tracelab.fit.sample import Sample
from tracelab.fit.structure import Stays, occupancy


@dataclass(frozen=True, eq=False)
class Population:
    users: int
    think: Floats
    steady: tuple[float, float] = (-np.inf, np.inf)
    """When nearly all users were active: after a load test's ramp, and before its end."""
    named: bool = True
    """False when the log does not name users, so that think times are taken as exponential."""


def fit_population(sample: Sample, users: int | None = None) -> Population | None:
    """From a user column, from the stated count, or from a crowd that never changes size."""
    sample = sample.ending("completed", "error", "abandoned", "rejected")
    found = _from_names(sample) if sample.has("user") else None
    if found and users in (None, found.users):
        return found
    users = users or _constant_crowd(sample)
    return of_size(sample, users) if users else None


def of_size(sample: Sample, users: int) -> Population:
    """So many users, who think for as long as the log's throughput implies."""
    response = float(np.nanmean(sample.response))
    span = float(np.ptp(sample["seamless"]))
    think = users * span / len(sample) - response  # the interactive response time law
    if think < -0.05 * response:
        raise UsageError(
            f"{users} users cannot keep {len(sample) * response / span:.1f} requests in flight, "
            "which is this log's mean. Check --users."
        )
    quantiles = -np.log((np.arange(len(sample)) + 0.5) / len(sample))
    return Population(users, quantiles * max(think, 0.0), named=False)


def hidden_users(stays: Stays) -> list[int]:
    """The likeliest population and the ends of its range, if arrivals ease as the system fills.

    With N users and n inside, they come at a rate in proportion to N - n, so an arrival finds
    fewer inside than the time average, by the variance over N - L. Poisson arrivals find L.
    """
    share = occupancy(stays.arrival, stays.departures)
    n = np.arange(len(share))
    L = float(share @ n)
    variance = float(share @ (n - L) ** 2)
    found = np.arange(len(stays)) - np.searchsorted(stays.departures, stays.arrival, side="right")
    deficit, error = L - float(found.mean()), math.sqrt(variance / len(stays))
    if deficit < 4.5 * error or not error:
        return []
    return [max(round(L + variance / (deficit + z * error)), stays.most) for z in (0, 2, -2)]


def _from_names(sample: Sample) -> Population | None:
    user = sample.codes("user")
    order = np.argsort(user, kind="stable")
    user, arrival, departure = user[order], sample["arrival"][order], sample["departure"][order]
    again = user[1:] == user[:-1]
    if again.mean() < 0.7:  # visitors, who come once or twice
        return None
    think, gap = (arrival[1:] - departure[:-1])[again], np.diff(arrival)[again]
    # If each name sent requests without waiting for answers, so many would overlap by chance.
    stay = gap - think
    by_chance = np.sum(np.random.default_rng(0).permutation(gap) < stay - sample.step)
    overlaps = np.sum(think < -sample.step)
    if overlaps > 0.1 * by_chance or (by_chance < 5 and think.mean() > stay.mean()):
        return None
    firsts = np.flatnonzero(np.append(True, ~again))
    lasts = np.append(firsts[1:], len(user)) - 1
    active = _active(arrival[firsts], departure[lasts], sample["arrival"])
    if active.max() < 0.5 * len(firsts):  # sessions that come and go are an open stream
        return None
    users = int(active.max())
    full = sample["arrival"][active >= 0.9 * users]
    ramp = np.ptp(sample["arrival"]) - np.ptp(full) > 10 * gap.mean()  # longer than starting up
    return Population(users, think.clip(0), (full[0], full[-1]) if ramp else (-np.inf, np.inf))


def _active(first: Floats, last: Floats, times: Floats) -> Ints:
    joined = np.searchsorted(np.sort(first), times, side="right")
    return joined - np.searchsorted(np.sort(last), times, side="left")


def _constant_crowd(sample: Sample) -> int | None:
    """Clients with no think time (ab, wrk) send the next request as each answer comes."""
    entered = sample.entered.stays
    if len(entered) < len(sample):
        return None
    middles = (entered.arrival + entered.departure) / 2
    gone = np.searchsorted(entered.departures, middles)
    inside = np.searchsorted(entered.arrival, middles) - gone
    users = int(np.bincount(inside.clip(0)).argmax())
    level = np.mean(np.abs(inside - users) <= 0.03 * users) > 0.85 and users >= 0.8 * entered.most
    busy = sample.response.sum() > 0.9 * users * np.ptp(entered.arrival)
    return users if users and level and busy else None
