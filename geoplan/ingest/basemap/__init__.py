"""What makes a map recognisable: water, and the names of places and streets. It is read on first use."""

import base64
import json
import zlib
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoplan._util.display import say
from geoplan.errors import InputError
from geoplan.ingest.basemap.features import Feature, Ground
from geoplan.ingest.basemap.names import PLACES, places, street_names
from geoplan.ingest.osm.reading import OsmFile
from geoplan.ingest.roads.streets import Streets

# The column of a saved table of edges whose first row holds `Basemap.as_text`.
BASEMAP_COLUMN = "geoplan_basemap"
# About a metre.
_DECIMALS = 5


class Basemap:
    """``source`` is the file that the streets came from, or what `as_text` gave when they were saved."""

    def __init__(self, streets: Streets, source: OsmFile | str | None = None) -> None:
        self._streets, self._source = streets, source

    @cached_property
    def frame(self) -> gpd.GeoDataFrame:
        """As ``PlanRecord.basemap`` holds it."""
        features = [*self._water, *self.places, *_in_lonlat(street_names(self.ground), self.ground)]
        features.sort(key=lambda each: (each.name is not None, each.kind not in PLACES))
        frame = gpd.GeoDataFrame(features, columns=["kind", "name", "geometry"], crs=4326)
        return frame.astype({"kind": "string", "name": "string"})

    @cached_property
    def places(self) -> list[Feature]:
        """The most important first."""
        if isinstance(self._source, str):
            return [each for each in _from_text(self._source) if each.kind in PLACES]
        return self._read(places, "The names of places")

    @cached_property
    def ground(self) -> Ground:
        return Ground(self._streets)

    def as_text(self) -> str:
        """The water and the places, for a saved network. The streets keep their own names."""
        rows = [
            (kind, name, shapely.to_wkt(shape, rounding_precision=_DECIMALS))
            for kind, name, shape in (*self._water, *self.places)
        ]
        return base64.b64encode(zlib.compress(json.dumps(rows).encode())).decode() if rows else ""

    @cached_property
    def _water(self) -> list[Feature]:
        if isinstance(self._source, str):
            return [each for each in _from_text(self._source) if each.kind not in PLACES]
        from geoplan.ingest.basemap.water import water

        return self._read(water, "The sea, lakes and rivers")

    def _read(self, reader: Any, what: str) -> list[Feature]:
        """A plan is not lost for want of its background."""
        try:
            found = [] if self._source is None else reader(self._source, self.ground)
        except (InputError, OSError, shapely.errors.GEOSException) as error:
            say(f"{what} are left off the map: {error}")
            return []
        return _in_lonlat(found, self.ground)


def _in_lonlat(features: list[Feature], ground: Ground) -> list[Feature]:
    shapes = np.array([each.shape for each in features], dtype=object)
    shapes = shapely.transform(shapes, lambda xy: ground.lonlat(xy).round(_DECIMALS))
    return [each._replace(shape=shape) for each, shape in zip(features, shapes, strict=True)]


def _from_text(text: str) -> list[Feature]:
    try:
        rows = json.loads(zlib.decompress(base64.b64decode(text))) if text else []
        return [Feature(kind, name, shapely.from_wkt(shape)) for kind, name, shape in rows]
    except (ValueError, TypeError, zlib.error, shapely.errors.GEOSException):
        # Converting a saved network to a shapefile cuts the text short.
        return []
