"""Show a fit or a model at the prompt, and in a notebook."""

from icfid._core.dated import advice_on_deaths
from icfid._core.errors import counted
from icfid._core.folding import of_any_cause
from icfid._core.wording import html_table
from icfid._estimands.paper_table import cells_of, counts_of, digits_of
from icfid._estimands.question import Question
from icfid._estimands.tables import answer_alone
from icfid._results.answers.of_study import StudySource

_MOST_GROUPS_SHOWN = 10
_MERGED = " (nearby times merged)"


def _heading(source: StudySource) -> str:
    grid = "on a grid" if source.on_grid else "grid-free"
    return f"icfid.Fit: {counted(len(source.samples), 'group', 'groups')}, {grid}"


def fit_as_text(source: StudySource) -> str:
    lines = [_heading(source)]
    for index, sample in enumerate(source.samples[:_MOST_GROUPS_SHOWN]):
        n, exact, left, interval, right = of_any_cause(sample.curves.intervals).censoring()
        state = "converged" if sample.diagnostics.converged else "NOT converged"
        lines.append(
            f"  {source.keys.label(index) or 'all'}: n = {n:,} ({exact:,} exact, "
            f"{left:,} left-, {interval:,} interval-, {right:,} right-censored), "
            f"{sample.curves.draws:,} draws, {state}{_MERGED * sample.is_merged}"
        )
    if (others := len(source.samples) - _MOST_GROUPS_SHOWN) > 0:
        lines.append(f"  and {others:,} more")
    rows = of_any_cause(source.samples[0].curves.intervals)
    return "\n".join(lines + advice_on_deaths(bool(source.keys.causes), rows))


def fit_as_html(source: StudySource) -> str:
    question = Question.checked("quantile", 0.5)
    rows = []
    for index, group in enumerate(source.groups_by(None)[:_MOST_GROUPS_SHOWN]):
        label = source.keys.label(index) or "All"
        label += " (not converged)" * (not source.samples[index].diagnostics.converged)
        label += _MERGED * source.samples[index].is_merged
        median = answer_alone(question, group)
        rows.append([label, *counts_of(group), *cells_of(median, digits_of([median]), True)])
    if (others := len(source.samples) - len(rows)) > 0:
        rows.append([f"and {others:,} more", "", "", ""])
    of_median = f"Median{f', {source.unit}' if source.unit else ''} (95% CI)"
    header = [", ".join(map(str, source.keys.columns)), "Subjects", "Events", of_median]
    return html_table(_heading(source), [header, *rows])
