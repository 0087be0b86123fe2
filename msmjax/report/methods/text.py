"""A draft of a paper's methods, from what a run has recorded of itself."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from msmjax.calibration.fit import IMPORTED, SAMPLERS
from msmjax.calibration.observations import ADJUSTMENTS
from msmjax.modelling.scenario_changes import YEARS_LOST
from msmjax.models.cascade.defaults import FORMAT_2
from msmjax.report.formatting import counted, in_sentence
from msmjax.report.results import Results, records, select, split, year_name
from msmjax.report.sections.scenario_terms import period
from msmjax.text import listing

_TRANSFORMS = {
    "map": "Modes were sought by tempered sequential Monte Carlo [@delmoral2006] and local "
    "optimisation, and the sampler ran through a fitted transport map [@parno2018].",
    "flow": "The sampler ran through an autoregressive normalising flow, fitted to the posterior's "
    "one peak beforehand [@hoffman2019].",
    "centring": "The hierarchical model was partially centred [@papaspiliopoulos2007].",
}
_TRENDS = {
    "knots": "changed linearly between knots",
    "walk": "followed a smooth random walk",
}
_EVERY = 1000  # a list in a methods section is never cut short


def escaped(text: object) -> str:
    """The user's words as plain text in Markdown."""
    return re.sub(r"([\\`*_\[\]<>|@$#&~])", r"\\\1", " ".join(str(text).split()))


def _code(name: str) -> str:
    return f"`{name}`" if name.isidentifier() else escaped(name)


def paragraphs(results: Results) -> Iterator[tuple[str, list[str]]]:
    """Each variant's name with its paragraphs, and then those that they share, with no name."""
    for row in records(results["diagnostics"]):
        name = row["variant"]
        # Runs of earlier releases did not record these.
        own = results.about.get("provenance", {}).get(name, {})
        parts = _model(results, own), _data(results, name, own), _inference(results, row, own)
        yield name, [" ".join(sentences) for sentences in parts]
    yield (
        "",
        [" ".join(each) for each in (_analyses(results), _economics(results), _software(results))],
    )


def _model(results: Results, own: dict[str, Any]) -> Iterator[str]:
    name = escaped(results.run.manifest["study"]["model"]["name"])
    yield f"We used {own['model']}." if own.get("model") else f"We used the model {name}."
    if strata := results.about.get("strata"):
        axes = (
            f"{escaped(axis)} ({', '.join(map(escaped, levels))})"
            for axis, levels in strata.items()
        )
        yield f"The population was stratified by {listing(axes, _EVERY)}."
    elif len(results.groups) > 1:
        yield f"Its groups were {listing(map(escaped, results.groups), _EVERY)}."
    if options := own.get("options"):
        chosen = (f"{_code(key)} = {escaped(value)}" for key, value in options.items())
        yield f"Its options were {listing(chosen, _EVERY)}."
    for kind, words in _TRENDS.items():
        if names := [_code(key) for key, each in own.get("trends", {}).items() if each == kind]:
            yield f"Over time, {listing(names, _EVERY)} {words}."
    for name, years in own.get("disruptions", {}).items():
        yield f"In {listing(map(str, years), _EVERY)}, {_code(name)} had a factor of its own."
    if results.places:
        yield f"We fitted {len(results.places)} places together, with no transmission between them."
    if own.get("pooled"):
        pooled = listing(
            map(_code, dict.fromkeys(x.partition("[")[0] for x in own["pooled"])), _EVERY
        )
        yield f"A hierarchical normal prior partially pooled {pooled} across places."
    if own.get("is_ode"):
        yield "The differential equations were solved by Runge-Kutta methods, with error control."


