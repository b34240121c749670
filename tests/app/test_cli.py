import io
import json
import re
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import cli, options
from bayesmort.data.errors import BayesmortWarning
from bayesmort.data.inspection import tidy
from bayesmort.data.lists.yield_curves import read_yield_curve
from bayesmort.models.catalogue import MODELS

pytestmark = pytest.mark.filterwarnings(f"always::{BayesmortWarning.__module__}.BayesmortWarning")

QUICK = "--draws 100 --tune 150 --chains 2"


@pytest.fixture(scope="module")
def files(tmp_path_factory, sample_quietly):
    """A folder with a small table, and two fits to it."""
    folder = tmp_path_factory.mktemp("cli")
    data = bm.example().isel(population=[0, 1]).sel(age=slice(65, 89), year=slice(2000, None))
    tidy(data.assign_coords(population=["Åland", "B"])).to_csv(folder / "data.csv", index=False)
    for name, model in (("a.nc", "lee-carter"), ("b.nc", "common-age-effect")):
        sample_quietly(model, bm.read(folder / "data.csv"), draws=100).save(folder / name)
    return folder


@pytest.fixture
def run(files, capsys, monkeypatch, seed):
    monkeypatch.chdir(files)

    def run(command, status=0):
        found = cli.main(command.replace(QUICK, f"{QUICK} --seed {seed}").split())
        output = capsys.readouterr()
        assert found == status, output.err
        return output

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_inspect_prints_the_selected_rows_and_nothing_else(run):
    table = pd.read_csv(io.StringIO(run("inspect data.csv --csv --ages 70-71 --years 2005").out))
    assert list(table) == ["population", "year", "age", "deaths", "exposure"]
    assert table["population"].tolist() == ["Åland", "Åland", "B", "B"]


def test_estimate_gives_the_promised_keys_for_the_variant_asked_for(run):
    result = strict_json(run("estimate minimum-reversion data.csv --set ar=none --json").out)
    assert {"standard_errors", "loglik", "n_parameters", "n_observations", "bic"} < set(result)
    assert result["aic"] == pytest.approx(2 * result["n_parameters"] - 2 * result["loglik"])
    assert set(result["parameters"]["sigma"]) == {"Åland", "B"}
    assert "ar" not in result["parameters"]


def test_sample_saves_a_fit_and_says_each_warning_once(run, tmp_path):
    output = run(f"sample lee-carter data.csv --out {tmp_path}/f.nc {QUICK} --json")
    result, lines = strict_json(output.out), output.err.splitlines()
    assert set(result["diagnostics"]) == {"max_rhat", "min_ess_bulk", "min_ess_tail", "divergences"}
    assert set(result["seconds"]) == {"compile", "sample"} and result["cores"] >= 1
    assert any(line.startswith("Warning: lee-carter: The draws") for line in lines)
    assert len(lines) == len(set(lines)) and ".py" not in output.err
    assert bm.load(tmp_path / "f.nc").draws().equals(bm.load("a.nc").draws())


def test_compare_gives_a_row_for_each_fit(run):
    rows = strict_json(run("compare a.nc b.nc --json").out)
    promised = {"elpd_loo", "se_loo", "p_loo", "n_high_pareto_k", "elpd_waic", "p_waic", "bic"}
    assert promised < set(rows[0])
    assert [row["model"] for row in rows] == ["common-age-effect", "lee-carter"]
    assert sum(row["weight"] for row in rows) == pytest.approx(1)


def test_backtest_resumes_from_its_folder(run, tmp_path):
    command = f"backtest data.csv --models lee-carter --origins 2014 --horizon 5 {QUICK} --json"
    first, second = (run(f"{command} --out {tmp_path}") for _ in range(2))
    assert strict_json(first.out)["summary"][0]["cells"] == 2 * 5 * 25
    assert first.out == second.out and "Sampling" not in second.err


def test_forecast_writes_the_paths_that_python_gives(run, tmp_path):
    how = "--paths 30 --parameters fixed --set jump_off=observed"
    run(f"forecast a.nc --horizon 4 {how} --out {tmp_path}/p.nc")
    with pytest.warns(bm.SamplingWarning):
        paths = bm.forecast(bm.load("a.nc"), 4, paths=30, parameters="fixed", jump_off="observed")
    written = xr.load_dataset(tmp_path / "p.nc", engine="h5netcdf")
    assert written["rate"].values == pytest.approx(paths["rate"].values, rel=1e-6)


def test_forecast_says_its_long_run_rate_and_where_the_table_is_closed(run, tmp_path):
    command = f"forecast a.nc --quantity improvement --age 70 --out {tmp_path}/x.csv"
    for setting, whose in (("", "as the fit implies"), ("--set long_term_rate=0.4%", "chosen")):
        notes = run(f"{command} {setting}").err
        said = float(re.search(rf"fall by ([\d.]+)% a year, .*{whose}", notes)[1]) / 100
        late = pd.read_csv(tmp_path / "x.csv").query("year >= 2060")
        assert said == pytest.approx(late["50%"].mean(), abs=0.003)
        assert "From age 90, death rates are from a Kannisto curve." in notes
    assert said == 0.004


@pytest.mark.parametrize(
    ("quantity", "low", "high"),
    [
        ("life-expectancy", 12, 25),
        ("cohort-life-expectancy", 12, 25),
        ("survival", 1, 1),
        ("cohort-rates", 0.003, 0.03),
        ("annuity --interest 0.03", 10, 18),
        ("improvement", 0, 0.05),
        ("qx", 0.003, 0.03),
    ],
)
def test_each_quantity_goes_to_a_table(run, tmp_path, quantity, low, high):
    out = tmp_path / "x.csv"
    run(f"forecast a.nc --quantity {quantity} --age 65 --populations B --out {out}")
    assert low <= pd.read_csv(out)["50%"][0] <= high


