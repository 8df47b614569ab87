"""Which requests each scheme's theorem covers."""

import numpy as np

from geoplan.engine.request import Request
from geoplan.errors import InputError

SCHEMES = ("local-search", "fpt", "bicriteria", "eptas")


def check_scope(method: str, request: Request) -> None:
    """Refuse what the theorem of ``method`` says nothing about, and name the method that can do it."""
    opening = request.opening[~request.excluded & ~request.required]
    beyond = {
        f"goal={request.goal!r}": request.goal != "cost",
        "capacities": request.capacity is not None,
        "max_travel": request.max_travel is not None,
        "unserved_penalty": request.unserved_penalty is not None,
        "opening costs that differ between sites": len(np.unique(opening)) > 1,
    }
    if found := [name for name, asked in beyond.items() if asked]:
        raise InputError(
            f"method={method!r} does not cover {' or '.join(found)}. Use method='auto', which does."
        )
    if method == "eptas" and request.k is not None:
        raise InputError(
            "method='eptas' chooses the number of sites from one opening_cost. "
            "Leave out k, or use method='fpt', 'bicriteria' or 'auto' for a given number."
        )
    if method != "eptas" and request.k is None:
        raise InputError(
            f"method={method!r} needs k, the number of sites. To choose the number from an opening cost, "
            "use method='auto', or method='eptas' on a road network."
        )
