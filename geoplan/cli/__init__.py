"""The ``geoplan`` command: a thin shell on the public API. Nothing heavy is imported until a command runs."""

import atexit
import gc
import io
import json
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, TypeAlias

import typer

import geoplan
from geoplan._util.display import say
from geoplan._util.files import input_files, user_path
from geoplan.cli import arguments
from geoplan.cli.flags import (
    AREA,
    CHOOSING,
    EXTRAS,
    OUT,
    QUESTION,
    ROADS,
    STUDY,
    VEHICLE,
    Flag,
    Group,
    K,
    Kind,
    Options,
)
from geoplan.cli.parsing import Command
from geoplan.cli.scenarios import read_scenarios, studies_from
from geoplan.cli.session import Output, session
from geoplan.errors import InputError
from geoplan.sample import INVENTED_DEPOTS, INVENTED_SUPPLY

_Work: TypeAlias = Callable[[Command, Options], None]
_COMMANDS: dict[str, Command] = {}
_TOWN = "--network city.osm.pbf --demand orders.csv --candidates lots.csv"
_INPUTS = ("network", "place", "demand", "candidates")
_INVENTED_COSTS = {
    "currency": "$",
    "period": "year",
    "rate": 0.6,
    "supply_rate": 0.04,
    "opening_cost": 70_000,
    "setup_cost": 150_000,
    "closing_cost": 40_000,
    "horizon": 5,
}

app = typer.Typer(
    help="Choose warehouse sites on a city's real roads, with a proof of how close to optimal the plan is.",
    epilog="Start with `geoplan demo`. `geoplan COMMAND --help` lists a command's flags.",
    add_completion=False,
    no_args_is_help=True,
    # Plain help appears in a third of the time, and plain errors leave the user's text as typed.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A site's name may hold letters that the terminal's code page lacks.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Imports make a million lasting objects, which the collector would scan over and over, and again at exit.
    gc.set_threshold(1_000_000, 5, 100)
    atexit.register(gc.freeze)
    # Nothing here multiplies large matrices, and the library's idle threads would spin on the search's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="geoplan")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"geoplan {geoplan.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _command(
    example: str, *first: Flag | str, groups: tuple[Group, ...] = (), needs: tuple[str, ...] = ()
) -> Callable[[_Work], None]:
    def register(work: _Work) -> None:
        def run(typed: Options) -> None:
            with session(command, typed, _COMMANDS.values()) as options:
                work(command, options)

        command = _COMMANDS[work.__name__] = Command(work.__name__, example, first, groups, needs)
        command.add_to(app, work.__doc__ or "", run)

    return register


@_command(
    "-k 8",
    replace(K, help="The number of depots. Default: 5."),
    replace(OUT, help="Where to save the report. Default: geoplan-demo."),
)
def demo(_: Command, options: Options) -> None:
    """Plan an invented firm's depots in the sample city, offline."""
    city = geoplan.sample_city()
    files = {"network": city.network, "demand": city.demand}
    files |= {"supply": city.network.with_name(INVENTED_SUPPLY)}
    sample: Options = {name: str(path) for name, path in files.items()}
    sample |= {"today": [str(city.network.with_name(INVENTED_DEPOTS))], "weight": "population"}
    options = {"k": 5, "out": "geoplan-demo", **sample, **_INVENTED_COSTS, **options}
    # Its study.toml is one for `solve`, as a pattern for the user's own.
    output, study = Output(_COMMANDS["solve"], options), arguments.study_from(options)
    output.deliver(study.solve(options["k"], **arguments.question_from(options, study)))


@_command(
    f"{_TOWN} -k 3 --out plan",
    *_INPUTS,
    K,
    OUT,
    groups=(*ROADS, *STUDY, *QUESTION, EXTRAS),
    needs=("demand",),
)
def solve(command: Command, options: Options) -> None:
    """Choose the best sites."""
    output = Output(command, options)
    with arguments.cluster(options.get("scheduler")) as executor:
        study, today = arguments.study_from(_today_if_it_may_stay(options)), None
        if options.get("today"):
            terms = arguments.question_from(options, study, *CHOOSING)
            today = study.evaluate(arguments.sites_from(options["today"], study), **terms)
        plan = study.solve(options.get("k"), executor=executor, **arguments.question_from(options, study))
    _add_results(plan, options)
    output.deliver(plan if today is None else geoplan.compare({"today": today, "new": plan}))


