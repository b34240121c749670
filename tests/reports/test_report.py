import csv
import html
import logging
import re
import shutil
from urllib.parse import unquote

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.reports import folder, jobs, plan, results, study
from bayesmort.reports.document import appendix, summary
from bayesmort.reports.document.wording import said_once
from bayesmort.reports.trials import Trial

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.BayesmortWarning")

RECORD_ALONE = {"models": ["gaussian-ar"], "settings": {"age": 65}, "backtest": False}


def text_of(out):
    return html.unescape((out / "report.html").read_text(encoding="utf-8"))


def planned(data, models=None, settings=None):
    omissions = jobs.Omissions()
    groups = jobs.chosen(plan.COMPARISONS, jobs.asked_for(models))
    made = [job for g in groups for job in jobs.jobs_of(g, data, settings or {}, omissions)]
    return made, omissions.reasons


def leading_fit(out):
    files = pd.read_csv(out / "tables/diagnostics.csv", index_col="model")["file"]
    return bm.load(out / files[pd.read_csv(out / "tables/summary.csv")["model"][0]])


def section(out, name):
    return re.search(f'<section id="{name}">(.*?)</section>', text_of(out), re.DOTALL)[1]


def test_the_first_screen_has_each_population_and_agrees_with_the_tables(report, awkward):
    opening, table = section(report, "summary"), pd.read_csv(report / "tables/summary.csv")
    assert re.findall('<section id="(.*?)"', text_of(report))[0] == "summary"
    assert all(name in opening for name in awkward.population.values)
    assert table.groupby("quantity")["year"].apply(list).to_dict() == {
        "Annuity at 65": [2020, 2040] * 3,
        "Life expectancy at 65": [2020, 2040] * 3,
    }
    for row in table.to_dict("records"):
        form = ".2f" if row["quantity"].startswith("Annuity") else ".1f"
        assert f"{row['50%']:{form}} <small>{row['5%']:{form}}–{row['95%']:{form}}" in opening
    assert f"The model is {table['model'][0]}" in opening
    assert "Rates from age 90 are extrapolated" in opening
    assert "Do not use these figures" in opening  # 200 draws cannot be worth 400
    assert "Common age effect fits best" in section(report, "comparison")  # the example's own


def test_data_that_end_early_are_named_and_counted_alike_everywhere(report, awkward):
    name, ages = awkward.population.values[1], awkward.sizes["age"]
    assert f"They end in 2018 for {name}." in section(report, "summary")
    assert pd.read_csv(report / "tables/data.csv")["masked"].tolist() == [0, ages, 0]
    notes = dict(
        re.findall("<li><strong>(For .*?):</strong> (.*?)</li>", section(report, "limits"))
    )
    assert notes["For death counts"].startswith(f"Masked {ages} of")
    (owner,) = [who for who, note in notes.items() if note.startswith("Left out 2019")]
    assert owner.endswith(f"for {name}") and notes[owner].endswith(f"no data for {name}.")


@pytest.mark.parametrize(
    ("behind", "said"),
    [
        ((0.01, 0.01), "but that could be chance"),
        ((0.01, 0.05), "but its lead over L could be chance"),
        ((0.05, 0.05), "by a clear margin"),
    ],
)
def test_a_win_in_the_backtest_keeps_its_caveat(behind, said):
    (job,), _ = planned(bm.example(), [plan.RECOMMENDED])
    models = {job.name: plan.RECOMMENDED, "L": "lee-carter", "M": "minimum-reversion"}
    scores = pd.DataFrame({"crps_diff": [0, *behind], "crps_diff_se": 0.01}, list(models))
    trial = Trial(plan.RATES_BACKTEST, None, scores, models)
    result = results.Result(job, None, [], {}, {}, None)
    work = study.Study(bm.example(), jobs.Omissions(), [trial], [result], leader=job.name)
    assert summary.why_it_leads(work).endswith(f"of 3 models in the backtest, {said}.")


def test_the_long_run_rate_is_that_of_the_leading_fit(report):
    stated = re.search(r"death rates fall by ([\d.]+)% a year", section(report, "summary"))[1]
    paths = bm.forecast(leading_fit(report))
    assert float(stated) == pytest.approx(100 * paths.attrs["long_term_rate"], abs=0.15)


