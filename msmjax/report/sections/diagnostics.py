"""Whether to believe a run, in plain sentences."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import pandas as pd

from msmjax.calibration.fit import IMPORTED, SAMPLERS
from msmjax.report.formatting import SHARE, counted, in_sentence
from msmjax.report.parameter_names import parameter_phrase, with_parameter_names
from msmjax.report.results import Results, records, select, split, year_name
from msmjax.report.sections.modes import mode_sentences
from msmjax.text import listing

_MOSTLY_INSIDE = 0.8
_STALE_YEARS = 3


class Trust(NamedTuple):
    """`cautions` deserve a look whatever the diagnostics say."""

    level: Literal["passed", "unfitted", "failed"]
    verdict: str
    cautions: list[str]


def trust(results: Results) -> Trust:
    """The verdict on a run, with every caution."""
    kinds = (
        mode_sentences,
        _notes,
        _fallback,
        _forecast,
        lost_draws,
        _misses,
        _leaks,
        pressed_priors,
    )
    cautions = [sentence for kind in kinds for sentence in kind(results)]
    if not results.kept:
        verdict = "The fit failed: no draws were kept, so there are no results."
        return Trust("failed", verdict, cautions)
    if failed := [name for name, own in results.run.manifest["problems"].items() if own]:
        scope = f" {_in_variants(failed)}" if len(results.run.variants) > 1 else ""
        verdict = f"The fit failed its diagnostics{scope}, so those results cannot be trusted."
        return Trust("failed", verdict, cautions)
    if results.run.manifest["settings"]["method"] == IMPORTED:
        return Trust("unfitted", _imported_verdict(results), cautions)
    if not results.has("parameters"):
        verdict = (
            "Nothing was fitted: every parameter is fixed. Each result is a single value with no "
            "interval, and is only as good as those values."
        )
        return Trust("unfitted", verdict, cautions)
    if not results.has("fit"):
        verdict = "There are no data to fit, so the results describe the priors alone."
        return Trust("unfitted", verdict, cautions)
    if (results["fit"]["kind"] == "range").all():
        cautions.insert(0, "The data are allowed ranges only, so much rests on the priors.")
    verdict = (
        "The fit passed its diagnostics. Its results can be trusted as far as the model's "
        "assumptions and priors hold."
    )
    return Trust("passed", verdict, cautions)


def _imported_verdict(results: Results) -> str:
    passed = ["the chains' diagnostics"] if results["diagnostics"]["max_rhat"].notna().any() else []
    passed += ["a posterior predictive check against the data"] if results.has("fit") else []
    checks = f"They passed {listing(passed)}." if passed else "Nothing here has checked them."
    return (
        f"The draws were made elsewhere, and not fitted by msmjax. {checks} The results can be "
        "trusted as far as those draws can."
    )


def _notes(results: Results) -> list[str]:
    return [with_parameter_names(results, note) for note in results.about.get("notes", [])]


def _fallback(results: Results) -> list[str]:
    return list(filter(None, [results.run.manifest.get("fallback")]))


def _forecast(results: Results) -> Iterator[str]:
    until = results.run.manifest["settings"].get("until")
    if until is None or not results.has("fit"):
        return
    later = select(results["fit"], held_out=True)
    if later.empty:
        yield f"No row is later than {year_name(until)}, so none was held out."
    for _, rows in split(later, "variant"):
        # A range counts if the interval reaches it.
        low, high = (rows["observed"].fillna(rows[f"observed_{e}"]) for e in ("lower", "upper"))
        inside = (high >= rows["predicted_lower"] - 1e-12) & (
            low <= rows["predicted_upper"] + 1e-12
        )
        yield (
            f"Rows after {year_name(until)} were held out of the fit. The forecast"
            f"{_where(results, rows)} holds {inside.sum()} of {len(rows)} inside their 95% "
            f"prediction intervals, and its log score is {rows['log_score'].sum():.1f} (higher is "
            "better, on the same rows)."
        )


def lost_draws(results: Results) -> Iterator[str]:
    """A sentence for each way in which draws of the fit were left out."""
    yield from _unmatched(results)
    yield from _left_out(results)


def _unmatched(results: Results) -> Iterator[str]:
    for row in records(results["diagnostics"]):
        name, kept = row["variant"], row["draws"]
        tried = results.run.manifest["tried"][name]
        if row["method"] == "matched" and kept < tried:
            source = results.about["variants"][name]["draws_from"]
            yield (
                f"In variant {name}, {tried - kept:,} of {counted(tried, 'draw')} could not be "
                f"matched to {source} and are left out. Compare the two draw by draw, not by "
                "their medians."
            )
        if not kept and results.kept:
            yield f"Variant {name} kept no draws, so it is missing from the results."


def _left_out(results: Results) -> Iterator[str]:
    found = results.run.manifest.get("left_out", {})
    table = pd.DataFrame(
        [(variant, *entry) for variant, own in found.items() for entry in own],
        columns=["variant", "cause", "count", "of"],
    )
    for cause, rows in split(table, "cause"):
        counts = [
            f"{row['count']:,} of {row['of']:,}{_where(results, rows.iloc[[k]])}"
            for k, row in enumerate(records(rows))
        ]
        yield f"Draws that {cause} are left out: {listing(counts, len(counts))}."


def fitted_rows(results: Results) -> pd.DataFrame:
    """The rows of the fit's table that were not held out."""
    fit = results.fit()
    return select(fit, held_out=False) if "held_out" in fit else fit


