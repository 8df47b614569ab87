"""The errors and warnings that geoplan raises."""


class GeoplanError(Exception):
    """Base of every error that geoplan raises on purpose. The message names cause and remedy."""


class InputError(GeoplanError, ValueError):
    """A file, table or argument cannot be used as it is."""


class DownloadError(GeoplanError):
    """OpenStreetMap data could not be fetched whole."""


class LimitError(GeoplanError):
    """The job is above a size limit, or would not fit in memory."""


class InfeasibleError(GeoplanError):
    """It is proven that no plan meets the request."""


class NoPlanFoundError(GeoplanError):
    """The search stopped before it found a plan, though one may exist."""


class GeoplanWarning(UserWarning):
    """Something about the data that may change how a plan should be read."""
