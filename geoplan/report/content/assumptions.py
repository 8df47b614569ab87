"""What a plan rests on, in plain words: how its costs are made up, its inputs and its rules."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from geoplan.record import PlanRecord
from geoplan.report.content.numbers import amount, count, exact, percent
from geoplan.report.content.plain_words import plain_warnings, price, source_name
from geoplan.report.content.plan_tables import unserved_table
from geoplan.report.content.table import Column, Table
from geoplan.report.content.terms import WAYS, Terms
from geoplan.report.content.text import in_sentence, joined, one_line
from geoplan.report.content.totals import Totals
from geoplan.report.content.wording import phrase

Said = TypeVar("Said")

SEARCH_AREAS = (
    "Away from a known lot, rent and handling are taken to be those of the depot's own lot. "
    "Each area holds while the other depots stay where they are."
)
_DEMAND = {
    "buildings": "estimated from the buildings in OpenStreetMap, as a stand-in for real orders",
    "all": "one unit at every road junction, as a stand-in for real orders",
}
_CANDIDATES = {
    "auto": "which are junctions spread over the main roads",
    "all": "which are all the road junctions",
    "industrial": "which are industrial land in OpenStreetMap and may not be for sale or rent",
}
_VEHICLES = {"drive": "by car or van", "truck": "by truck", "bike": "by bicycle", "walk": "on foot"}


class Closing(NamedTuple):
    """A report's last section. Each entry says of which plans it holds, or "" if it holds of all."""

    facts: dict[str, list[tuple[str, str]]]
    unserved: Table | None
    warnings: list[tuple[str, str]]


def closing(plans: Mapping[str, PlanRecord]) -> Closing:
    """What several plans share is stated once."""
    topics = {"Demand": _demand, "Sites": _sites, "Travel": _travel, "Service": _service, "Prices": _prices}

    def whose(names: list[str]) -> str:
        return "" if len(names) == len(plans) else joined([in_sentence(name) for name in names])

    def shared(said: Callable[[PlanRecord], Iterable[Said]]) -> list[tuple[str, Said]]:
        names: dict[Said, list[str]] = defaultdict(list)
        for name, record in plans.items():
            for each in said(record):
                names[each].append(name)
        return [(whose(sayers), each) for each, sayers in names.items()]

    def paragraphs(topic: Callable[[PlanRecord, Terms], Iterable[str]]) -> list[tuple[str, str]]:
        sentences: dict[str, list[str]] = defaultdict(list)
        for names, sentence in shared(lambda record: topic(record, Terms.of(record))):
            sentences[names].append(sentence)
        return [(names, " ".join(sentences[names])) for names in sorted(sentences, key=bool)]

    tables = {name: table for name, record in plans.items() if (table := unserved_table(record))}
    unserved = next(iter(tables.values()), None)
    if unserved and (len(tables) < len(plans) or any(each != unserved for each in tables.values())):
        rows = shared(lambda record: own.rows if (own := unserved_table(record)) else [])
        names, *cells = zip(*((names or "all", *row) for names, row in rows), strict=True)
        columns = (
            replace(old, cells=new, total="") for old, new in zip(unserved.columns, cells, strict=True)
        )
        unserved = Table([Column("In", names, text=True), *columns])
    facts = {heading: found for heading, topic in topics.items() if (found := paragraphs(topic))}
    return Closing(facts, unserved, shared(plain_warnings))


def _source(name: object, words: Mapping[str, str]) -> str:
    return words.get(str(name), f"from {source_name(name)}")


def _demand(record: PlanRecord, terms: Terms) -> Iterator[str]:
    total = f"{amount(record.served_weight + record.unserved_weight)} {terms.weight_unit or 'units'}"
    yield f"{total} in all."
    if (source := record.settings.get("demand")) != "the demand table":
        yield f"The demand is {_source(source, _DEMAND)}."
    if (scale := record.settings.get("scale")) not in (None, 1):
        yield f"That is {exact(scale)} times the figures in the data."
    if record.settings.get("lookup"):
        yield "It is placed by postcode or zone, not by address."


def _sites(record: PlanRecord, terms: Terms) -> Iterator[str]:
    setting = record.settings.get
    if terms.given:
        yield "Given, not chosen."
        return
    source = _source(setting("candidates"), _CANDIDATES)
    yield f"Chosen among {count(len(record.candidates), 'candidate')}, {source}."
    if setting("today"):
        yield "Today's depots count among them, and may stay or close."
    if setting("required"):
        yield f"{count(len(setting('required', ())), 'site')} had to be in the plan."
    if setting("excluded"):
        yield f"{count(len(setting('excluded', ())), 'site')} could not be used."
    if (most := setting("max_new")) is not None:
        yield f"At most {most:,} may be new." if most else "None may be new."
    if setting("allowed"):
        yield "New depots must lie on the land that was marked as allowed."
    if area := setting("min_area"):
        yield f"A lot must have at least {exact(area)} m²."


