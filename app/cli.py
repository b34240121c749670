"""The command line. Heavy libraries load inside the commands, so that ``--help`` is instant."""

import errno
import gc
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, CycloptsError, Group, Parameter

import bayesmort as bm
from bayesmort import (
    experience_command,
    options,
    past_commands,
    terminal,
    value_command,
    year_end_commands,
)
from bayesmort.options import (
    EVERYTHING,
    USUAL,
    ForecastSettings,
    Json,
    Sampler,
    Scheduler,
    Selection,
    Settings,
    given,
)

BAD_INPUT, INTERRUPTED = 2, 130

app = App(
    "bayesmort",
    help="Bayesian mortality forecasting. Start with: bayesmort report --out out",
    version=lambda: f"bayesmort {bm.__version__}",
    default_parameter=Parameter(negative=(), json_list=False, json_dict=False),
    help_format="plaintext",
    suppress_keyboard_interrupt=False,
    result_action="return_value",
)
Data = Annotated[Path, Parameter(help="Files, folders or zips: HMD's, offices', CSV, Excel or R.")]
Name = Annotated[
    str,
    Parameter(
        help="adaptive-reversion, minimum-reversion, common-age-effect, lee-carter, cbd, li-lee, "
        "apc, renshaw-haberman, m6, m7, m8, plat, apci, "
        "ar-arch, gumbel-ar, gaussian-ar, relative or small-area."
    ),
]
_OF_QUANTITY = Parameter(group=Group("Options of the quantity", sort_key=1))


@app.command(sort_key=0)
def report(
    *data: Data,
    out: Path,
    models: str | None = None,
    no_backtest: Annotated[bool, Parameter(show_default=False)] = False,
    settings: Settings = (),
    scheduler: Scheduler = None,
    selection: Selection = EVERYTHING,
    sampler: Sampler = USUAL,
) -> None:
    """Fit, compare and forecast, in one HTML report. Without DATA, a simulated example.

    Parameters
    ----------
    out
        The folder for report.html, its tables and its fits. An interrupted run resumes there.
    models
        Names such as lee-carter,li-lee, in place of the usual choice.
    no_backtest
        Skip the backtest.
    """
    from bayesmort.data.output import check_writable

    check_writable(out, folder=True)
    changes = options.assignments(settings)
    panel = selection.read(data) if data else selection.example()
    # A report is passed around, so it names its files without their folders.
    words = ["bayesmort", "report", *(path.resolve().name for path in data)]
    chosen = {**given(selection), "models": models, **given(sampler)}
    words += [w for k, v in chosen.items() if v is not None for w in (options.flag(k), str(v))]
    words += [word for setting in settings for word in ("--set", setting)]
    words += ["--no-backtest"] * no_backtest + ["--out", out.resolve().name]
    path = bm.report(
        panel,
        out,
        models=None if models is None else options.items(models),
        settings=changes,
        backtest=not no_backtest,
        scheduler=scheduler,
        command=shlex.join(words),
        **given(sampler),
    )
    terminal.show_text(str(path))


@app.command(sort_key=1)
def inspect(
    *data: Data,
    csv: Annotated[bool, Parameter(show_default=False)] = False,
    selection: Selection = EVERYTHING,
) -> None:
    """Show what was read, and what looks wrong in it.

    Parameters
    ----------
    csv
        Print the data as population,year,age,deaths,exposure.
    """
    from bayesmort.data.inspection import describe, tidy
    from bayesmort.data.output import csv_text

    panel = selection.read(data, notes=csv)
    terminal.show(csv_text(tidy(panel)) if csv else describe(panel))


@app.command(sort_key=2)
def estimate(
    model: Name,
    /,
    *data: Data,
    settings: Settings = (),
    json: Json = False,
    seed: Annotated[int | None, Parameter(show=False)] = None,  # shared, though nothing is random
    selection: Selection = EVERYTHING,
) -> None:
    """The point estimate of the model's paper, with standard errors and BIC."""
    point = bm.estimate(options.specification(model, settings), selection.read(data))
    options.noted(point.data)
    terminal.show_json(point.to_dict()) if json else terminal.show_text(repr(point))


