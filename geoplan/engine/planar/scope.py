"""Which requests each scheme's theorem covers."""

import numpy as np

from geoplan.engine.request import Request
from geoplan.errors import InputError


def check_scope(method: str, request: Request, epsilon: float) -> None:
    """Refuse what the theorem of ``method`` says nothing about, and name the method that can do it."""
    if epsilon > 1:
        raise InputError(f"epsilon is a fraction, at most 1, not {epsilon!r}. Write 25% as 0.25.")
    opening = request.opening[~request.excluded & ~request.required]
    beyond = {
        f"goal={request.goal!r}": request.goal != "cost",
        "capacities": request.capacity is not None,
        "max_travel": request.max_travel is not None,
        "share": request.share < 1,
        "unserved_penalty": request.unserved_penalty is not None,
        "handling or supply costs": bool(request.unit_cost.any()),
        "a van's rounds": request.drive is not None,
        "closing costs": request.closing is not None or request.constant > 0,
        "max_new": request.max_new is not None,
        "opening or setup costs that differ between sites": len(np.unique(opening)) > 1,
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


def extra_sites_note(request: Request, opened: int) -> list[str]:
    """The warning for a plan with more sites than were asked for, if it has."""
    if request.k is None or opened <= request.k:
        return []
    return [
        f"This plan opens {opened:,} sites, {opened - request.k:,} more than k = {request.k:,}: "
        "method='bicriteria' may open up to (1 + epsilon) × k. For exactly k sites, use method='auto'."
    ]
