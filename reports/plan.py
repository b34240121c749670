"""What the report fits, forecasts and backtests. Change it here and nowhere else."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesmort.models.ar_arch import ARArch
from bayesmort.models.base.counts import CountModel
from bayesmort.models.base.model import Model
from bayesmort.models.base.record import RecordModel
from bayesmort.models.catalogue import as_model


@dataclass(frozen=True)
class Entry:
    """One candidate.

    Attributes:
        model: Its name in the catalogue; or, with ``own``, one that no other entry has.
        own: A specification that the user gave.
        title: The user's name for it.
        changes: The settings that make it a variant. They prevail over ``--set``.
        variant: Those settings in words.
        from_age: It is fitted only where the first age is at least this, or when asked for.
        forecast: Whether the report shows its fans.
        is_control: Whether it is there only so that the usual table compares like with like.
    """

    model: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    variant: str = ""
    from_age: int = 0
    forecast: bool = True
    is_control: bool = False
    own: Model | None = None
    title: str = ""

    @property
    def specification(self) -> Model:
        """Before any setting or change."""
        return self.own or as_model(self.model)

    @property
    def name(self) -> str:
        """As the report calls it."""
        title = self.title or self.specification.title
        return f"{title} ({self.variant})" if self.variant else title


@dataclass(frozen=True)
class Group:
    """Models that share a table.

    Attributes:
        kind: The observations, as ``Model.observations`` names them.
        family: A model of this class joins the group when ``--models`` names it.
        is_ablation: Whether each later entry is the first less one term.
        of_rates: Whether it takes the populations and years that models of death rates share.
            Otherwise it takes the panel as it was read.
        ages: The ages that it keeps, as far as the data have them.
        scored_draws: LOO takes this many of each fit, which a default fit has at least.
    """

    key: str
    title: str
    entries: tuple[Entry, ...]
    kind: str = ""
    about: str = ""
    family: type[Model] | tuple[type[Model], ...] = ()
    is_ablation: bool = False
    of_rates: bool = True
    ages: tuple[int, int] | None = None
    scored_draws: int = 1000


def _steps(variant: str, **changes: str) -> Entry:
    return Entry("minimum-reversion", {"kappa": "fitted"} | changes, variant, forecast=False)


def _overdispersed(model: str, from_age: int = 0) -> Entry:
    changes = {"deaths": "negative-binomial"}
    return Entry(model, changes, "negative binomial", from_age, forecast=False, is_control=True)


RECOMMENDED = "adaptive-reversion"
"""Its forecast leads, unless the backtest shows that it lost."""
OLDER_AGES = (55, 89)
SHARED_NOISE = Entry("ar-arch", {"shared_noise": True}, "shared noise")
"""The form that forecasts. As published, its fans of life expectancy are far too narrow."""

COUNTS = Group(
    "counts",
    "Death counts",
    (
        Entry("common-age-effect"),
        Entry("minimum-reversion"),
        Entry("lee-carter"),
        Entry("adaptive-reversion"),
        Entry("cbd", from_age=40),
        *map(_overdispersed, ("common-age-effect", "minimum-reversion", "lee-carter")),
        _overdispersed("cbd", from_age=40),
    ),
    kind="death counts",
    about="One point is one population's deaths at one age in one year. The deaths pin κ so "
    "tightly that this table cannot see how κ moves; that is a question for the steps of κ.",
    family=CountModel,
    scored_draws=2000,
)
STEPS = Group(
    "steps",
    "Steps of κ",
    (
        _steps("two-stage"),
        _steps("no reversion", reversion="none"),
        _steps("no drift", drift="none"),
        _steps("no AR term", ar="none"),
    ),
    kind="steps of the fitted κ",
    about="One point is one year's step in every population's maximum likelihood κ. Each variant "
    "drops one term of the whole two-stage model, which shows what that term is worth.",
    is_ablation=True,
)
IMPROVEMENTS = Group(
    "improvements",
    "Improvement rates",
    (
        Entry("ar-arch", forecast=False),
        SHARED_NOISE,
        Entry("ar-arch", {"mean_lags": "1,0;0,1;1,1"}, "wider mean", forecast=False),
        Entry("ar-arch", {"variance_lags": "none"}, "no ARCH term", forecast=False),
    ),
    kind="improvement rates",
    about="One point is one yearly change in a log death rate, given its neighbours. Each "
    "population is fitted on its own.",
    family=ARArch,
    ages=OLDER_AGES,
)
RECORD = Group(
    "record",
    "The record",
    (Entry("gumbel-ar"), Entry("gaussian-ar")),
    kind="the record",
    about="One point is one year's highest life expectancy among the populations, given the last.",
    family=RecordModel,
    of_rates=False,
)
COMPARISONS = (COUNTS, STEPS, IMPROVEMENTS, RECORD)

RATES_BACKTEST = Group(
    "rates",
    "Death rates",
    (*map(Entry, ("adaptive-reversion", "minimum-reversion", "lee-carter")), SHARED_NOISE),
    family=(CountModel, ARArch),
    ages=OLDER_AGES,
)
RECORD_BACKTEST = Group("record", "The record", RECORD.entries, family=RecordModel, of_rates=False)
BACKTESTS = (RATES_BACKTEST, RECORD_BACKTEST)
YEARS_HELD_OUT = (10,)
"""An origin lies each of these before the last year, and its forecast runs to that year."""
FEWEST_YEARS_TO_ORIGIN = 15

HORIZON = 50
YEARS_AHEAD = 20
"""The first screen has the first year of the forecast, and the year this much later."""
MOST_COMPARED = 10
"""With more populations than this, only the first has charts under every model."""
RATE_AGES = (0, 30, 65, 85, 100)
PATHS = 2000
REPLICATES = 100
PENSION_AGE = 65
INTEREST = 0.03
SEED = 1