@app.command(sort_key=3)
def sample(
    model: Name,
    /,
    *data: Data,
    out: Path,
    reference: Path | None = None,
    settings: Settings = (),
    target_accept: float | None = None,
    by: Annotated[Literal["auto", "fast", "pymc"], Parameter(name="--sampler")] = "auto",
    json: Json = False,
    selection: Selection = EVERYTHING,
    sampler: Sampler = USUAL,
) -> None:
    """Sample a model's posterior, and save the fit.

    Parameters
    ----------
    out
        The NetCDF file to write, such as fit.nc.
    reference
        For relative, the saved national fit that the book in DATA is set against.
    target_accept
        Nearer to 1, steps are smaller and divergences fewer.
    by
        Whose NUTS runs. auto takes the fast one if it knows the model, and PyMC's if not.
    """
    from bayesmort.data.output import check_room, save_somewhere

    options.check_output(out, *data, *filter(None, [reference]))
    specification, nation = options.specification(model, settings), None
    if reference:
        nation = bm.load(reference)
        panel = selection.read_like(data, nation.data.attrs["sex"])
        check_room(out, reference.stat().st_size)
    else:
        panel = options.noted(specification.prepare(selection.read(data)))
        check_room(out, sampler.least_bytes(specification.build(panel)))
    how: dict[str, Any] = given(sampler) | {"target_accept": target_accept, "sampler": by}
    fit = bm.sample(specification, panel, reference=nation, **how)
    save_somewhere(fit.save, out)
    result = {
        "model": fit.model.name,
        "diagnostics": fit.diagnostics.to_dict(),
        "seconds": dict(fit.seconds),
        "cores": fit.cores,
        "seed": fit.seed,
        "sampler": fit.settings["sampler"],
        "warnings": [*fit.diagnostics.problems, *fit.cautions],
    }
    text = repr(fit)
    if reference:
        tables = experience_command.tables_of(fit)
        result["experience"] = experience_command.as_records(tables)
        text += f"\n\n{experience_command.as_text(tables)}"
    terminal.show_json(result) if json else terminal.show_text(text)


@app.command(sort_key=4)
def forecast(
    fit: Path,
    /,
    *,
    out: Path,
    horizon: int | None = None,
    quantity: str | None = None,
    populations: str | None = None,
    total: past_commands.Total = None,
    parameters: Literal["posterior", "fixed"] = "posterior",
    paths: int | None = None,
    seed: int | None = None,
    settings: ForecastSettings = (),
    age: Annotated[int | None, _OF_QUANTITY] = None,
    year: Annotated[int | None, _OF_QUANTITY] = None,
    interest: Annotated[str | None, _OF_QUANTITY] = None,
    yield_curve: Annotated[Path | None, _OF_QUANTITY] = None,
    curve_sheet: Annotated[str | None, _OF_QUANTITY] = None,
    curve_column: Annotated[str | None, _OF_QUANTITY] = None,
    units: Annotated[str | None, _OF_QUANTITY] = None,
    timing: Annotated[Literal["advance", "arrears", "continuous"] | None, _OF_QUANTITY] = None,
    term: Annotated[int | None, _OF_QUANTITY] = None,
    deferred: Annotated[int | None, _OF_QUANTITY] = None,
    frequency: Annotated[int | None, _OF_QUANTITY] = None,
    escalation: Annotated[float | None, _OF_QUANTITY] = None,
    revaluation: Annotated[float | None, _OF_QUANTITY] = None,
    guarantee: Annotated[int | None, _OF_QUANTITY] = None,
    partner_age: Annotated[int | None, _OF_QUANTITY] = None,
    partner_share: Annotated[float | None, _OF_QUANTITY] = None,
    partner_sex: Annotated[str | None, _OF_QUANTITY] = None,
    abridged: Annotated[past_commands.Abridged, _OF_QUANTITY] = False,
    interval: Annotated[past_commands.Interval, _OF_QUANTITY] = None,
) -> None:
    """Forecast from a saved fit: paths, quantiles, actuarial values or a fan chart.

    Parameters
    ----------
    fit
        A file that sample or report wrote.
    out
        Ending in .nc for paths, .csv or .xlsx for quantiles, or .png, .svg or .pdf for a fan.
    horizon
        Years ahead. By default 50, or as many as a cohort needs.
    quantity
        rate, kappa, life-expectancy, cohort-life-expectancy, survival, cohort-rates, annuity,
        improvement, qx, life-table or ranking.
    populations
        Names, such as SWE,NOR. By default all, or the first for a fan.
    parameters
        Whether each path has its own draw, or all have the posterior means.
    paths
        How many. By default 4,000, or one for each draw if --draws chose fewer.
    seed
        By default the fit's.
    age
        The age at which the quantity is taken, or at which the cohort starts.
    year
        The year in which the cohort starts, by default the first; or of a life table or ranking.
    interest
        An annuity's yearly rate, such as 0.03 or 3%.
    yield_curve
        In place of that, a file of terms and their rates.
    curve_sheet
        The sheet with the yield curve, such as EIOPA's RFR_spot_no_VA.
    curve_column
        The heading of its rates, such as Euro.
    units
        How to read the curve, as in term=months,rate=percent+continuous.
    timing
        When an annuity is paid. By default in advance.
    term
        For how many years at most it is paid.
    deferred
        How many years pass before it is.
    frequency
        Payments a year, 12 for monthly.
    escalation
        Its yearly rise, such as 0.02.
    revaluation
        Its yearly rise while it is deferred. By default the same.
    guarantee
        For how many years it is paid, dead or alive, once it has started.
    partner_age
        The age of a partner, who is paid after the annuitant's death.
    partner_share
        The partner's share of the pension, such as 0.5.
    partner_sex
        By default the other sex.
    """
    from bayesmort.data.lists.wording import check_units
    from bayesmort.reports.quantities import Request
    from bayesmort.valuation.markets import read_interest

    options.check_output(out, fit, *filter(None, [yield_curve]))
    if interest is not None and yield_curve:
        raise bm.InputError("Give --interest or --yield-curve, not both.")
    rate, stated = None, check_units(options.pairs(units, "units"), ("term", "rate"))
    if given := yield_curve or interest:
        notes: list[str] = []
        curve = read_interest(given, curve_sheet, curve_column, stated, notes)
        rate = dict(zip(curve.terms, curve.spots, strict=True))
        for note in (*notes, *([f"Interest {curve.in_words}."] if yield_curve else ())):
            terminal.say(note)
    own: dict[str, Any] = {"age": age, "year": year, "interest": rate, "timing": timing}
    own |= {"term": term, "deferred": deferred, "frequency": frequency, "guarantee": guarantee}
    own |= {"escalation": escalation, "revaluation": revaluation, "partner_age": partner_age}
    own |= {"partner_share": partner_share, "partner_sex": partner_sex}
    own |= {"abridged": abridged or None, "interval": interval}
    own = {k: value for k, value in own.items() if value is not None}
    names = None if populations is None else options.items(populations)
    request, saved = Request(out, quantity, own, names, total), bm.load(fit)
    changes = options.forecast_settings(saved.model, settings)
    request.write(saved, horizon, parameters=parameters, paths=paths, seed=seed, **changes)
    terminal.show_text(str(out))


