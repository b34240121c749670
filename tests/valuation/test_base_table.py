import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

AGES, YEARS = np.arange(50, 121), np.arange(2005, 2031)
MALE = pd.Series(np.append(np.minimum(0.004 * 1.1 ** (AGES[:-1] - 50), 0.5), 1).round(6), AGES)
FEMALE = (0.7 * MALE).round(7).where(MALE < 1, 1)
SCALE = pd.DataFrame(
    np.outer(np.interp(AGES, (80, 115), (1, 0)), np.linspace(0.025, 0.01, len(YEARS))), AGES, YEARS
).round(5)


def xtbml(path, *tables, content="Annuitant Mortality", name="Made up"):
    """Each table is a Series by age, or the name of a second axis and a frame."""

    def cells(values):
        return "<Axis>" + "".join(f'<Y t="{k}">{v}</Y>' for k, v in values.items()) + "</Axis>"

    parts = []
    for table in tables:
        axes, values = ["Age"], None
        if isinstance(table, tuple):
            axes.append(table[0])
            values = "".join(f'<Axis t="{k}">{cells(v)}</Axis>' for k, v in table[1].iterrows())
        about = "".join(f'<AxisDef id="{axis}"/>' for axis in axes)
        about += f"<TableDescription>By {' and '.join(axes)}</TableDescription>"
        parts.append(f"<Table><MetaData>{about}</MetaData><Values>{values or cells(table)}")
        parts.append("</Values></Table>")
    top = f"<ContentType>{content}</ContentType><TableName>{name}</TableName>"
    text = f"<XTbML><ContentClassification>{top}</ContentClassification>{''.join(parts)}</XTbML>"
    path.write_text(text, encoding="utf-8-sig")
    return path


def plain_q(q, age, year, percent=100):
    falls = [1 - SCALE.loc[age, min(s, YEARS[-1])] for s in range(2013, year + 1)]
    return 1.0 if q[age] == 1 else percent / 100 * q[age] * np.prod(falls)


def plain_survival(q, age, year, percent=100):
    living = [1 - plain_q(q, x, year + x - age, percent) for x in range(age, 121)]
    return np.cumprod([1, *living])


def base_q(tables, sex="male", **how):
    table = bm.BaseTable(tables, year=2012, **{"improvements": 0} | how)
    q = bm.death_probabilities(bm.forecast(table, 1)).sel(population=f"Table {sex}")
    return q.squeeze().to_series()


@pytest.fixture
def published(tmp_path):
    scale = xtbml(tmp_path / "scale.xml", ("Year", SCALE), content="Projection Scale")
    tables = {"male": xtbml(tmp_path / "m.xml", MALE), "female": xtbml(tmp_path / "f.xml", FEMALE)}
    return bm.BaseTable(tables, year=2012, percent={"male": 90, "female": 100}, improvements=scale)


def test_annuities_and_life_expectancy_equal_plain_sums(published):
    paths = bm.forecast(published, 90).sel(sample=0, population="Table male")
    for age in (50, 65, 100):
        alive = plain_survival(MALE, age, 2026, 90)
        annuity = alive @ 1.03 ** -np.arange(len(alive))
        assert bm.annuity(paths, age, 0.03, year=2026) == pytest.approx(annuity, rel=1e-8)
    expectancy = bm.life_expectancy(paths, 65, "cohort").sel(year=2026)
    assert expectancy == pytest.approx(plain_survival(MALE, 65, 2026, 90).sum() - 0.5, abs=0.03)


def test_tables_as_people_lay_them_out(tmp_path):
    wide = pd.DataFrame({"Age": AGES, "Males": MALE.values, "Females": FEMALE.values})
    long = wide.melt("Age", var_name="Sex", value_name="qx")
    life = pd.DataFrame({"x": AGES, "lx": 1e5 - AGES, "qx": FEMALE.values, "ex": 20.0})
    texts = {
        "wide": wide.to_csv(index=False),
        "long": long.to_csv(index=False),
        "life table": life.to_csv(index=False),
        "German": "Sterbetafel;;\n" + wide.to_csv(sep=";", decimal=",", index=False),
        "per mille": (1000 * FEMALE).rename("1000 qx").rename_axis("age").to_csv(),
        "forces": (-np.log1p(-FEMALE.clip(upper=1 - 1e-9))).rename("mx").rename_axis("x").to_csv(),
        "per cent": FEMALE.map("{:.5%}".format).rename("q").rename_axis("age").to_csv(),
        "spanned": ",Males,,Females,\nAge,lx,qx,lx,qx\n"
        + "".join(f"{x},9,{MALE[x]},9,{FEMALE[x]}\n" for x in AGES),
        "stacked": "".join(
            f"{sex}\nAge,qx\n{q.to_csv(header=False)}\n"
            for sex, q in (("Males", MALE), ("Females", FEMALE))
        ),
        "along the top": wide.T.to_csv(header=False),
        "by year": pd.DataFrame({2011: MALE, 2012: FEMALE}).rename_axis("age").to_csv(),
        "the SOA's": "Table Name:,Made up\nTable #,1\nRow\\Column,1\n"
        + FEMALE.to_csv(header=False),
    }
    for name, text in texts.items():
        (path := tmp_path / "table.csv").write_text(text)
        np.testing.assert_allclose(base_q({"female": path}, "female"), FEMALE, 1e-6, err_msg=name)
    with pd.ExcelWriter(path := tmp_path / "tables.xlsx") as book:
        pd.DataFrame({"Notes": ["Made up"]}).to_excel(book, sheet_name="Cover")
        for name, q in (("Men", MALE), ("Women", FEMALE)):
            q.rename("q").rename_axis("Age").to_excel(book, sheet_name=name, startrow=2, startcol=1)
    np.testing.assert_allclose(base_q(path, "female"), FEMALE)
    np.testing.assert_allclose(base_q({"male": MALE}), MALE)


