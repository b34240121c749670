"""The one list of models."""

from __future__ import annotations

from typing import Any

from bayesmort.data.errors import InputError
from bayesmort.models.adaptive_reversion import AdaptiveReversion
from bayesmort.models.apc import APC
from bayesmort.models.apci import APCI
from bayesmort.models.ar_arch import ARArch
from bayesmort.models.base.model import Model
from bayesmort.models.cbd import CBD
from bayesmort.models.common_age_effect import CommonAgeEffect
from bayesmort.models.gaussian_ar import GaussianAR
from bayesmort.models.gumbel_ar import GumbelAR
from bayesmort.models.lee_carter import LeeCarter
from bayesmort.models.li_lee import LiLee
from bayesmort.models.m6 import M6
from bayesmort.models.m7 import M7
from bayesmort.models.m8 import M8
from bayesmort.models.minimum_reversion import MinimumReversion
from bayesmort.models.plat import Plat
from bayesmort.models.relative import Relative
from bayesmort.models.renshaw_haberman import RenshawHaberman
from bayesmort.models.small_area import SmallArea

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        CommonAgeEffect,
        MinimumReversion,
        AdaptiveReversion,
        ARArch,
        GumbelAR,
        GaussianAR,
        LeeCarter,
        CBD,
        LiLee,
        APC,
        RenshawHaberman,
        M6,
        M7,
        M8,
        Plat,
        APCI,
        Relative,
        SmallArea,
    )
}


def as_model(model: Any) -> Model:
    """A specification, given one or the name of one."""
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and issubclass(model, Model):
        raise InputError(f"Give a specification, {model.__name__}(), not its class.")
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"Unknown model {model!r}; choose from {', '.join(MODELS)}.")
    return MODELS[model]()