def test_a_model_of_ones_own_is_compared_backtested_and_drawn(report):
    name = "Composed model (alpha + level + born)"
    for table in ("comparison-counts", "backtest-rates", "life-expectancy-by-model"):
        assert name in set(pd.read_csv(report / f"tables/{table}.csv")["model"])
    fans = pd.read_csv(report / "tables/model-fans.csv").query("model == @name")
    assert {"Level", "Cohort effect", "Life expectancy at 65"} <= set(fans["quantity"])
    assert "Left out of the report" not in text_of(report)


def test_every_download_is_text_that_a_spreadsheet_would_not_run(report):
    links = re.findall('href="data:text/csv[^,]*,(.*?)"', (report / "report.html").read_text())
    assert len(links) > text_of(report).count("<figure>") > 30
    texts = [*map(unquote, links), *(file.read_text() for file in report.glob("tables/*"))]
    cells = {cell for text in texts for row in csv.reader(text.splitlines()) for cell in row}
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


def test_the_annuity_is_that_of_the_saved_fit(report):
    row = pd.read_csv(report / "tables/annuities.csv").iloc[0]
    fit = leading_fit(report)
    values = bm.annuity(bm.forecast(fit, 46, seed=5, paths=2000), 65, 0.03).isel(population=0)
    assert row["mean"] == pytest.approx(float(values.mean()), rel=0.005)


def test_every_output_says_simulated_and_none_has_a_path_or_a_formula(report):
    text = text_of(report)
    assert "These data are simulated" in text
    assert str(report.parent) not in text
    for table in map(pd.read_csv, report.glob("tables/*.csv")):
        assert (table["source"] == "Simulated data").all()
    assert pd.read_csv(report / "tables/data.csv")["population"][2] == "'=1+1"


def test_a_second_run_resumes_and_sets_older_files_aside(
    report, ragged, make_report, tmp_path, caplog
):
    out = shutil.copytree(report, tmp_path / "out")
    (out / "tables/mine.csv").write_text("mine")
    with caplog.at_level(logging.INFO, "bayesmort"):
        make_report(ragged, out, **RECORD_ALONE)
    assert "Reusing" in caplog.text and "Sampling" not in caplog.text
    assert [path.name for path in out.glob("fits/*")] == ["gaussian-ar.nc"]
    assert not (out / "tables/annuities.csv").exists()
    assert (out / "earlier/fits/lee-carter.nc").exists()
    assert (out / "tables/mine.csv").read_text() == "mine"


def test_a_model_that_fails_is_left_out_and_the_rest_run(
    report, awkward, make_report, tmp_path, monkeypatch
):
    def sample(path, model, data, **options):
        if model.name == "lee-carter":
            raise FloatingPointError("overflow")
        return bm.load(report / "fits/gaussian-ar.nc")

    monkeypatch.setattr(results, "resume_or_sample", sample)
    make_report(awkward, tmp_path, **RECORD_ALONE | {"models": ["lee-carter", "gaussian-ar"]})
    assert "It failed with FloatingPointError: overflow" in text_of(tmp_path)
    assert "These figures are from Gaussian AR" in text_of(tmp_path)
    assert "Lee-Carter failed" in section(tmp_path, "summary")


def test_a_failure_in_writing_leaves_the_earlier_report_whole(tmp_path):
    old, new = (pd.DataFrame({"x": [n]}) for n in (1, 2))
    folder.publish(tmp_path, "old", {"tables/a.csv": old}, [])
    (tmp_path / "tables/b.csv").mkdir()
    with pytest.raises(bm.InputError, match="Cannot write"):
        folder.publish(tmp_path, "new", {"tables/a.csv": new, "tables/b.csv": new}, [])
    assert (tmp_path / "report.html").read_text() == "old"
    assert (tmp_path / "tables/a.csv").read_text() == "x\n1\n"


def test_the_plan_covers_the_four_tables_and_each_population():
    made, reasons = planned(bm.example())
    assert not reasons
    assert {job.group.key for job in made} == {"counts", "steps", "improvements", "record"}
    fields = [job for job in made if job.name == "AR-ARCH"]
    assert [job.population for job in fields] == bm.example().population.values.tolist()
    assert fields[0].data.age.values[[0, -1]].tolist() == [55, 89]
    assert len({job.file for job in made}) == len(made)
    assert "CBD" not in {job.name for job in made}


