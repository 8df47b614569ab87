"""The folium map."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import folium
from branca.element import Element, MacroElement
from markupsafe import escape

from geoplan.errors import InputError
from geoplan.record import PlanRecord
from geoplan.report.content.text import for_script
from geoplan.report.maps.map_data import map_data
from geoplan.report.maps.scene import scene_of
from geoplan.report.resources import jquery, map_head


def plan_map(record: PlanRecord, *, tiles: Any = None) -> folium.Map:
    """``tiles`` is a provider's name, a URL template or a ``folium.TileLayer``; by default there are none."""
    background = _tile_layer(tiles) if tiles else None
    scene = scene_of(record)
    (west, south), (east, north) = scene.projection.unproject(scene.view).tolist()
    centre = [(south + north) / 2, (west + east) / 2]
    drawn = _OfflineMap(centre, tiles=None, prefer_canvas=True, zoom_snap=0.05, font_size="13px")
    drawn.get_root().title = "Depot map"
    drawn.add_child(_PlanLayers(for_script(map_data(scene)), [[south, west], [north, east]]))
    return drawn.add_child(background) if background else drawn


def _tile_layer(tiles: Any) -> folium.TileLayer:
    if isinstance(tiles, folium.TileLayer):
        return tiles
    if tiles is True:
        tiles = "OpenStreetMap"
    # An xyzservices provider is a dict.
    if isinstance(tiles, str | dict):
        host = urlsplit(tiles).hostname if isinstance(tiles, str) else None
        try:
            return folium.TileLayer(tiles, attr=host and f"Tiles: {escape(host)}", opacity=0.6)
        except (ValueError, AttributeError):
            pass
    raise InputError(
        f"tiles={tiles!r} is not a known background. Give a provider's name such as 'OpenStreetMap', "
        "a URL with {z}/{x}/{y}, or a folium.TileLayer."
    )


class _Verbatim(Element):  # type: ignore[misc]
    """Text that folium does not pass through Jinja again."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **_: Any) -> str:
        return self.text


class _PlanLayers(MacroElement):  # type: ignore[misc]
    def __init__(self, data: str, bounds: list[list[float]]) -> None:
        super().__init__()
        self.data, self.bounds = data, bounds

    def _get_self_bounds(self) -> list[list[float]]:
        return self.bounds

    def render(self, **_: Any) -> None:
        call = f"geoplanMap({self._parent.get_name()}, {self.data});"
        self.get_root().script.add_child(_Verbatim(call), name=self.get_name())


class _OfflineMap(folium.Map):  # type: ignore[misc]
    """A map with Leaflet inside it. What a user's additions need is brought in only when they are there."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        # Lists of its own, because add_js_link would otherwise change those of every folium map.
        self.default_js: list[tuple[str, str]] = []
        self.default_css: list[tuple[str, str]] = []
        self.glyphicons_css = ""

    def render(self, **options: Any) -> None:
        header = self.get_root().header
        header.add_child(_Verbatim(map_head()), name="leaflet")
        added = [element for element in _descendants(self) if not isinstance(element, _PlanLayers)]
        if added:
            header.add_child(_Verbatim(jquery()), name="jquery")
        if any(isinstance(element, folium.Icon) for element in added):
            self._link_icon_fonts()
        super().render(**options)

    def _link_icon_fonts(self) -> None:
        self.glyphicons_css = getattr(folium.Map, "glyphicons_css", "")
        for links, add in (
            (folium.Map.default_js, self.add_js_link),
            (folium.Map.default_css, self.add_css_link),
        ):
            for name, url in links:
                if name.startswith(("awesome", "glyphicons")):
                    add(name, url)


def _descendants(element: Element) -> Iterator[Element]:
    for child in element._children.values():
        yield child
        yield from _descendants(child)