def _data(results: Results, variant: str, own: dict[str, Any]) -> Iterator[str]:
    every = select(results["fit"], variant=variant)
    rows = every[~every["held_out"].astype(bool)] if "held_out" in every else every
    if rows.empty:
        if results.run.manifest["settings"]["method"] != IMPORTED:
            yield "The model was not fitted to any data."
        return
    series = (
        _series(results, outcome, each, own.get("likelihoods", {}).get(outcome, ()))
        for outcome, each in split(rows, "outcome")
    )
    yield f"The model was fitted to {counted(len(rows), 'observation')}: {'; '.join(series)}."
    if len(rows) < len(every):
        until = results.run.manifest["settings"]["until"]
        yield f"The {counted(len(every) - len(rows), 'observation')} after {until:g} were held out."
    if "error_spread" in own.get("errors", ()):
        yield (
            "For the outcomes with an `error_spread`, each observation had a normal random effect "
            "on the logit or log scale, which was integrated out [@liu1994]."
        )
    if "error_bias" in own.get("errors", ()):
        yield "Those with an `error_bias` shared a systematic shift on that scale."
    if adjusted := [x for x in ADJUSTMENTS if f"error_bias[{x}]" in results.about["parameters"]]:
        shares = " and for ".join(ADJUSTMENTS[name] for name in adjusted)
        yield f"Each count was corrected for {shares}, with an uncertain error common to all years."
    if "error_dispersion" in own.get("errors", ()):
        yield "Those with an `error_dispersion` were overdispersed by it."
    if "weight" in rows and (rows["weight"] < 1).any():
        yield (
            "Where the same people were broken down in several ways, the breakdowns shared one "
            "weight in a composite likelihood [@varin2011]."
        )


def _series(results: Results, outcome: str, rows: pd.DataFrame, families: list[str]) -> str:
    years = rows["year"].dropna()
    span = dict.fromkeys(year_name(year) for year in (years.min(), years.max()) if len(years))
    details = [counted(len(rows), "value"), *([" to ".join(span)] if span else []), *families]
    return f"{escaped(in_sentence(results.description(outcome)))} ({', '.join(details)})"


def _inference(results: Results, row: dict[str, Any], own: dict[str, Any]) -> Iterator[str]:
    manifest, name, method = results.run.manifest, row["variant"], row["method"]
    if "priors" in own:
        priors = [prior for _, place, prior, _ in own["priors"] if not place]
        fixed = sum(prior.startswith("fixed") for prior in priors)
        yield (
            f"Of the model's parameters, {len(priors) - fixed:,} had prior distributions and "
            f"{fixed:,} were fixed."
        )
    if method in SAMPLERS:
        yield from _sampler(row, manifest.get("sampling", {}).get(name))
        yield from _diagnostics(row)
    elif method == IMPORTED:
        yield f"Results come from {counted(row['draws'], 'draw')} that were made outside msmjax."
    elif method == "rejection":
        yield (
            f"We drew {manifest['tried'][name]:,} sets of parameters from the prior, and kept the "
            f"{row['draws']:,} whose results lay inside every observation's interval."
        )
    elif source := results.about["variants"][name]["draws_from"]:
        refitted = (
            ", with some parameters refitted to match its results" if method == "matched" else ""
        )
        yield (
            f"We reused {counted(row['draws'], 'draw')} of the variant {escaped(source)}{refitted}."
        )
    elif method == "prior":
        yield f"Results come from {counted(row['draws'], 'draw')} of the prior."
    if row.get("diffrax_draws", 0) > 0:
        yield (
            f"As a check, we solved {counted(int(row['diffrax_draws']), 'draw')} again with the "
            "adaptive Tsit5 solver of diffrax. No result differed by more than "
            f"{row['diffrax_gap']:.1e} of its output's largest value."
        )
    if problems := manifest["problems"][name]:
        yield f"**This fit failed its diagnostics:** {' '.join(map(escaped, problems))}"
    elif method in SAMPLERS:
        yield "The fit passed posterior predictive checks of the residuals [@gelman1996]."
    if row["draws"] > 1:
        yield "Estimates are medians with equal-tailed 95% intervals."


def _sampler(row: dict[str, Any], used: dict[str, Any] | None) -> Iterator[str]:
    sampler = {
        "nuts": "the No-U-Turn Sampler [@hoffman2014] in NumPyro [@phan2019]",
        "chees": "ChEES Hamiltonian Monte Carlo [@hoffman2021] in BlackJAX [@cabezas2024]",
    }[row["method"]]
    yield f"We took {counted(row['draws'], 'draw')} from the posterior with {sampler}."
    if used:
        accept = f", at a target acceptance rate of {used['target_accept']:g}"
        yield (
            f"They came from {counted(used['chains'], 'chain')} of {used['length']:,}, after "
            f"{used['warmup']:,} of warm-up{accept if row['method'] == 'nuts' else ''}."
        )
        yield _TRANSFORMS[used["transform"]]
    if row.get("modes", 1) > 1:
        yield (
            f"The posterior had {row['modes']:.0f} modes, each sampled by its own chains and "
            "weighted by bridge sampling [@meng1996]."
        )


