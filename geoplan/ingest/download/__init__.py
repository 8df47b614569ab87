"""`download_network`: from the name or outline of a place to its roads."""

from collections.abc import Mapping
from typing import Any

from geoplan._util.display import say
from geoplan.errors import DownloadError, InputError
from geoplan.ingest.download.geocoding import Place, find_place
from geoplan.ingest.download.overpass import Downloader
from geoplan.ingest.download.services import USE_A_FILE, Service
from geoplan.ingest.layers.columns import OSM_CREDIT
from geoplan.ingest.network import RoadNetwork
from geoplan.ingest.osm.source import OsmSource
from geoplan.ingest.roads import limits
from geoplan.ingest.roads.area import buffered, checked_area, square_km
from geoplan.ingest.roads.profiles import Profile
from geoplan.ingest.roads.zones import Zones


def download_network(
    place: Any,
    *,
    profile: str = "drive",
    vehicle_weight: float | None = None,
    vehicle_height: float | None = None,
    vehicle_length: float | None = None,
    vehicle_width: float | None = None,
    speeds: Mapping[str, float] | None = None,
    speed_factor: float | None = None,
    delays: bool | None = None,
    ferries: bool | None = None,
    zones: Any = None,
    buffer: float = 3000,
    refresh: bool = False,
    overpass_url: str | None = None,
    nominatim_url: str | None = None,
) -> RoadNetwork:
    """Fetch a road network from OpenStreetMap, or from the cache of earlier downloads.

    Parameters
    ----------
    place
        A name such as "Porto, Portugal"; (west, south, east, north); a polygon; or a frame of polygons.
    profile, vehicle_weight, vehicle_height, vehicle_length, vehicle_width
        As for `load_network`.
    speeds, speed_factor, delays, ferries, zones
        As for `load_network`.
    buffer
        Also take the roads within this many metres of the area, so that its edge cuts no ring road.
    refresh
        Download again, even if the cache has this area.
    overpass_url, nominatim_url
        Other servers than those in ``osmnx.settings``.
    """
    vehicle = Profile.checked(
        profile=profile,
        vehicle_weight=vehicle_weight,
        vehicle_height=vehicle_height,
        vehicle_length=vehicle_length,
        vehicle_width=vehicle_width,
        speeds=speeds,
        speed_factor=speed_factor,
        delays=delays,
        ferries=ferries,
    )
    zones = None if zones is None else Zones.read(zones)
    limits.check_buffer(buffer)
    overpass = Service.checked("Overpass", overpass_url)
    match = _geocode(place, Service.checked("Nominatim", nominatim_url), refresh=refresh)
    area = match.area if match else checked_area(place)
    name = match.name if match else f"the area ({', '.join(f'{side:g}' for side in area.bounds)})"
    buffered_area = buffered(area, buffer)
    limits.check_download_area(square_km(buffered_area), name)

    file = Downloader(overpass, buffered_area, refresh=refresh)("roads")
    if file is None:
        raise DownloadError(
            f"{overpass} sent an empty reply: no roads in {name}. Check the area (longitude comes first) and "
            f"that the server covers it, or {USE_A_FILE}."
        )
    if match:
        match.save_to_cache()
    highways, controls = file.roads(None)
    features = Downloader(overpass, area, refresh=refresh)
    osm = OsmSource(highways=highways, controls=controls, area=area, features=features, file=file)
    settings: dict[str, Any] = {"place": place} if match else {"bbox": list(area.bounds)}
    settings |= {"buffer": float(buffer), "downloaded": file.day_written(), "credit": OSM_CREDIT}
    notes = list(match.notes) if match else []
    streets = osm.streets(vehicle, name, notes, cut=False)
    roads = RoadNetwork(streets, source=name, settings=vehicle.settings() | settings, notes=notes, osm=osm)
    return roads._changed(zones=zones)


def _geocode(place: Any, nominatim: Service, *, refresh: bool) -> Place | None:
    """Look up a name and say what was found; None for anything but a name."""
    if not isinstance(place, str):
        return None
    if not place.strip():
        raise InputError('The name of the place is blank. Give one such as "Porto, Portugal".')
    match = find_place(" ".join(place.split()), nominatim, refresh=refresh)
    others = f" Other matches: {'; '.join(match.others[:3])}." if match.others else ""
    say(f"Matched {match.name} ({square_km(match.area):,.1f} km²).{others}")
    return match
