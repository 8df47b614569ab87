"""What plans, sweeps and comparisons have in common."""

import io
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

from geoplan.record import PlanRecord

if TYPE_CHECKING:
    from rich.console import RenderableType

T = TypeVar("T")


class Result(ABC):
    """Immutable, and printed as the tables that the command shows."""

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed: ask the study another question.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    @abstractmethod
    def __rich__(self) -> "RenderableType": ...

    def __str__(self) -> str:
        from rich.console import Console

        text = io.StringIO()
        Console(file=text, width=110, color_system=None, force_jupyter=False).print(self.__rich__())
        return text.getvalue().rstrip()


class Once(Generic[T]):
    """A value worked out when first asked for, after which whatever that took is let go."""

    def __init__(self, find: Callable[[], T]) -> None:
        self._find: Callable[[], T] | None = find

    def __call__(self) -> T:
        if (find := self._find) is not None:
            self._value = find()
            self._find = None
        return self._value

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a plan returned from another process, carries the value instead of the study."""
        return {"_find": None, "_value": self()}


def totals(record: PlanRecord) -> dict[str, float]:
    """Costs, and the mean (by weight) and worst trip of the demand that is served."""
    sites = record.sites
    carried = float((sites["load"] * sites["mean_travel"]).sum())
    return {
        **{name: float(sites[name].sum()) for name in ("opening_cost", "transport_cost", "total_cost")},
        "mean_travel": carried / record.served_weight if record.served_weight > 0 else math.nan,
        "worst_travel": float(sites["worst_travel"].max()),
    }
