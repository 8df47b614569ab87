"""Libraries that only an extra installs."""

from typing import Any

from geoplan.errors import GeoplanError


class _MissingExtraError(GeoplanError, ImportError):
    """An optional library is not installed."""


def import_pyvrp() -> Any:
    try:
        import pyvrp
    except ImportError as error:
        raise _MissingExtraError(
            'Routing the rounds needs PyVRP, which is not installed. Run: pip install "geoplan[routes]"'
        ) from error
    return pyvrp
