import shutil
import tomllib
from contextlib import nullcontext
from pathlib import Path

import pytest

import geoplan
from geoplan.cli.config import without_secrets
from tests.cli.running import TOWN, run, summary
from tests.gridtown import contents, lots, orders

FILES = 'network = "city.osm.pbf"\ndemand = "orders.csv"\ncandidates = "lots.csv"\n'


def write(text, name="mine.toml"):
    Path(name).write_text(text, encoding="utf-8")


def saved(folder="new"):
    return tomllib.loads(Path(folder, "study.toml").read_text("utf-8"))


@pytest.fixture
def elsewhere(town, monkeypatch):
    """Go to a folder with other files of the same names."""

    def go():
        (folder := town.parent / "elsewhere" / "deep").mkdir(parents=True)
        for name in ("city.osm.pbf", "orders.csv", "lots.csv", "today.csv"):
            (folder / name).write_text("not this one")
        monkeypatch.chdir(folder)

    return go


def test_keys_mean_what_the_flags_do_and_paths_start_from_the_file(town, elsewhere):
    flags = (
        "-k 3 --speed-factor 0.5 --speeds residential=9 --opening-cost rent --max-travel 20 --gap 0 "
        "--required Port,007 --excluded Market --crs 4326 --period 2030 --within -180 -90 180 90"
    )
    expected = summary(f"solve {TOWN} {flags}")
    for decoy in ("rent", "Market"):
        (town / decoy).touch()
    write(
        "\ufeff" + FILES + 'k = 3\nspeed_factor = 0.5\nspeeds = { residential = 9 }\nopening-cost = "rent"\n'
        'max_travel = 20\ngap = 0\nrequired = ["Port", "007"]\nexcluded = "Market"\ncrs = 4326\n'
        'period = 2030\nwithin = [-180, -90, 180, 90]\nout = "new"\nquiet = false\n'
    )
    elsewhere()
    assert summary(f"solve --config {town}/mine.toml") == expected
    assert geoplan.load_plan(town / "new").objective == expected["objective"]


def test_words_are_not_paths(town, elsewhere):
    expected = summary("solve --network city.osm.pbf --demand all -k 1")
    (town / "all").touch()
    write('network = "city.osm.pbf"\ndemand = "all"\ncandidates = "auto"\nk = 1\n')
    elsewhere()
    assert summary(f"solve --config {town}/mine.toml --out new") == expected
    assert (saved()["demand"], saved()["candidates"]) == ("all", "auto")


def test_a_flag_overrides_the_file_also_with_zero_or_other_roads():
    write(
        'place = "Nowhere"\nbuffer = 500\ndemand = "orders.csv"\ncandidates = "absent.csv"\nk = 2\nseed = 7\n'
    )
    assert summary(f"solve --config mine.toml {TOWN} -k 1 --seed 0") == summary(f"solve {TOWN} -k 1")


def test_one_file_serves_several_commands_and_names_what_one_leaves_out():
    write(FILES + 'k = 2\nsites = ["Port"]\n')
    assert "no use for these keys of mine.toml: k." in run("evaluate --config mine.toml").stderr
    assert [row["k"] for row in summary("sweep --config mine.toml")["sweep"]] == [2]
    write(FILES + 'k = "1..6"\n')
    assert len(summary("solve --config mine.toml -k 3")["sites"]) == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("opening_cots = 1", "unknown key 'opening_cots'. Did you mean 'opening_cost'"),
        ("max-travle = 1", "Did you mean 'max-travel'"),
        ("roads = 'x'", "Did you mean 'network'"),
        ("[solve]\nk = 2", "remove the line [solve]"),
        ("config = 'mine.toml'", "cannot include"),
        ("max_snap = 1\nmax-snap = 2", "given twice"),
        ("k = 'two'", 'k must be a whole number, not "two"'),
        ("k = 2.0", "k must be a whole number, not 2.0"),
        ("k = true", "k must be a whole number, not true"),
        ("rate = '1,5'", "rate must be a number"),
        ("delays = 'no'", "delays must be true"),
        ("supply = 3", "supply must be a path"),
        ("within = [1, 2, 3]", "within must be four numbers"),
        ("required = [1.10]", "required must be"),
        ("period = 2030-01-01", "period must be text"),
        ("columns = ['Easting']", "Easting=x"),
        ("k = ", "not valid TOML"),
        ('zones = "C:\\data\\zones.gpkg"', "/ in paths"),
    ],
)
def test_a_fault_in_the_file_is_named(text, words):
    write(FILES + text)
    message = run("solve --config mine.toml", exit_code=2).stderr
    assert "mine.toml" in message
    assert words in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve --config absent.toml", "Cannot read absent.toml"),
        ("solve --config out", "Cannot read out"),
        ("solve --config city.osm.pbf", "not text"),
        ("solve --network city.osm.pbf", "Missing option --demand"),
        (f"sweep {TOWN}", "Missing option --k"),
    ],
)
def test_what_is_missing_is_named(line, words):
    assert words in run(line, exit_code=2).stderr