def test_scales_as_people_lay_them_out(tmp_path):
    grid = SCALE.rename_axis("age")
    texts = {
        "grid": grid.rename(columns={2030: "2030+"}, index={50: "≤ 50"}).to_csv(),
        "long": grid.rename_axis(columns="year").stack().rename("improvement").to_csv(),
        "per cent": grid.map("{:.3%}".format).to_csv(),
        "turned": SCALE.T.rename_axis("age").to_csv(),
    }
    for name, text in texts.items():
        (path := tmp_path / "scale.csv").write_text(text)
        table = bm.BaseTable({"male": MALE}, year=2012, improvements={"male": path})
        q = bm.death_probabilities(bm.forecast(table, 40)).sel(year=2040, age=85)
        assert q.item() == pytest.approx(plain_q(MALE, 85, 2040)), name
    with pytest.warns(bm.DataWarning, match="read in per cent"):
        table = bm.BaseTable(MALE, year=2012, improvements=100 * SCALE[2030])
    q = bm.death_probabilities(bm.forecast(table, 11)).sel(year=2022, age=60)
    np.testing.assert_allclose(q, MALE[60] * 0.99**10)


def test_one_of_several_tables_is_chosen_and_short_ones_are_joined_or_closed(tmp_path):
    path = xtbml(tmp_path / "t.xml", ("Duration", pd.DataFrame({1: MALE / 2})), MALE)
    with pytest.raises(bm.InputError, match=r"select rates.*t\.xml#2"):
        base_q(path)
    for choice in ("2", "ultimate"):
        np.testing.assert_allclose(base_q(f"{path}#{choice}"), MALE)
    young = pd.Series(0.001, np.arange(20, 71))
    joined = base_q({"male": [young, MALE]})
    np.testing.assert_allclose(joined[[20, 49, 50]], [0.001, 0.001, MALE[50]])
    with pytest.warns(bm.DataWarning, match="ends at age 95"):
        assert MALE[95] < base_q(MALE.loc[:95])[105] < 0.7


def test_what_is_no_table_is_refused_and_what_is_doubtful_is_said(tmp_path):
    scale = xtbml(tmp_path / "s.xml", ("Year", SCALE.loc[:, 2020:]), content="Projection Scale")
    two = pd.DataFrame({"age": AGES, "Blue collar": MALE.values, "White collar": FEMALE.values})
    for tables, how, said in [
        (scale, {}, "not death probabilities"),
        (MALE, {"improvements": scale}, "needs them from 2013"),
        (MALE, {"improvements": MALE}, "like death probabilities or factors"),
        (MALE, {"improvements": 1 - SCALE}, "like death probabilities or factors"),
        (MALE, {"improvements": 1.5}, "Write 1.5% as 0.015"),
        (MALE, {"improvements": {"male": 0.01}}, "nothing for them"),
        (MALE, {"percent": 0.95}, "Write 95% as 95"),
        (1000 * MALE, {}, "per 1,000"),
        (1 - MALE, {}, "no chance of dying"),
        (MALE.drop(77), {}, "lacks ages 77"),
        (MALE.loc[:80], {}, "ends at age 80"),
        (MALE.astype(object).where(AGES != 70, "#N/A"), {}, "'#N/A' in row 21"),
        (two, {}, "several tables.*1, 'Blue collar'; 2, 'White collar'"),
    ]:
        with pytest.raises(bm.InputError, match=said):
            base_q(tables, **how)
    with pytest.warns(bm.DataWarning, match="is of females, and was used for males"):
        base_q({"male": xtbml(tmp_path / "f.xml", FEMALE, name="Made-up Female")})
    with pytest.warns(bm.DataWarning, match="no improvements"):
        base_q(MALE, improvements=None)


@pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning", "ignore::bayesmort.DataWarning")
def test_with_a_fit_the_table_moves_as_the_fit_does_on_each_path(fit):
    table = bm.BaseTable({"male": MALE, "female": FEMALE}, year=2012, improvements=fit)
    own, nation = (bm.forecast(source, 30, paths=50).rate[:, 1] for source in (table, fit))
    draws = fit.draws().isel(population=1).sel(year=2012)
    base = np.exp((draws.alpha + draws.beta * draws.kappa).mean("sample"))
    for age, follows in ((70, 70), (50, 55)):
        change = nation.sel(age=follows).values / base.sel(age=follows).item()
        np.testing.assert_allclose(own.sel(age=age), -np.log1p(-FEMALE[age]) * change, rtol=1e-3)


def test_a_table_gives_the_expected_deaths_of_a_book(published, both_sexes):
    book = both_sexes.sel(year=slice(2010, 2016), age=slice(60, 64))
    found = bm.experience(book, "year", reference=published).loc["Sim-B female", "expected"]
    cells = book.exposure.sel(population="Sim-B female")
    later = [-np.log1p(-plain_q(FEMALE, x, 2016)) for x in range(60, 65)]
    earlier = -np.log1p(-FEMALE.loc[60:64] / (1 - SCALE.loc[60:64, 2012]))
    assert found[2016] == pytest.approx(cells.sel(year=2016).values @ later)
    assert found[2011] == pytest.approx(cells.sel(year=2011).values @ earlier.values)
