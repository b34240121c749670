"""From a row for each life to a book of deaths and exposures."""
