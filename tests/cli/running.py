import json
import shlex

from typer.testing import CliRunner

from geoplan.cli import app

TOWN = "--network city.osm.pbf --demand orders.csv --candidates lots.csv"


def run(line, *, exit_code=0):
    # With click before 8.2, standard error is mixed into the output unless told otherwise.
    runner = CliRunner()
    runner.mix_stderr = False
    result = runner.invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == exit_code, result.stdout + result.stderr
    return result


def summary(line):
    return json.loads(run(f"{line} --json").stdout)
