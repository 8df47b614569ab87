"""Geocoding with Nominatim: from the name of a place to its boundary."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely

from geoplan._util.files import written_whole
from geoplan._util.progress import stage
from geoplan.errors import DownloadError, InputError
from geoplan.ingest.download.services import Service, search
from geoplan.ingest.roads.area import checked_area

_REMEDY = "Name a town or district with its country, or give a box: (west, south, east, north), or --bbox."
_TOWNS = ("boundary", "place")
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError)


@dataclass(frozen=True, kw_only=True)
class Place:
    """The match that was taken, the names of the others, and any doubt about the choice.

    ``unsaved`` is Nominatim's reply, if it is not yet in the cache file ``path``.
    """

    name: str
    area: shapely.Geometry
    others: list[str]
    notes: list[str]
    path: Path
    unsaved: list[Any] | None

    def save_to_cache(self) -> None:
        if self.unsaved is not None:
            # The roads are already downloaded, so a failure here only costs a second look-up.
            with suppress(OSError), written_whole(self.path) as draft:
                draft.write_text(json.dumps(self.unsaved))


def find_place(text: str, nominatim: Service, *, refresh: bool) -> Place:
    """The best match that has a polygon."""
    path = nominatim.cache_path("place", text.casefold(), ending=".json")
    if not refresh:
        with suppress(OSError, DownloadError, *_MALFORMED):
            return _best(text, json.loads(path.read_text()), path, fresh=False)
    with stage(f"Looking up {text}"):
        matches = search(nominatim, text)
    try:
        return _best(text, matches, path, fresh=True)
    except _MALFORMED as error:
        raise nominatim.failure("sent a reply that is not a list of places", "Check the address") from error


def _best(text: str, matches: list[Any], path: Path, *, fresh: bool) -> Place:
    if not matches:
        raise DownloadError(f"No place called {text!r} was found. Check the spelling. {_REMEDY}")
    with_polygon = [(match, area) for match in matches if (area := _polygon(match))]
    if not with_polygon:
        raise DownloadError(
            f"{text!r} matches {matches[0]['display_name']}, which is a point or a line on the map, with no "
            f"polygon around it. {_REMEDY}"
        )
    towns = [pair for pair in with_polygon if _category(pair[0]) in _TOWNS]
    match, area = with_polygon[0]
    if match is not matches[0]:
        # A town that is mapped as a point means the boundary around it, not the station named after it.
        around = [pair for pair in towns if _contains(pair[1], matches[0])]
        match, area = (around or towns or with_polygon)[0]
    name = str(match["display_name"])
    others = dict.fromkeys(str(other["display_name"]) for other, _ in towns)
    return Place(
        name=name,
        area=area,
        others=[other for other in others if other != name],
        notes=_match_notes(text, matches[0], match, area),
        path=path,
        unsaved=matches if fresh else None,
    )


def _polygon(match: Any) -> shapely.Geometry | None:
    geometry = match.get("geojson") or {}
    if geometry.get("type") in ("Polygon", "MultiPolygon"):
        with suppress(InputError):
            return checked_area(shapely.geometry.shape(geometry))
    return None


def _category(match: Any) -> str:
    return str(match.get("class") or match.get("category") or "boundary")


def _contains(area: shapely.Geometry, match: Any) -> bool:
    return bool(shapely.intersects_xy(area, float(match["lon"]), float(match["lat"])))


def _match_notes(text: str, best: Any, taken: Any, area: shapely.Geometry) -> list[str]:
    name = taken["display_name"]
    if _category(taken) not in _TOWNS:
        kind = f"{_category(taken)}={taken.get('type')}"
        return [f"{text!r} was taken to mean {name}, which is no town or district ({kind}). {_REMEDY}"]
    if taken is not best and not _contains(area, best):
        return [
            f"The best match for {text!r}, {best['display_name']}, has no outline, so another place was "
            f"taken: {name}. If that is wrong, give a box: (west, south, east, north), or --bbox."
        ]
    return []
