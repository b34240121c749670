"""A user's own model, as a list of terms."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.models import terms as pieces
from bayesmort.models.base.counts import CountModel
from bayesmort.models.terms import Terms, lists
from bayesmort.models.terms.patterns import Power
from bayesmort.models.terms.products import Term

_PIECES = [*(getattr(pieces, name) for name in pieces.__all__), Power]
_KINDS = {kind.__name__: kind for kind in _PIECES if isinstance(kind, type)}


@dataclass(frozen=True, kw_only=True, repr=False, init=False)
class Composed(CountModel):
    """The model whose log rate is the sum of the given terms, which are in ``bayesmort.terms``.

    It takes the options of every count model, and works with every verb. Its fit's file holds
    the terms as JSON. One with a piece of your own opens with ``load(path, model=...)``.

    >>> from bayesmort.terms import ONE, Age, Period, RandomWalk
    >>> model = Composed(Age("alpha"), Period(ONE, RandomWalk("kappa", sums_to=0)))
    >>> list(model.priors)
    ['dispersion', 'alpha', 'drift', 'sigma']
    """

    summands: Terms = ()

    name = "composed"
    title = "Composed model"

    def __init__(self, *terms: Term, **settings: Any) -> None:
        # dataclasses.replace gives the terms by keyword.
        if not (terms := terms or tuple(settings.pop("summands", ()))):
            raise InputError('Composed needs terms, as in Composed(Age("alpha"), Period(...)).')
        lists.check(terms)
        try:  # now, and not after sampling
            plain = json.loads(json.dumps(_to_plain(terms)))
        except TypeError as error:
            raise InputError(f"A term's fields must be numbers, text or tuples: {error}.") from None
        with contextlib.suppress(InputError):  # a user's own pieces stay as they are
            terms = _from_plain(plain)
        object.__setattr__(self, "summands", terms)
        CountModel.__init__(self, **settings)

    def terms(self) -> Terms:
        return self.summands

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"summands": _to_plain(self.summands)}

    def updated(self, changes: Mapping[str, Any]) -> Self:
        return super().updated({"summands": self.summands, **changes})

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**{**settings, "summands": _from_plain(settings["summands"])})

    @property
    def label(self) -> str:
        effects = [getattr(term, "process", term) for term in self.summands]
        changes = [f"{k}={v}" for k, v in self._changes().items() if k != "summands"]
        return f"composed ({', '.join([' + '.join(x.name for x in effects), *changes])})"  # type: ignore[union-attr]


def _to_plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_to_plain(part) for part in value]
    if not dataclasses.is_dataclass(value):
        return value
    kind = type(value).__name__
    if _KINDS.get(kind) is not type(value):
        kind = f"{type(value).__module__}.{kind}"
    names = [field.name for field in dataclasses.fields(value) if field.init]
    return {"kind": kind} | {name: _to_plain(getattr(value, name)) for name in names}


def _from_plain(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_from_plain, value))
    if not isinstance(value, dict):
        return value
    if value["kind"] not in _KINDS:
        raise InputError(
            f"This model has the piece {value['kind']}, which is not one of bayesmort's. Open its "
            "fit in Python with bayesmort.load(path, model=...)."
        )
    return _KINDS[value["kind"]](**{k: _from_plain(v) for k, v in value.items() if k != "kind"})
