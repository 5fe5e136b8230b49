"""`sparsekg suggest`."""

from argparse import Namespace

import numpy as np
import plotly.graph_objects as go

from botorch_sparsekg import plots
from botorch_sparsekg._cli.output import print_csv, tell
from botorch_sparsekg._cli.policy import Advice, advise
from botorch_sparsekg._cli.report import Section, write_report
from botorch_sparsekg._cli.summary import aligned, describe_row, reading_lines
from botorch_sparsekg._tables.columns import label
from botorch_sparsekg._tables.reading import Table
from botorch_sparsekg.plots._features import Features
from botorch_sparsekg.plots._inclusion import Term, leading_terms

_RESULTS = ("predicted_mean", "predicted_sd", "knowledge_gradient")
_SLOW_MEASUREMENTS = 2_000
_CLEAR = 0.8
_LIKELY = 0.5
_WORTH_NAMING = 0.2


def run(table: Table, options: Namespace) -> None:
    tell(*reading_lines(table))
    if len(table.measured) > _SLOW_MEASUREMENTS:
        tell(f"Fitting {len(table.measured):,} measurements, which can take minutes.")
    advice = advise(
        table,
        options.n,
        minimize=options.minimize,
        repeats=options.repeats,
        interactions=options.interactions,
        seed=options.seed,
    )
    features = Features(advice.model, table.encoding.columns, table.encoding.X)
    terms = [] if advice.is_spread else leading_terms(advice.model, features, 12)
    findings = _findings(table, advice, terms, options)
    tell("", *findings)
    if terms:
        tell(*_term_lines(terms, features))
    rows = _rows(table, advice)
    if options.report:
        goal = "minimise" if options.minimize else "maximise"
        next_rows = Section(
            "Measure next",
            "Rows count from 0. The knowledge gradient is how much this measurement is expected "
            f"to improve the best predicted {table.target}, given the rows above it.",
            table=_rows(table, advice, results_first=True),
        )
        sections = [next_rows, *_plots(table, advice, terms, options.minimize)]
        title = f"{options.table.name}: {goal} {table.target}"
        write_report(options.report, title, findings, sections, table)
    print_csv(rows)


def _rows(table: Table, advice: Advice, *, results_first: bool = False) -> list[list[str]]:
    names = [f"{n} (table)" if n in ("row", *_RESULTS) else n for n in table.cells]
    parts = [("row", names, list(_RESULTS))]
    for row, gradient in zip(advice.rows, advice.gradients, strict=True):
        results = [_estimate(advice.mean[row], advice.sd[row]), _rounded(advice.sd[row])]
        parts.append((str(row), list(table.row(row).values()), [*results, _rounded(gradient)]))
    return [[row, *(ours + own if results_first else own + ours)] for row, own, ours in parts]


def _estimate(mean: float, sd: float, digits: int = 4) -> str:
    """`mean` with enough digits to show differences of the size of `sd`."""
    extra = np.log10(abs(mean) / sd) if abs(mean) > sd > 0 else 0
    return _rounded(mean, min(15, digits + int(np.ceil(extra))))


def _rounded(value: float, digits: int = 4) -> str:
    return label(float(f"{value:.{digits}g}"))


def _findings(table: Table, advice: Advice, terms: list[Term], options: Namespace) -> list[str]:
    sign = -1 if options.minimize else 1
    first = [table.encoding.columns[j].name for term in terms for j in term.group]
    lines = []
    if len(table.measured):
        row = int(np.nanargmax(sign * table.outcomes))
        value = _rounded(table.outcomes[row], 12)
        lines.append(f"Best measured: {table.target} {value} in {describe_row(table, row, first)}")
    if advice.is_spread:
        state = "Too little" if len(table.measured) else "Nothing"
        lines.append(
            f"{state} is measured yet, so the suggestions are spread over the table and the "
            "predictions mean little. Measure about five rows (-n 5) to start."
        )
    else:
        row = int(np.argmax(sign * advice.mean))
        value = (
            f"{_estimate(advice.mean[row], advice.sd[row], 2)} (sd {_rounded(advice.sd[row], 2)})"
        )
        lines.append(f"Best predicted: {table.target} {value} in {describe_row(table, row, first)}")
    if again := [str(row) for row in advice.rows if not np.isnan(table.outcomes[row])]:
        lines.append(
            f"Suggested again, though measured: row {', '.join(again)}. "
            "Enter a repeat in a copy of the row."
        )
    if len(advice.rows) < options.n:
        lines.append(f"The table has only {len(advice.rows):,} distinct rows to suggest.")
    return lines


def _term_lines(terms: list[Term], features: Features) -> list[str]:
    shown = [term for term in terms if term.probability >= _WORTH_NAMING] or terms[:3]
    entries = {
        t.name: f"{t.probability:.2f}  {t.twins.describe(features, 3)}".strip() for t in shown
    }
    if terms[0].probability < _CLEAR:
        return ["No feature clearly matters yet. The likeliest (probability):", *aligned(entries)]
    return ["Features that matter (probability):", *aligned(entries)]


def _plots(table: Table, advice: Advice, terms: list[Term], minimize: bool) -> list[Section]:
    model, columns, pool = advice.model, table.encoding.columns, table.encoding.X
    sections = []

    def add(title: str, caption: str, figure: go.Figure) -> None:
        sections.append(Section(title, caption, figure=figure))

    if terms:
        add(
            "What matters",
            "The probability that each column has an effect. An orange bar marks one that changes "
            "only together with others, in the whole table or in the rows measured so far: its "
            "effect may be theirs.",
            plots.inclusion(model, columns, pool),
        )
        likely = sum(len(term.group) == 1 and term.probability >= _WORTH_NAMING for term in terms)
        add(
            "Effects",
            f"How {table.target} departs from its average as one column changes. Each point is a "
            "measurement, less the estimated effects of the other columns.",
            plots.components(
                model, columns, pool, top=min(max(3, likely), 6), outcome=table.target
            ),
        )
    for term in [t for t in terms if len(t.group) == 2 and t.probability >= _LIKELY][:3]:
        add(
            f"Interaction: {term.name}",
            "The joint effect of the two columns.",
            plots.interaction(model, term.group, columns, pool, outcome=table.target),
        )
    if len(table.measured):
        add(
            "Progress",
            "Measured rows in the order of the table, which need not be their order in time.",
            plots.progress(table.outcomes[table.measured], minimize=minimize, outcome=table.target),
        )
    return sections
