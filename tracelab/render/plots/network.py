"""A network drawn from the top down, with each station filled as far as it is busy."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Rectangle

from tracelab.render.figures import counted, percent
from tracelab.render.plots.style import GREY, INK, MUTED, ORANGE, RED, SKY, label
from tracelab.results import Analysis, NetworkSolution

Network = Analysis | NetworkSolution
Place = tuple[float, float]

_MOST_DRAWN = 12
_ABREAST = 3
_WIDTH, _HEIGHT = 0.86, 0.52
_RARE = 0.01
_CAPTION: dict[str, Any] = {"ha": "center", "va": "center", "color": MUTED, "size": 9.5}


def height(result: Network) -> float:
    """In inches."""
    return 0.4 + 1.15 * len(_rows(result))


def draw(result: Network, ax: Axes) -> None:
    rows = _rows(result)
    places = {
        name: (across - (len(row) - 1) / 2, -float(down))
        for down, row in enumerate(rows)
        for across, name in enumerate(row)
    }
    boxes = {name: _station(ax, result, name, place) for name, place in places.items()}
    for name, (x, y) in places.items():
        if (share := result.entry.get(name, 0)) >= _RARE:
            _arrow(ax, (x - 0.3, y + 0.55), (x - 0.3, y + _HEIGHT / 2))
            ax.text(
                x - 0.3, y + 0.63, "in" if share > 0.995 else f"{percent(share)} in", **_CAPTION
            )
        for onward, share in result.routing.get(name, {}).items():
            if onward in places and onward != name and share >= _RARE:
                bend = 0.0 if _clear_line(result, places, name, onward) else 0.45
                ends = {"patchA": boxes[name], "patchB": boxes[onward]}
                _route(ax, (x, y), places[onward], share, bend, **ends)
    reach = max(max(map(len, rows)) / 2 + 0.05, 1.1)
    if len(places) < len(result.stations):
        ax.set_title(f"The {len(places)} busiest of {len(result.stations)}", color=MUTED, size=9.5)
    ax.set(xlim=(-reach, reach), ylim=(0.5 - len(rows), 0.75))
    ax.set_axis_off()


def _state(result: Network, name: str) -> tuple[int | None, float | None]:
    """A station's servers, and how busy they are."""
    if isinstance(result, NetworkSolution):
        return result.stations[name].servers, result.stations[name].utilization
    station = result.stations[name]
    known = station.model and station.model.servers and station.model.servers * station.model.lines
    return known or None, station.measured.utilization


def _rows(result: Network) -> list[list[str]]:
    """The busiest stations, by how many steps they are from the way in."""
    drawn = sorted(result.stations, key=lambda name: -(_state(result, name)[1] or 0))[:_MOST_DRAWN]
    left, rows = list(result.stations), []
    reached = set(result.entry)
    while left:
        level = [name for name in left if name in reached] or left
        left = [name for name in left if name not in level]
        reached = {onward for name in level for onward in result.routing.get(name, {})}
        level = [name for name in level if name in drawn]
        rows += [level[first : first + _ABREAST] for first in range(0, len(level), _ABREAST)]
    return rows


def _station(ax: Axes, result: Network, name: str, place: Place) -> Rectangle:
    (x, y), (servers, busy) = place, _state(result, name)
    worst = name == result.bottleneck
    corner = (x - _WIDTH / 2, y - _HEIGHT / 2)
    box = Rectangle(
        corner, _WIDTH, _HEIGHT, fc="white", ec=RED if worst else GREY, lw=1 + worst, zorder=3
    )
    filled = _WIDTH * min(busy or 0, 1)
    ax.add_patch(box)
    ax.add_patch(
        Rectangle(corner, filled, _HEIGHT, fc=ORANGE if worst else SKY, alpha=0.4, zorder=4)
    )
    load = "load unknown" if busy is None else f"{percent(busy)} busy"
    text: dict[str, Any] = {"ha": "center", "va": "center", "color": INK, "zorder": 5}
    ax.text(x, y + 0.15, label(name, 13), weight="bold", **text)
    ax.text(x, y - 0.01, counted(servers, "server") if servers else "", size=9, **text)
    ax.text(x, y - 0.16, load, size=9.5, **text)
    again = result.routing.get(name, {}).get(name, 0)
    if again >= _RARE:
        ax.text(x + 0.3, y - _HEIGHT / 2 - 0.1, f"↻ {percent(again)}", **_CAPTION)
    return box


def _clear_line(result: Network, places: dict[str, Place], source: str, target: str) -> bool:
    """Whether a straight arrow would cross no station and meet none coming back."""
    returns = result.routing.get(target, {}).get(source, 0) >= _RARE
    return abs(places[source][1] - places[target][1]) == 1 and not returns


def _route(ax: Axes, source: Place, target: Place, share: float, bend: float, **ends: Any) -> None:
    across, down = target[0] - source[0], target[1] - source[1]
    bend *= 1.5 if abs(down) != 1 else 1
    _arrow(ax, source, target, connectionstyle=f"arc3,rad={bend}", lw=0.8 + 1.2 * share, **ends)
    middle = (
        source[0] + (across + bend * down / 1.45) / 2,
        source[1] + (down - bend * across * 1.45) / 2,
    )
    ground = {"fc": "white", "ec": "none", "pad": 0.8}
    ax.text(*middle, percent(share).text, bbox=ground, zorder=6, **_CAPTION)


def _arrow(ax: Axes, source: Place, target: Place, **style: Any) -> None:
    head: dict[str, Any] = {
        "arrowstyle": "-|>",
        "mutation_scale": 11,
        "shrinkA": 0,
        "shrinkB": 1,
        "color": MUTED,
    }
    ax.add_patch(FancyArrowPatch(source, target, **(head | style)))
