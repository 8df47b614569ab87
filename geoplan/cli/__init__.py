"""The ``geoplan`` command: a thin shell on the public API. Nothing heavy is imported until a command runs."""

import atexit
import gc
import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import geoplan
from geoplan._util.display import say
from geoplan._util.files import input_files, user_path
from geoplan._util.progress import display
from geoplan.cli import arguments
from geoplan.cli.flags import (
    AreaFlags,
    FileFlags,
    Out,
    PrintFlags,
    SearchFlags,
    StudyFlags,
    TermFlags,
    VehicleFlags,
    flag,
    switch,
    with_groups,
)
from geoplan.errors import GeoplanError, GeoplanWarning, InputError

if TYPE_CHECKING:
    from geoplan import Comparison, Plan, Sweep

BAD_INPUT, INTERRUPTED = 2, 130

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
    gc.set_threshold(100_000, 50, 100)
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


def _command(function: Callable[..., None]) -> Callable[..., None]:
    return app.command()(with_groups(function))


@_command
def demo(
    *,
    k: Annotated[int, flag("N", "The number of depots. Default: 5.", "-k", "--k")] = 5,
    out: Annotated[Path, flag("DIR", "Where to save the report. Default: geoplan-demo.")] = Path(
        "geoplan-demo"
    ),
    printing: PrintFlags,
) -> None:
    """Plan the sample city, Coquimbo and La Serena, offline."""
    with _session(printing, out):
        city = geoplan.sample_city()
        study = geoplan.Study(city.network, demand=city.demand, weight="population")
        _deliver(study.solve(k=k), out, printing)


@_command
def solve(
    *,
    file: FileFlags,
    area: AreaFlags,
    vehicle: VehicleFlags,
    data: StudyFlags,
    k: Annotated[int | None, flag("N", "The number of sites, required ones included.", "-k", "--k")] = None,
    terms: TermFlags,
    share: Annotated[float | None, flag("FRACTION", "Of the weight to serve under --goal fewest.")] = None,
    search: SearchFlags,
    today: Annotated[
        list[str] | None, flag("FILE", "Compare with today's sites: a table of locations, or ids as A,B.")
    ] = None,
    out: Out = None,
    printing: PrintFlags,
) -> None:
    """Choose the best sites."""
    inputs = [file.network, data.demand, data.candidates, *(today or []), *(search.required or [])]
    with _session(printing, out, *inputs), arguments.cluster(search.scheduler) as executor:
        study = arguments.study_from(arguments.roads_from(file, area, vehicle), data)
        options = arguments.terms_from(terms)
        baseline = study.evaluate(arguments.sites_from(today, study), **options) if today else None
        plan = study.solve(
            k, share=share, executor=executor, **options, **arguments.search_from(search, study)
        )
        _deliver(
            plan if baseline is None else geoplan.compare({"today": baseline, "new": plan}), out, printing
        )


@_command
def sweep(
    *,
    file: FileFlags,
    area: AreaFlags,
    vehicle: VehicleFlags,
    data: StudyFlags,
    k: Annotated[str, flag("RANGE", "The numbers of sites to try: 1..12, or 3,5,8.", "-k", "--k")],
    terms: TermFlags,
    search: SearchFlags,
    out: Out = None,
    printing: PrintFlags,
) -> None:
    """Find what each further site saves, and the cheapest number."""
    with _session(printing, out, file.network, data.demand, data.candidates, *(search.required or [])):
        counts = arguments.counts_from(k)
        with arguments.cluster(search.scheduler) as executor:
            study = arguments.study_from(arguments.roads_from(file, area, vehicle), data)
            options = arguments.terms_from(terms) | arguments.search_from(search, study)
            _deliver(study.sweep(counts, executor=executor, **options), out, printing)


@_command
def evaluate(
    *,
    file: FileFlags,
    area: AreaFlags,
    vehicle: VehicleFlags,
    data: StudyFlags,
    sites: Annotated[list[str], flag("FILE", "A table of locations, or candidates' ids as A,B.")],
    terms: TermFlags,
    out: Out = None,
    printing: PrintFlags,
) -> None:
    """Cost a given set of sites, such as today's depots."""
    with _session(printing, out, file.network, data.demand, data.candidates, *sites):
        study = arguments.study_from(arguments.roads_from(file, area, vehicle), data)
        _deliver(
            study.evaluate(arguments.sites_from(sites, study), **arguments.terms_from(terms)), out, printing
        )


@_command
def compare(
    *,
    folders: Annotated[
        list[Path], typer.Argument(help="Two or more saved plans; the first is the baseline.")
    ],
    out: Out = None,
    printing: PrintFlags,
) -> None:
    """Set saved plans side by side."""
    with _session(printing, out, *(folder / "summary.json" for folder in folders)):
        if len(set(folders)) < 2:
            raise InputError("Name two or more folders of saved plans, as in: geoplan compare today new")
        names = [folder.resolve().name for folder in folders]
        if len(set(names)) < len(names):
            names = list(map(str, folders))
        _deliver(geoplan.compare(dict(zip(names, folders, strict=True))), out, printing)


@_command
def download(
    *,
    area: AreaFlags,
    vehicle: VehicleFlags,
    out: Annotated[Path, flag("FILE", "Where to save the roads, such as city.osm.pbf.")],
    features: Annotated[bool, switch("--features", "Save buildings and industrial land too.")] = False,
    printing: PrintFlags,
) -> None:
    """Fetch a city's roads from OpenStreetMap."""
    with _session(printing, None):
        from geoplan.ingest.saving import check_destination

        arguments.area_from(area, "Say what to download, with")
        check_destination(out, features=features)
        arguments.roads_from(FileFlags(), area, vehicle).save(out, features=features)
        if printing.json:
            print(json.dumps({"network": str(out)}))
        say(f"Saved {out}. Plan on it with --network.")


@contextmanager
def _session(printing: PrintFlags, out: Path | None, *inputs: Any) -> Iterator[None]:
    """Check the output folder before any work, and turn warnings and errors into plain lines."""
    shown = display.set((lambda _: nullcontext(lambda _: None)) if printing.quiet else display.get())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", GeoplanWarning)
            warnings.showwarning = _WarningPrinter()
            if out is not None:
                _check_output(out, inputs)
            yield
    except GeoplanError as error:
        say(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        say("Error: this machine ran out of memory. Lower --memory, or plan a smaller area (--within).")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say("Interrupted. Nothing was saved.")
        raise typer.Exit(INTERRUPTED) from None
    finally:
        display.reset(shown)


class _WarningPrinter:
    """Each warning once, without Python's file name and line."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._said:
            self._said.add(str(message))
            say(f"Warning: {message}")


def _check_output(out: Path, inputs: tuple[Any, ...]) -> None:
    from geoplan.storage.archive import PLAN_FILES
    from geoplan.storage.folder import check_folder

    check_folder(user_path(out), PLAN_FILES, input_files(*inputs))


def _deliver(result: "Plan | Sweep | Comparison", out: Path | None, printing: PrintFlags) -> None:
    """Save first: a closed pipe must not cost the user the report."""
    from rich.console import Console

    try:
        folder = None if out is None else result.save(out)
    finally:
        # Nor must a full disk cost them the answer.
        if not printing.json:
            Console(width=None if sys.stdout.isatty() or "COLUMNS" in os.environ else 120).print(result)
    if printing.json:
        print(json.dumps(result.summary(), indent=2))
    if folder is not None and not printing.quiet:
        say(f"Saved. Open {folder / 'report.html'}")
