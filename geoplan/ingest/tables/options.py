"""The validated options that say how tables are read, and their spelling in messages."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field

import pyproj

from geoplan.errors import InputError

ROLES = (
    *("id", "name", "lon", "lat", "wkt", "latlon", "lonlat", "opening_cost", "capacity", "status", "other"),
    # The columns of a travel table, and the one that joins the demand to a lookup table.
    *("site", "demand", "minutes", "seconds", "hours", "km", "metres", "miles", "lookup"),
)
_ROLE_SYNONYMS = {"x": "lon", "y": "lat"}


def spelled(argument: str, value: str) -> str:
    """An argument as Python and as the command line spell it."""
    return f'{argument}="{value}" (--{argument.replace("_", "-")} {value})'


def spelled_columns(*pairs: tuple[str, str]) -> str:
    """The ``columns`` argument for these headings and roles, in both spellings."""
    entries = ", ".join(f'"{heading}": "{role}"' for heading, role in pairs)
    flags = " ".join(f'--columns "{heading}={role}"' for heading, role in pairs)
    return f"columns={{{entries}}} ({flags})"


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Options shared by every table of a study. ``columns`` maps a heading to its role."""

    weight: str | None = None
    crs: pyproj.CRS | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None

    @classmethod
    def checked(
        cls, *, weight: object, crs: object, columns: object, encoding: object, decimal: object
    ) -> "TableOptions":
        if weight is not None and not isinstance(weight, str):
            raise InputError(f"weight must be the heading of a column, as text, not {type(weight).__name__}.")
        if decimal is not None and not (isinstance(decimal, str) and decimal in (".", ",")):
            raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
        return cls(
            weight=weight,
            crs=_checked_crs(crs),
            columns=_checked_columns(columns),
            encoding=_checked_encoding(encoding),
            decimal=decimal,
        )

    def settings(self) -> dict[str, object]:
        """As JSON values, from which the run can be repeated."""
        return vars(self) | {"crs": self.crs and self.crs.to_string(), "columns": dict(self.columns) or None}


def _checked_crs(crs: object) -> pyproj.CRS | None:
    if crs is None:
        return None
    remedy = f"Give its code, such as {spelled('crs', 'EPSG:32719')}."
    try:
        system = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs {crs!r} is not a known coordinate system. {remedy}") from None
    if not (system.is_geographic or system.is_projected):
        raise InputError(f"crs {crs!r} does not describe places on a map. {remedy}")
    return system


def _checked_columns(columns: object) -> dict[str, str]:
    if columns is None:
        return {}
    example = spelled_columns(("Easting", "x"))
    if not isinstance(columns, Mapping):
        raise InputError(f"columns must map headings to roles, as in {example}.")
    roles = {str(heading): str(role).strip().lower() for heading, role in columns.items()}
    for heading, role in roles.items():
        if role == "weight":
            raise InputError(f"Name the weight column with {spelled('weight', heading)}, not in columns.")
        if _ROLE_SYNONYMS.get(role, role) not in ROLES:
            raise InputError(
                f'columns gives "{heading}" the unknown role "{role}". Put the heading first, as in '
                f"{example}. The roles are x, y, {', '.join(ROLES)}."
            )
    return {heading: _ROLE_SYNONYMS.get(role, role) for heading, role in roles.items()}


def _checked_encoding(encoding: object) -> str | None:
    if encoding is None:
        return None
    try:
        "".encode(str(encoding))
        return codecs.lookup(str(encoding)).name
    except (LookupError, ValueError):
        raise InputError(
            f"encoding {encoding!r} is not known. Give one such as {spelled('encoding', 'cp1252')}."
        ) from None
