"""What every goal must say about itself: its rules, solver, objective, independent check and wording."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from geoplan._util.arrays import Floats, Indices
from geoplan.engine.answer import Answer
from geoplan.engine.costs.limited import Limit
from geoplan.engine.goals.replacements import Exchanges
from geoplan.engine.goals.task import Task
from geoplan.engine.problem import Choice
from geoplan.engine.request import Request
from geoplan.engine.service import Service


class Wording(NamedTuple):
    """Phrases for the report, which fills in the fields that ``report.content.wording.phrase`` lists."""

    aim: str  # The sites were chosen for ...
    achieved: str  # Open 3 depots: ...
    optimal: str  # No other choice ...
    bounded: str  # No other choice ...
    subject: str = ""  # Going from 1 to 5 depots takes ... from 9 to 4.
    sweep_bounded: str = ""  # For each number of depots, no other choice can ...


class Goal(ABC):
    """An objective to minimise. The methods are abstract, so a goal without a check cannot be made.

    Attributes
    ----------
    unit
        What the objective counts, which decides how the report shows it.
    needs, takes
        The arguments that must be given ("k", "max_travel"), and the optional ones that only some goals give
        a meaning ("unserved_penalty", "share").
    counts_unserved
        Unserved weight is the objective, and no breach of a constraint.
    needs_rivals
        Demand is won from competitors, whose trips the request must give.
    """

    name: str
    unit: Literal["cost", "weight", "sites", "travel"]
    wording: Wording
    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    counts_unserved = needs_rivals = False

    @abstractmethod
    def solve(self, task: Task) -> Choice:
        """The best sites found, and a lower bound on the objective."""

    @abstractmethod
    def objective(self, request: Request, weights: Floats, sites: Indices, service: Service) -> float:
        """Of these sites, serving the demand in this way."""

    @abstractmethod
    def check(self, request: Request, weights: Floats, answer: Answer) -> float:
        """The objective again, for the independent check. It shares no code with ``objective``."""

    @abstractmethod
    def after(self, exchanges: Exchanges) -> Floats:
        """The objective after each exchange of an open site for a closed one."""

    def assign(self, task: Task) -> Choice:
        """Share out the demand among sites that are all required, within their capacities."""
        return self.solve(task)

    def limit_for(self, task: Task, sites: Indices) -> Limit:
        """The limit within which each client takes the cheapest of these sites."""
        return task.request.limit

    @property
    def chooses_k(self) -> bool:
        return self.unit == "sites"

    def unserved_price(self, request: Request) -> float | None:
        """What a unit of unserved weight adds to the objective; ``None`` if serving it comes first."""
        return 1.0 if self.counts_unserved else request.unserved_penalty

    def faults(self, request: Request) -> list[str]:
        """A sentence for each argument that is missing, or has no meaning, under this goal."""
        goal = f"goal={self.name!r}"
        rules = {
            f"{goal} needs k, the number of sites. goal='fewest' finds the number for a max_travel.": (
                "k" in self.needs and request.k is None
            ),
            f"{goal} needs max_travel, the longest trip that counts as served.": (
                "max_travel" in self.needs and request.max_travel is None
            ),
            f"{goal} chooses the number of sites itself: leave out k, or use goal='coverage'.": (
                self.chooses_k and request.k is not None
            ),
            f"unserved_penalty is money, which {goal} does not count: leave it out, or use goal='cost'.": (
                "unserved_penalty" not in self.takes and request.unserved_penalty is not None
            ),
            f"share has no meaning under {goal}: leave it out, or use goal='cost' or 'fewest'.": (
                "share" not in self.takes and request.share != 1
            ),
            f"{goal} needs competitors, a table of their sites: give it to Study, or use goal='coverage'.": (
                self.needs_rivals and request.rival_travel is None
            ),
            f"competitors have no meaning under {goal}: leave them out, or use goal='capture'.": (
                not self.needs_rivals and request.rival_travel is not None
            ),
        }
        return [fault for fault, holds in rules.items() if holds]
