"""The name under which the snapping benchmark imports `ProjectedStreets`."""

from geoplan.ingest.snapping.projected import ProjectedStreets

Ground = ProjectedStreets