def _diagnostics(row: dict[str, Any]) -> Iterator[str]:
    rhat = {
        "nuts": "rank-normalised R-hat [@vehtari2021]",
        "chees": "nested R-hat [@margossian2025]",
    }[row["method"]]
    yield (
        f"The largest {rhat} was {row['max_rhat']:.3f}, the least effective sample size in "
        "the bulk "
        f"or the tails was {row['min_ess']:,.0f}, and {row['divergences']:,.0f} of the "
        "transitions diverged."
    )


def _analyses(results: Results) -> Iterator[str]:
    if results.has("comparison"):
        yield (
            "Variants were compared by leave-one-out cross-validation, with Pareto-smoothed "
            "importance sampling (PSIS-LOO) [@vehtari2017]."
        )
    if results.has("prior_sensitivity"):
        data = " and to each outcome's data" if results.has("data_sensitivity") else ""
        yield f"Sensitivity to the priors{data} was assessed by power-scaling [@kallioinen2024]."


def _burden(about: dict[str, Any]) -> Iterator[str]:
    amounts = about.get("amounts", {})
    if amounts.get(f"burden.{YEARS_LOST}", "0") != "0":
        yield (
            "The years of life lost to a death from HIV ended when the person would otherwise have "
            "left the population, by migration, ageing or death from another cause, or else at the "
            "horizon."
        )
    usual = {f"burden.{name}": f"{weight:,.6g}" for name, weight in FORMAT_2.disability.items()}
    if usual.items() <= amounts.items():
        yield (
            "The disability weights were those of the Global Burden of Disease study, given to CD4 "
            "bands as in Optima HIV [@kerr2015]."
        )


def _economics(results: Results) -> Iterator[str]:
    if not (about := results.projected):
        return
    packages = sum(bool(each.get("members")) for each in about["scenarios"].values())
    combined = f" and {counted(packages, 'package')} of them" if packages else ""
    draws = f"in each of {counted(about['draws'], 'draw')}" if "draws" in about else "draw by draw"
    yield (
        f"We compared {counted(len(about['scenarios']) - packages, 'scenario')}{combined} with no "
        f"change, {draws}, {period(about)}. Any costs and "
        f"disability-adjusted life years were discounted at {100 * about['discount']:g}% a year."
    )
    singles = [
        f"“{escaped(name)}”"
        + (f" ({escaped(own['description'])})" if own.get("description") else "")
        for name, own in about["scenarios"].items()
        if not own.get("members")
    ]
    yield f"The scenarios were {listing(singles, _EVERY)}. Their results are means over the draws."
    if amounts := [f"{escaped(k)} = {escaped(x)}" for k, x in about.get("amounts", {}).items()]:
        yield f"The prices and disability weights were {listing(amounts, _EVERY)}."
    yield from _burden(about)
    if results.ranked("cost_effectiveness") is not None:
        yield "Options were ranked by their incremental cost-effectiveness ratios."
    if results.ranked("decision") is not None and not about.get("example_thresholds"):
        threshold = f"{about['threshold']:,g} {escaped(about['currency'])}".strip()
        yield f"Net monetary benefit [@stinnett1998] was valued at a threshold of {threshold}."
    if results.ranked("information") is not None:
        yield (
            "The expected value of partial perfect information was found by regression "
            "[@strong2014]."
        )


def _software(results: Results) -> Iterator[str]:
    manifest = results.run.manifest
    versions = dict(manifest["versions"])
    own, backend = versions.pop("msmjax"), manifest.get("backend", "xla")
    libraries = ", ".join(f"{name} {version}" for name, version in versions.items())
    yield (
        f"The model was fitted with msmjax {own} [@msmjax], which is built on JAX "
        "[@bradbury2018] and "
        f"diffrax [@kidger2021], on its {backend} backend and with the seed "
        f"{manifest['settings']['seed']} ({libraries})."
    )