@pytest.mark.parametrize(
    "line",
    [
        f"""solve {TOWN} -k 3 --required 'a "b", \\é' --required Port --today today.csv --currency '€\x7f'""",
        "solve --network city.osm.pbf --demand book.xlsx#2030 -k 2 --columns 'y = N=y' --rate 1e-7",
        f"sweep {TOWN} -k 1..2,4 --speeds residential=9.5 --capacity 1000 --time-limit inf",
        f"evaluate {TOWN} --sites today.csv",
        "compare out other",
    ],
)
def test_a_saved_run_is_repeated_from_any_folder_after_the_project_has_moved(town, elsewhere, line):
    lots().assign(id=['a "b", \\é', *lots()["id"][1:]]).to_csv("lots.csv", index=False)
    orders().rename(columns={"lat": "y = N"}).to_excel("book.xlsx", sheet_name="2030", index=False)
    shutil.copytree("out", "other")
    first = summary(f"{line} --out results/first")
    elsewhere()
    moved = town.rename(town.with_name("moved"))
    before = contents(moved)
    assert summary(f"{line.split()[0]} --config {moved}/results/first/study.toml") == first
    assert contents(moved) == before


def test_a_run_may_be_saved_over_the_file_that_it_reads():
    first = summary(f"solve {TOWN} -k 2 --out new")
    write(edited := Path("new/study.toml").read_text() + "# For the board.\n", "new/study.toml")
    assert summary("solve --config new/study.toml --out new") == first
    assert Path("new/study.toml").read_text() == edited
    second = summary("solve --config new/study.toml --out new -k 3")
    assert len(second["sites"]) == 3
    assert summary("solve --config new/study.toml") == second


def test_the_users_own_study_file_is_never_replaced():
    write(text := FILES + 'k = 2  # mine\nout = "."\n', "study.toml")
    run("solve --config study.toml")
    assert not Path("study-repeat.toml").exists()
    assert "study-repeat.toml repeats" in run("solve --config study.toml -k 1").stderr
    assert Path("study.toml").read_text() == text
    assert len(summary("solve --config study-repeat.toml")["sites"]) == 1


def test_the_study_file_is_part_of_the_one_save(town, grid_study, monkeypatch):
    def full(path, content):
        if path.name == "study.toml":
            raise OSError(28, "No space left on device")
        return write_bytes(path, content)

    run(f"solve {TOWN} -k 2 --out new")
    before, write_bytes = contents(town), Path.write_bytes
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        assert "No space left" in run(f"solve {TOWN} -k 3 --out new", exit_code=2).stderr
    assert contents(town) == before
    # It would not repeat what the library saves there next.
    assert not (grid_study.solve(k=1).save("new") / "study.toml").exists()


@pytest.mark.parametrize(
    ("address", "bare"),
    [
        ("http://127.0.0.1:8000/api", "http://127.0.0.1:8000/api"),
        ("http://127.0.0.1/@team/api", "http://127.0.0.1/@team/api"),
        ("http://[::1]:80/api?key=s3cret#s3cret", "http://[::1]:80/api"),
        ("http://ann:s3cret@127.0.0.1/api?to=a@b", "http://127.0.0.1/api"),
        ("http://s3cret@127.0.0.1", "http://127.0.0.1"),
        ("tcp://ann:s3/c#r?e@t@127.0.0.1:8786", "tcp://127.0.0.1:8786"),
        ("ann:s3cret@127.0.0.1:8786", "127.0.0.1:8786"),
    ],
)
def test_an_address_loses_its_secrets(address, bare):
    assert without_secrets(address) == bare


def test_no_password_is_saved(town, grid_roads, monkeypatch):
    def download(place, *, overpass_url, nominatim_url):
        assert "s3cret" in overpass_url and "s3cret" in nominatim_url
        return grid_roads

    monkeypatch.setattr(geoplan, "download_network", download, raising=False)
    monkeypatch.setattr("geoplan.cli.arguments.cluster", lambda _: nullcontext())
    servers = "--overpass-url http://ann:s3cret@127.0.0.1/api --nominatim-url http://127.0.0.1/?key=s3cret"
    run(f"solve --place Town {servers} --scheduler tcp://ann:s3cret@127.0.0.1:1 --demand all -k 1 --out new")
    assert saved()["overpass-url"] == "http://127.0.0.1/api"
    assert "scheduler" not in saved()
    assert not [name for name, content in contents(town / "new").items() if b"s3cret" in content]