def _travel(record: PlanRecord, terms: Terms) -> Iterator[str]:
    setting, by_time = record.settings.get, terms.travel_column == "minutes"
    if setting("travel"):
        named = "" if setting("travel") == "the travel table" else f" ({source_name(setting('travel'))})"
        yield f"Every trip is as the travel table gives it{named}."
        return
    vehicle = _VEHICLES.get(setting("profile", "drive"), "")
    roads = f"on the roads of {source_name(setting('network'))}"
    yield f"Every trip takes the {'quickest' if by_time else 'shortest'} route {vehicle}, {roads}."
    if by_time:
        delays = ", with usual delays at junctions and signals" if setting("delays") else ""
        yield f"Times come from the roads' speeds{delays}. They are not measured traffic."
    if (factor := setting("speed_factor")) not in (None, 1):
        yield f"All speeds are {percent(factor).replace('.0%', '%')} of the usual."
    if setting("zones"):
        yield "Some roads are closed or slowed."


def _service(record: PlanRecord, terms: Terms) -> Iterator[str]:
    setting = record.settings.get
    if terms.capture:
        rivals = "" if record.competitors is None else f" ({count(len(record.competitors), 'site')})"
        yield f"Demand is won where a depot is nearer than every competitor{rivals}."
        yield "Price and loyalty play no part."
    if terms.has_promise:
        limit = terms.promise if terms.limit is not None else "the limit set for each place"
        if setting("share") not in (None, 1):
            yield (
                f"At least {phrase('{target}', record)} must be within {limit} {terms.promise_way}".strip()
                + "."
            )
        else:
            yield f"Demand is served only within {limit} {terms.promise_way}".strip() + "."
    if record.sites["capacity"].notna().any():
        yield "No depot takes more than its capacity."
    if van := setting("van"):
        yield (
            f"A van makes up to {count(van['capacity'], 'stop')} on a round, of {exact(van['stop_minutes'])} "
            f"min each, in a shift of {exact(round(van['shift_minutes'] / 60, 2))} h. The demand is that of "
            f"{exact(van['days'])} working day{'s' * (van['days'] != 1)}."
        )


def _prices(record: PlanRecord, terms: Terms) -> Iterator[str]:
    """Only those that one number gives; the cost table has those of each site."""
    setting, unit = record.settings.get, "a minute" if terms.travel_column == "minutes" else "a km"
    if terms.money:
        payer = "for each van" if terms.rounds else "for each unit of demand"
        yield f"Transport costs {price(setting('rate') or 1, terms)} {unit} {payer}."
    if setting("supply") and setting("supply_rate"):
        yield f"Supply costs {price(setting('supply_rate', 0), terms)} {unit} for each unit of demand."
    if setting("horizon"):
        horizon = terms.periods(exact(setting("horizon", 0)))
        yield f"One-off costs are spread over {horizon}, with no interest."
    if (penalty := setting("unserved_penalty")) is not None:
        yield f"Each unit of demand that is left unserved costs {price(penalty, terms)}."


def cost_basis(record: PlanRecord) -> str:
    """How each component of the cost table is worked out."""
    terms, setting = Terms.of(record), record.settings.get
    weight, rate = terms.weight_unit or "demand", price(setting("rate") or 1, terms)
    way = "in the travel table" if setting("travel") else WAYS[setting("direction") or "outbound"]
    product = f"{weight} × {terms.travel_column} {way}"
    if terms.rounds:
        product = "the estimated minutes of the vans' rounds, stops included"
    horizon = terms.periods(exact(setting("horizon") or 1))
    hubs = [] if record.supply_legs is None else record.supply_legs["name"].dropna().unique()
    hub = in_sentence(hubs[0]) if len(hubs) == 1 else "its supply"
    sentences = {
        "opening": "Opening cost is the fixed cost of having a depot open, such as its rent.",
        "transport": f"Transport cost is {product}{',' * terms.rounds} × {rate}.",
        "supply": f"Supply cost is the load × the {terms.travel_column} between the depot and {hub} × "
        f"{price(setting('supply_rate') or 0, terms)}.",
        "handling": "Handling cost is the load × the depot's own cost for each unit.",
        "change": f"The cost of change is that of setting up and closing depots, spread over {horizon}.",
        "unserved": f"Unserved demand costs {price(setting('unserved_penalty') or 0, terms)} for each unit.",
    }
    if not terms.money:
        sentences["transport"] = f"Cost is {product}; no money rate was given."
    used = [each.name for each, cost in Totals.of(record).costs.items() if cost or each.name == "transport"]
    basis = [sentences[name] for name in used if name in sentences]
    if terms.counts != "cost" and not terms.given:
        basis.append(f"The sites were chosen for {phrase(record.goal.wording.aim, record)}, not for cost.")
    return one_line(" ".join(basis))