app.command(past_commands.fitted, sort_key=4.1)
app.command(past_commands.life_table, sort_key=4.2)
app.command(past_commands.excess, sort_key=4.3)
app.command(experience_command.experience, sort_key=4.4)
app.command(value_command.value, sort_key=4.5)
app.command(year_end_commands.change, sort_key=4.6)
app.command(year_end_commands.tables, sort_key=4.7)


@app.command(sort_key=5)
def compare(*fits: Path, json: Json = False) -> None:
    """LOO, WAIC and BIC of fits to the same observations.

    Parameters
    ----------
    fits
        Files that sample or report wrote.
    """
    from bayesmort.inference.comparison.scores import equal_draws, score

    draws = equal_draws(map(bm.load, fits))  # one fit is in memory at a time
    scores: dict[str, Any] = {}
    files: dict[str, str] = {}
    for path in fits:
        fit = bm.load(path)
        name = fit.model.label + f" #{len(scores) + 1}" * (fit.model.label in scores)
        scores[name], files[name] = score(fit, draws), str(path)
    table = bm.compare(scores)
    if json:
        terminal.show_json(
            table.assign(file=table.index.map(files)).reset_index().to_dict("records")
        )
    else:
        heading = f"{table.attrs['n_points']:,} points of {table.attrs['kind']}; best first"
        shown = table.drop(columns=["estimates", "n_parameters"]).rename_axis(None)
        terminal.show_text(
            f"{heading}\n{shown.to_string(float_format='{:.2f}'.format, na_rep='-')}"
        )


@app.command(sort_key=6)
def backtest(
    *data: Data,
    models: str,
    origins: str,
    horizon: int,
    out: Path | None = None,
    settings: Settings = (),
    scheduler: Scheduler = None,
    json: Json = False,
    selection: Selection = EVERYTHING,
    sampler: Sampler = USUAL,
) -> None:
    """Refit models on the years up to each origin, and score their forecasts of what followed.

    Parameters
    ----------
    models
        Names, such as adaptive-reversion,lee-carter.
    origins
        The last years of the fits, such as 1999,2009.
    horizon
        Years ahead.
    out
        A folder that keeps each finished fit's forecast, so that an interrupted run resumes.
    """
    from bayesmort.models.catalogue import as_model
    from bayesmort.reports.jobs import configure

    years = options.whole_numbers(origins, "origins", "1999,2009")
    chosen = configure(map(as_model, options.items(models)), options.assignments(settings))
    panel = selection.read(data)
    result = bm.backtest(
        chosen, panel, years, horizon, folder=out, scheduler=scheduler, **given(sampler)
    )
    terminal.show_json(result.to_dict()) if json else terminal.show_text(repr(result))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # Importing and compiling make millions of objects that last, and each collection visits them.
    gc.set_threshold(20_000)
    with terminal.plain_messages():
        try:
            app(
                sys.argv[1:] if arguments is None else arguments,
                print_error=False,
                exit_on_error=False,
            )
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:
            terminal.silence_stdout()
        except CycloptsError as error:
            return _refuse(f"{' '.join(str(error).split())} See --help.")
        except MemoryError:
            return _refuse("There is not enough memory. Choose fewer populations, draws or paths.")
        except OSError as error:  # a library's own files, such as compiled code
            if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
                raise
            return _refuse(f"Cannot write {error.filename or 'a working file'}: {error.strerror}.")
        except bm.InputError as error:
            return _refuse(str(error))
    return 0


def _refuse(message: str) -> int:
    terminal.say(f"Error: {message}")
    return BAD_INPUT