def old_data(results: Results, start: float) -> Iterator[str]:
    """A warning if a decision from the year `start` rests on data that end long before it."""
    last = fitted_rows(results)["year"].max() if results.has("fit") else start
    if start - last > _STALE_YEARS:
        yield f"The data end in {year_name(last)}, and the model knows of nothing since."


def _misses(results: Results) -> Iterator[str]:
    """For fits that had no predictive check."""
    fit = fitted_rows(results)
    if "predicted_lower" in fit:
        methods = results["diagnostics"].set_index("variant")["method"]
        fit = fit[~fit["variant"].map(methods).isin([*SAMPLERS, IMPORTED])]
    missed = fit[(fit["median"] < fit["observed_lower"]) | (fit["median"] > fit["observed_upper"])]
    targets = [
        f"{in_sentence(results.description(outcome))} ({label}){_where(results, rows)}"
        for (outcome, label), rows in split(missed, ["outcome", "label"])
    ]
    if targets:
        yield (
            f"The fit misses {counted(len(targets), 'target')}, where the model's median is "
            f"outside the data's interval: {listing(targets)}."
        )


def _leaks(results: Results) -> Iterator[str]:
    shares = results.run.manifest.get("outside_ranges", {})
    if leaks := {name: share for name, share in shares.items() if share > 0}:
        several = len(results.run.variants) > 1
        each = [
            SHARE.amount(share) + (f" in {name}" if several else "")
            for name, share in leaks.items()
        ]
        yield (
            "NUTS treats a range as a soft limit, and this share of its draws lies outside at "
            f"least one: {listing(each, len(each))}. Rejection holds ranges exactly."
        )
    fit = fitted_rows(results)
    loose = fit[(fit["kind"] == "range") & (fit["share_inside"] < _MOSTLY_INSIDE)]
    for (outcome, label), rows in split(loose, ["outcome", "label"]):
        yield (
            f"Up to {1 - rows['share_inside'].min():.0%} of draws lie outside the range for "
            f"{in_sentence(results.description(outcome))} ({label})"
            f"{_where(results, rows)}."
        )


def pressed_priors(results: Results) -> Iterator[str]:
    """A caution about posteriors that lie against a bound of their prior."""
    table = results["parameters"]
    names = [
        f"{parameter_phrase(results, parameter)} ({end} bound){_where(results, rows)}"
        for (parameter, end), rows in split(table[table["pressed"] != ""], ["parameter", "pressed"])
    ]
    if names:
        yield (
            f"The posterior is pressed against its prior for {listing(names)}. "
            "A wider prior could change the results."
        )


def _in_variants(names: list[str]) -> str:
    return f"in variant{'s' if len(names) > 1 else ''} {listing(names)}"


def _where(results: Results, rows: pd.DataFrame) -> str:
    if len(results.run.variants) == 1:
        return ""
    variants = list(dict.fromkeys(rows["variant"]))
    return " in every variant" if variants == results.run.variants else f" {_in_variants(variants)}"
