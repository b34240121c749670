"""What a comparison by LOO shows, in plain sentences."""

from __future__ import annotations

import pandas as pd

from bayesmort.inference.comparison import leads
from bayesmort.reports import plan
from bayesmort.reports.document.wording import joined
from bayesmort.reports.study import Result, Study


def verdict(study: Study, group: plan.Group) -> str:
    table = study.comparisons[group.key]
    if table["model"].nunique() == 1:
        return f"Only {table['model'].iloc[0]} was scored, so there is nothing to compare."
    if group.is_ablation and (scored := _scored(study, group)):
        return _ablation(*scored)
    if table["population"].nunique() > 1:
        return _winners(table)
    scores = {result.job.name: result.score for result in study.of(group) if result.score}
    return " ".join([_winner(table) + _by_bic(table), *leads.owed_to_likelihood(scores)])


def _scored(study: Study, group: plan.Group) -> list[Result]:
    """The results that have a score, if the first entry's is among them."""
    scored = [result for result in study.of(group) if result.score]
    return scored if scored[0].job.entry.variant == group.entries[0].variant else []


def _ablation(whole: Result, *variants: Result) -> str:
    sentences = [f"Each term of {whole.job.name} was dropped in turn."]
    for variant in variants:
        assert whole.score and variant.score
        is_needed = whole.score.elpd > variant.score.elpd
        pair = (whole.score, variant.score) if is_needed else (variant.score, whole.score)
        lead = leads.lead(*pair)
        verdict = {
            leads.CLEAR: "so the term is needed" if is_needed else "so the term does harm",
            leads.CHANCE: "which could be chance",
            leads.UNRELIABLE: "but points with a high k decide that",
        }[lead.verdict]
        points = whole.score.point, variant.score.point
        if points[0] and points[1]:
            verdict += f"; BIC would {'keep' if points[0].bic < points[1].bic else 'drop'} it"
        sentences.append(
            f"With {variant.job.entry.variant}, LOO is {lead.size:.1f} points "
            f"{'worse' if is_needed else 'better'} (standard error {lead.error:.1f}), {verdict}."
        )
    return " ".join(sentences)


def _winner(table: pd.DataFrame) -> str:
    best, second, rivals = table.iloc[0], table.iloc[1], table.iloc[1:]
    if len(undecided := rivals["model"][rivals["lead"] == leads.UNRELIABLE]):
        text = (
            f"LOO names no winner among {joined([best['model'], *undecided])}: points with a high "
            "k decide their order, and its estimate is unreliable there."
        )
        beaten = rivals["model"][rivals["lead"] == leads.CLEAR]
        return f"{text} {best['model']} clearly beats {joined(beaten)}." if len(beaten) else text
    clear, gap = rivals["lead"] == leads.CLEAR, -second["elpd_diff"]
    form = ",.0f" if gap >= 100 else ".1f"
    points = f"{gap:{form}}" if gap >= 0.1 else "under 0.1"
    text = (
        f"{best['model']} fits best by LOO, {points} points "
        f"ahead of {second['model']}, with a standard error of {second['se_diff']:{form}}. "
    )
    if clear.all():
        return f"{text}That lead is clear."
    text += f"The data cannot tell it from {joined(rivals['model'][~clear])}"
    if clear.any():
        text += f", but it clearly beats {joined(rivals['model'][clear])}"
    return f"{text}."


def _by_bic(table: pd.DataFrame) -> str:
    best, bic = table.iloc[0], table.set_index("model")["bic"].dropna()
    if len(bic) < 2:
        return ""
    if best["model"] not in bic:
        return f" {best['model']} has no BIC; of those that do, {bic.idxmin()} has the best."
    return f" BIC puts {bic.idxmin()} first."


def _winners(table: pd.DataFrame) -> str:
    populations = [rows for _, rows in table.groupby("population", sort=False)]
    decided = [rows for rows in populations if leads.UNRELIABLE not in set(rows["lead"])]
    clear = sum(set(rows["lead"].iloc[1:]) == {leads.CLEAR} for rows in populations)
    count = len(populations)
    if not decided:
        return f"LOO names no winner: in all {count} populations, points with a high k decide."
    wins = pd.Series([rows["model"].iloc[0] for rows in decided]).value_counts()
    if wins.iloc[0] == count:
        text = f"{wins.index[0]} fits best by LOO in all {count} populations."
    else:
        shares = joined(f"{name} in {n}" for name, n in wins.items())
        text = f"Of {count} populations, the best fit by LOO is {shares}."
    if len(decided) < count:
        text += " In the rest, points with a high k decide, so it names no winner."
    return f"{text} The lead is clear in {'each' if clear == count else clear or 'none'} of them."