def _today_if_it_may_stay(options: Options) -> Options:
    """Alone, a file of today's depots is only compared with. Scripts rely on a plan from the candidates."""
    about_change = options.keys() & {"max_new", "setup_cost", "closing_cost", "horizon"}
    if about_change or options.get("goal") == "capture" or not input_files(*options.get("today", ())):
        return options
    if "quiet" not in options:
        say("Choosing among the candidates only. With --max-new N, today's depots may stay too.")
    return {name: value for name, value in options.items() if name != "today"}


@_command(
    f"{_TOWN} -k 1..6 --out how-many",
    *_INPUTS,
    Flag("k", Kind.COUNTS, "RANGE", "The numbers of sites to try: 1..12, or 3,5,8."),
    "opening_cost",
    OUT,
    groups=(*ROADS, *STUDY, *QUESTION),
    needs=("demand", "k"),
)
def sweep(command: Command, options: Options) -> None:
    """Find what each further site saves, and the cheapest number."""
    output, counts = Output(command, options), arguments.counts_from(options["k"])
    with arguments.cluster(options.get("scheduler")) as executor:
        study = arguments.study_from(options)
        result = study.sweep(counts, executor=executor, **arguments.question_from(options, study))
    output.deliver(result)


@_command(
    "--network city.osm.pbf --demand orders.csv --sites depots.csv --out today",
    *_INPUTS,
    Flag("sites", Kind.SITES, "FILE", "The sites to cost: a table of locations, or candidates' ids as A,B."),
    OUT,
    groups=(*ROADS, *STUDY, *(group.without(*CHOOSING) for group in QUESTION), EXTRAS),
    needs=("demand", "sites"),
)
def evaluate(command: Command, options: Options) -> None:
    """Cost a given set of sites, such as today's depots."""
    output, study = Output(command, options), arguments.study_from(options)
    sites = arguments.sites_from(options["sites"], study)
    plan = study.evaluate(sites, **arguments.question_from(options, study))
    _add_results(plan, options)
    output.deliver(plan)


def _add_results(plan: Any, options: Options) -> None:
    """A plan keeps these once they are asked for, and shows and saves them."""
    if "routes" in options:
        plan.routes(seed=options.get("seed", 0), time_limit=options.get("time_limit"))
    if "search_areas" in options:
        plan.search_areas(options["search_areas"])


@_command(
    "--config plan/study.toml --scenarios futures.toml --out futures",
    Flag("scenarios", Kind.PATH, "FILE.toml", "A table of changes for each scenario: [growth] scale = 1.3"),
    *_INPUTS,
    K,
    OUT,
    groups=(*ROADS, *STUDY, *QUESTION),
    needs=("scenarios", "demand"),
)
def stress(command: Command, options: Options) -> None:
    """Find the plan that does best over several scenarios."""
    scenarios, probabilities = read_scenarios(options["scenarios"])
    output = Output(command, options)
    with arguments.cluster(options.get("scheduler")) as executor:
        study = arguments.study_from(options)
        studies, question = studies_from(scenarios, study, options), arguments.question_from(options, study)
        result = getattr(geoplan, "stress")(  # noqa: B009
            studies, probabilities, k=options.get("k"), executor=executor, **question
        )
    output.deliver(result)


@_command(
    "today new --out saving",
    Flag("folders", Kind.PATHS, "FOLDERS", "Two or more saved plans; the first is the baseline."),
    OUT,
)
def compare(command: Command, options: Options) -> None:
    """Set saved plans side by side."""
    folders = [user_path(folder) for folder in options.get("folders", [])]
    output = Output(command, options, *(folder / "summary.json" for folder in folders))
    if len(set(folders)) < 2:
        raise InputError("Name two or more folders of saved plans, as in: geoplan compare today new")
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = list(map(str, folders))
    output.deliver(geoplan.compare(dict(zip(names, folders, strict=True))))


@_command(
    '--place "Porto, Portugal" --out porto.osm.pbf',
    "place",
    Flag("out", Kind.PATH, "FILE", "Where to save the roads, such as city.osm.pbf."),
    Flag("features", Kind.SWITCH, "", "Save buildings and industrial land too."),
    groups=(AREA, VEHICLE),
    needs=("out",),
)
def download(_: Command, options: Options) -> None:
    """Fetch a city's roads from OpenStreetMap."""
    from geoplan.ingest.saving import check_destination

    place = arguments.area_from(options, "Say what to download, with")
    out, features = user_path(options["out"]), "features" in options
    check_destination(out, features=features)
    arguments.download(place, options).save(out, features=features)
    if "json" in options:
        print(json.dumps({"network": str(out)}))
    say(f"Saved {out}. Plan on it with --network.")
