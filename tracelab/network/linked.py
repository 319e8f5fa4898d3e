"""Requests that are large at one station and at the next.

Such a request comes after a gap and finds the next station emptier than a small one does. That
defeats a search for the servers that leave demand independent of the crowd, but not one that goes
by the order of departures.
"""

import numpy as np
import polars as pl

from tracelab.arrays import Floats
from tracelab.fit.search import first
from tracelab.fit.structure import Stays, Structure, recover
from tracelab.units import NANOSECONDS

_FEWEST_PAIRS = 100
_LINK = 0.05
_DISORDER = 0.002
_SHARP = 10


def stays_of(served: pl.DataFrame) -> Stays:
    times = served.select((pl.col("arrival", "departure") - pl.col("arrival").min()) / NANOSECONDS)
    return Stays(times["arrival"].to_numpy().copy(), times["departure"].to_numpy().copy())


def correlated(one: Floats, other: Floats) -> bool:
    """By rank, beyond chance and by enough to matter."""
    if len(one) < _FEWEST_PAIRS:
        return False
    link = pl.select(pl.corr(pl.Series(one), pl.Series(other), method="spearman")).item()
    return bool(link > _LINK + 3 / np.sqrt(len(one)))


def is_linked(served: pl.DataFrame) -> bool:
    """Judged on the visits that found the station emptiest, whose stays are mostly demand."""
    if len(served) < _FEWEST_PAIRS:
        return False
    stays, before = stays_of(served), served["before"].cast(pl.Float64).to_numpy()
    rows = (stays.crowd <= np.quantile(stays.crowd, 0.25)) & ~np.isnan(before)
    return correlated(before[rows], (stays.departure - stays.arrival)[rows])


def servers_by_order(served: pl.DataFrame) -> int | None:
    """The fewest with which nobody left before its turn, if one fewer would clearly not do."""
    stays = stays_of(served)

    def impossible(servers: int) -> float:
        return float(np.mean(recover(stays, Structure(servers)).demand <= 0))

    servers = first(lambda count: impossible(count) < _DISORDER, 1, stays.most)
    if 2 * servers > stays.most:
        return None
    if servers > 1:
        sharp = impossible(servers - 1) > _SHARP * max(impossible(servers), 1 / len(stays))
        return servers if sharp else None
    # Requests of one length would keep their order on any number of servers.
    alone = (stays.departure - stays.arrival)[stays.crowd == 0]
    return 1 if len(alone) and alone.std() > 0.3 * alone.mean() else None
