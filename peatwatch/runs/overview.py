"""A run in a few words: its repr, and its table in a notebook."""

from html import escape

from peatwatch.domain.site import baseline_years
from peatwatch.messages import Notice, some_of, text
from peatwatch.runs.reader import StoredRun


def as_line(run: StoredRun) -> str:
    """Return the folder, the sites, the years and the headline, and whether it may be quoted."""
    rows = "; ".join(f"{name}: {value}" for name, value in _rows(run, "en")[1:])
    return f"<Run {str(run.folder)!r}. {rows}. {' '.join(_verdict(run, 'en')[:1])}".strip() + ">"


def as_html(run: StoredRun) -> str:
    """Return the same as a table in the run's language, with the reasons not to quote it."""
    language, left = run.settings["language"], 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in _rows(run, language)
    )
    verdict = escape(" ".join(_verdict(run, language)))
    # These classes keep MathJax from reading a name with two dollar signs as a formula.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore">{rows}'
        f'<tr><td colspan="2" {left}>{verdict}</td></tr></table>'
    )


def _rows(run: StoredRun, language: str) -> list[tuple[str, str]]:
    names = (site["name"][:40] for site in run.manifest["sites"])
    rows = {"run": str(run.folder), "sites": some_of(names, 3), "years": some_of(run.years, 12)}
    if headline := run.summary.get("headline"):
        low, high = headline["interval_95"]
        figures = {**headline, "low": low, "high": high, "gwp": run.summary["gwp"]}
        compared = (s for s in run.listed_sites.values() if s.is_after_baseline(headline["year"]))
        baselines = some_of(baseline_years(compared))
        figures |= {"year": str(headline["year"]), "baseline_year": baselines}
        rows[headline["basis"]] = text(f"overview.{headline['kind']}_ha", language, **figures)
        rows["emissions"] = text("overview.tonnes", language, **figures)
    return [(text(f"overview.{key}", language), value) for key, value in rows.items()]


def _verdict(run: StoredRun, language: str) -> list[str]:
    """Say whether the figure may be quoted, and why not. A run that is being made has none."""
    if not (state := run.summary.get("publishable")):
        return []
    verdict = text("figure.publishable" if state["ok"] else "figure.not_publishable", language)
    return [verdict, *(Notice.from_dict(each).text(language) for each in state["notices"])]