@pytest.mark.parametrize(
    "quantity", ["life-expectancy", "survival", "annuity --interest 0.03", "qx"]
)
def test_each_kind_of_quantity_goes_to_a_fan(run, tmp_path, quantity):
    run(f"forecast a.nc --quantity {quantity} --age 85 --paths 50 --out {tmp_path}/x.svg")
    assert "Parameter uncertainty" in (tmp_path / "x.svg").read_text(encoding="utf-8")


def test_a_flat_yield_curve_is_its_rate(run, tmp_path):
    (tmp_path / "curve.csv").write_text("term,rate\n1,0.03\n50,0.03\n")
    for name, how in (("a", "--interest 0.03"), ("b", f"--yield-curve {tmp_path}/curve.csv")):
        run(f"forecast a.nc --quantity annuity --age 70 {how} --out {tmp_path}/{name}.csv")
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / f"{name}.csv") for name in "ab"))


@pytest.mark.parametrize(
    "text",
    [
        "1,0.025\n10,0.03",
        "\ufeffCurve\n\nTerm;Rate (%)\n1;2,5\n10;3\n",
        "1\t2.5%\r\n10\t3 %",
        "Term,Rate (%),Remarks\n1,2.5,checked\n10,3,\n",
    ],
)
def test_yield_curves_are_read_as_people_save_them(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
    assert read_yield_curve(tmp_path / "curve.csv") == pytest.approx({1: 0.025, 10: 0.03})


def test_names_may_hold_commas():
    assert options.items('A, "Korea, South"') == ["A", "Korea, South"]
    assert options.pairs("deaths=D, all,exposure=E", "sheets") == {
        "deaths": "D, all",
        "exposure": "E",
    }


def test_report_without_data_narrows_the_example(run, tmp_path):
    how = "--populations Sim-A,Sim-B --years 1990-2019 --models gaussian-ar"
    output = run(f"report {how} {QUICK} --no-backtest --out {tmp_path}/out")
    assert output.out == f"{tmp_path}/out/report.html\n" and "simulated" in output.err
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert f"bayesmort report {how}" in page and "Sim-C" not in page and str(tmp_path) not in page


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("frobnicate", "frobnicate"),
        ("report", "--out"),
        ("report nowhere --out o", "nowhere"),
        ("report --out data.csv/o", "Cannot write"),
        ("report --out o --models nope", "Unknown model"),
        ("report --out o --set nope=1", "nope"),
        ("report --out o --set deaths=normal", "deaths must be"),
        ("report --out o --populations XYZ", "XYZ"),
        ("report --out o --years 1900-1950", "1970-2019"),
        ("report --out o --sex neither", "Unknown sex"),
        ("report --out o --draws 0", "draws"),
        ("report --out o --populations Sim-A,Sim-B --years 2018-2019", "No model can use"),
        ("inspect", "DATA"),
        ("inspect data.csv --ages old", "--ages"),
        ("inspect data.csv --columns deaths", "role=name"),
        ("inspect data.csv --wat", "--wat"),
        ("estimate ar-arch data.csv", "one population"),
        ("sample lee-carter data.csv --out f.nc --seed x", "--seed"),
        ("sample lee-carter data.csv --out f.nc --seed -1", "seed"),
        ("sample lee-carter data.csv --out f.nc --set priors.drift=Nope(1)", "Nope"),
        ("sample lee-carter data.csv --out data.csv", "is an input"),
        ("forecast data.csv --out x.csv", "not a saved fit"),
        ("forecast a.nc --out a.nc", "is an input"),
        ("forecast a.nc --out x.txt", ".csv"),
        ("forecast a.nc --out x.csv --quantity annuity --age 65", "--interest"),
        ("forecast a.nc --out x.csv --quantity qx --interest 0.03", "does not apply"),
        ("forecast a.nc --out x.csv --set seed=3", "jump_off"),
        ("forecast a.nc --out x.csv --yield-curve data.csv", "not a term and a rate"),
        ("forecast a.nc --out x.csv --set long_term_rate=1.5", "such as 0.015"),
        ("compare", "no fits"),
        ("backtest data.csv --models lee-carter --origins x --horizon 2", "--origins"),
    ],
)
def test_bad_input_exits_2_with_one_message_before_any_sampling(run, files, command, cause):
    output = run(command, 2)
    errors = [line for line in output.err.splitlines() if line.startswith("Error: ")]
    assert len(errors) == 1 and cause in errors[0]
    assert not output.out and "Sampling" not in output.err
    assert {path.name for path in files.iterdir()} == {"data.csv", "a.nc", "b.nc"}


def test_help_names_every_model(run):
    words = re.findall(r"[\w-]+", re.sub(r"-[\s│|]+(?=[a-z])", "-", run("sample --help").out))
    assert set(MODELS) <= set(words)


def test_ctrl_c_exits_130_quietly(run, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(options.Selection, "read", interrupted)
    assert run("estimate lee-carter data.csv", 130) == ("", "")


def test_a_closed_pipe_is_quiet(files):
    command = [sys.executable, "-m", "bayesmort", "inspect", files / "data.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_help_version_and_inspect_load_no_heavy_library(files):
    script = (
        "import sys; from bayesmort.cli import main;"
        "assert not any(map(main, (['--help'], ['--version'], ['inspect', sys.argv[1]])));"
        "assert not {'pymc', 'pytensor', 'matplotlib'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, files / "data.csv"]
    assert f"bayesmort {bm.__version__}".encode() in subprocess.check_output(command)