@pytest.mark.parametrize(
    ("cut", "absent", "reason", "present"),
    [
        (lambda d: d.isel(population=[0]), "Minimum reversion", "2 populations", "Lee-Carter"),
        (lambda d: d.sel(age=slice(40)), "AR-ARCH", "ages 55-89", "Minimum reversion"),
        (lambda d: d.sel(age=slice(60, None)), "Gumbel AR", "60", "CBD"),
        (
            lambda d: bm.life_expectancy(d).to_dataset(name="e0"),
            "Lee-Carter",
            "no deaths",
            "Gumbel AR",
        ),
    ],
)
def test_what_the_data_cannot_support_is_left_out_with_the_reason(cut, absent, reason, present):
    made, reasons = planned(cut(bm.example()))
    names = {job.name for job in made}
    assert present in names and absent not in names
    assert any(absent in whats and reason in why for why, whats in reasons.items())


def test_named_models_replace_the_plan_and_take_the_settings_that_they_have():
    settings = {"shocks": "2000", "priors.slope": "Normal(0.2, 0.1)"}
    (counts, record), _ = planned(bm.example(), ["li-lee", "gumbel-ar"], settings)
    assert counts.model == bm.LiLee(shocks=[2000])
    assert record.model == bm.GumbelAR(priors={"slope": "Normal(0.2, 0.1)"})


@pytest.mark.parametrize(("behind", "leader"), [(0.01, "adaptive-reversion"), (0.05, "lee-carter")])
def test_the_recommended_model_leads_unless_it_clearly_lost(behind, leader):
    scores = pd.DataFrame({"crps_diff": [0, behind], "crps_diff_se": [0, 0.01]}, ["L", "A"])
    trial = Trial(plan.RATES_BACKTEST, None, scores, {"L": "lee-carter", "A": plan.RECOMMENDED})
    work = study.Study(bm.example(), jobs.Omissions(), [trial])
    made = planned(bm.example())[0]
    work.leader = work.candidates(made)[0]
    work.results = [results.Result(job, None, [], {}, {}, None) for job in made]
    assert work.leading[0].job.model.name == leader
    assert ("lost the backtest" in summary.why_it_leads(work)) == (leader == "lee-carter")


def test_a_view_has_its_own_countrys_parameters_and_no_others():
    (job,), _ = planned(bm.example(sex="male,female"), [plan.RECOMMENDED])
    keys = ["drift", "lasting[Sim-A]", "lasting[Sim-B]", "sd[Sim-A male]", "sd[Sim-A female]"]
    views = appendix._in_views(results.Result(job, None, [], {}, {}, pd.DataFrame(index=keys)))
    assert views["Sim-A female"].index.tolist() == ["drift", "lasting[Sim-A]", "sd[Sim-A female]"]


def test_specifications_get_names_and_files_of_their_own():
    models = ["m7", bm.M7(), bm.M7(clip=3), bm.AdaptiveReversion(cohort=True)]
    made, _ = planned(bm.example(), models)
    assert [(job.name, job.file) for job in made] == [
        ("M7", "fits/m7.nc"),
        ("M7 (clip=3)", "fits/m7-2.nc"),
        ("Adaptive reversion (cohort=True)", "fits/adaptive-reversion.nc"),
    ]
    assert study.Study(bm.example(), jobs.Omissions()).candidates(made)[0] == made[2].name
    assert [job.name for job in planned(bm.example(), {"Ours": "apc"})[0]] == ["Ours"]


@pytest.mark.parametrize("settings", [{}, {"shared_noise": True}])
def test_ar_arch_is_forecast_with_the_shared_noise(settings):
    made, _ = planned(bm.example().isel(population=[0]), ["ar-arch"], settings)
    assert [job.model.shared_noise for job in made if job.entry.forecast] == [True]


def test_a_repeated_caution_is_said_once_with_the_range_of_its_numbers():
    (a, b), _ = planned(bm.example(), ["lee-carter", "cbd"])
    remarks = [(a, "Deviance is 13.1, not 1."), (b, "Deviance is 4.2, not 1."), (b, "Other.")]
    assert said_once(remarks) == [
        ("Lee-Carter and CBD:", "Deviance is 4.2 to 13.1, not 1."),
        ("CBD:", "Other."),
    ]
