"""One of the tables in a file, before it is known to be the one that is wanted."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from bayesmort.data.lists.labels import sex_of
from bayesmort.data.lists.wording import words

NO_YEAR = 0
"""The one column of a table that is by age alone."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Numbers with a row for each age, and a column for each year.

    Attributes:
        label: What tells it from the others in its file.
        heading: Of its column, if it has one.
        title: What the file says above it.
        content: What an XTbML file says that it holds.
        flaw: Why it cannot be used, as words that follow its name.
        is_scaled: Whether its cells had a per cent sign, which has been applied.
    """

    values: pd.DataFrame
    label: str
    heading: str = ""
    title: str = ""
    content: str = ""
    flaw: str = ""
    is_scaled: bool = False

    @property
    def sex(self) -> str | None:
        """The one that its label names, or else its title."""
        for text in (self.label, self.title):
            own = [word for word in words(text).split() if len(word) > 1]
            if text is self.label:
                own += re.findall(r"^[mf]$|(?<=^q x )[mf]$|(?<=^qx )[mf]$", words(text))
            if found := set(filter(None, map(sex_of, own))):
                return found.pop() if len(found) == 1 else None
        return None
