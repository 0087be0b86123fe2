"""The sensitivity of a finished run's results to its parameters and to its priors."""

import numpy as np
import pandas as pd

from msmjax.analysis.sensitivity.indices import Inputs, sensitivity_table
from msmjax.analysis.sensitivity.power_scaling import prior_sensitivity
from msmjax.analysis.sensitivity.quantity import Quantity, choose_quantity
from msmjax.api.device import honours_device
from msmjax.api.finished_run import (
    MAX_DRAWS,
    MAX_SOLVES,
    MIN_FOR_STATISTICS,
    Variants,
    fitted_variants,
    for_each,
    keyed,
    place_draws,
    run_rng,
    store,
)
from msmjax.calibration.density import Calibration
from msmjax.calibration.fit import SAMPLERS
from msmjax.calibration.hierarchical import COMMON, SPREAD, HierarchicalCalibration
from msmjax.errors import choices, refuse
from msmjax.models.base import OVERALL
from msmjax.report.results import records, select
from msmjax.runs.fitted_priors import as_fitted
from msmjax.runs.run import Run, RunLike, load_run, read_group
from msmjax.runs.settings import whole_number
from msmjax.study.definition import Variant
from msmjax.study.priors import Prior


@honours_device
def sensitivity(
    run: RunLike,
    output: str | None = None,
    *,
    population: str | None = None,
    place: str | None = None,
    year: float | None = None,
    intervention: int | None = None,
    over: str = "posterior",
    variants: Variants = None,
    draws: int = 1000,
    device: str | None = None,
    backend: str | None = None,
) -> pd.DataFrame:
    """How one result depends on every parameter, by automatic differentiation over many draws.

    `output` is one of the study's effects or the model's outputs; by default the first effect, of
    the first intervention, in the whole population. `over` is `posterior` or `prior`; the prior
    adds Sobol indices. A NUTS run also gets the table `prior_sensitivity`.

    With places, the result is their total unless `place` names one. A parameter in which they
    differ has a row for each, and there are no Sobol indices.
    """
    loaded = load_run(run)
    if over not in (valid := ("posterior", "prior")):
        raise refuse(f"cannot analyse over '{over}'", choices(over, valid))
    count = whole_number("draws", draws, 1, MAX_DRAWS)
    fitted = {name: as_fitted(loaded, name) for name in fitted_variants(loaded, variants)}
    quantities = {
        name: choose_quantity(loaded.study, variant, output, population, year, intervention, place)
        for name, variant in fitted.items()
    }

    def analyse(name: str) -> pd.DataFrame:
        variant, quantity, rng = fitted[name], quantities[name], run_rng(loaded)
        rows = place_draws(loaded, name, count, MAX_SOLVES if place is None else None)[0]
        if over == "prior" and variant.places:
            pooled = HierarchicalCalibration(variant)
            rows = pooled.by_place(pooled.draw_prior(rows.shape[1], rng)).swapaxes(0, 1)
        elif over == "prior" and variant.free:
            rows = variant.draw_prior(count, rng)[None]
        independent = rng if over == "prior" and not variant.places else None
        table = sensitivity_table(quantity, _within(variant, place, rows), independent)
        return keyed(table, variant=name, quantity=quantity.label, over=over)

    tables = {"sensitivity": pd.concat(for_each(analyse, fitted).values(), ignore_index=True)}
    diagnostics = loaded.table("diagnostics").set_index("variant")
    scaled = [
        keyed(_power_scaling(loaded, variant, quantities[name], place), variant=name)
        for name, variant in fitted.items()
        if diagnostics["method"][name] in SAMPLERS
        and diagnostics["draws"][name] >= MIN_FOR_STATISTICS
    ]
    if scaled:
        tables["prior_sensitivity"] = pd.concat(scaled, ignore_index=True)
    store(loaded, tables, keep_other=["variant", "quantity", "over"])
    return tables["sensitivity"]


def _within(variant: Variant, place: str | None, draws: np.ndarray) -> np.ndarray:
    """From draws as [place, draw, scalar], those that a `Quantity` takes."""
    if place is not None:
        return draws[variant.place_number(place)]
    return draws.swapaxes(0, 1) if variant.places else draws[0]


def _power_scaling(
    run: Run, variant: Variant, quantity: Quantity, place: str | None
) -> pd.DataFrame:
    draws = place_draws(run, variant.name, 2**62)[0]
    predicted = read_group(run, variant.name, "fitted")["survey"].values.reshape(len(draws[0]), -1)
    # The likelihood reads only the error terms of a draw, which all places share.
    fits = Calibration(variant).log_likelihood(predicted, draws[0]).sum(axis=1)
    scaled = _top_level_priors(run, variant, _within(variant, None, draws))
    table = prior_sensitivity(
        {label: prior for label, (prior, _) in scaled.items()},
        np.column_stack([values for _, values in scaled.values()]),
        fits,
        quantity.values(_within(variant, place, draws)),
    )
    pressed = {}
    for row in records(select(run.table("parameters"), variant=variant.name)):
        where = "" if row.get("place", OVERALL) == OVERALL else f" in {row['place']}"
        pressed[row["parameter"] + where] = row["pressed"]
    table.insert(4, "pressed", table["parameter"].map(pressed))
    return table.assign(quantity=quantity.label)


def _top_level_priors(
    run: Run, variant: Variant, draws: np.ndarray
) -> dict[str, tuple[Prior, np.ndarray]]:
    """Each prior that the study states, with its draws. A pooled parameter's is that of its common
    value, since each place's own prior is estimated."""
    inputs, places = Inputs.of(variant), variant.places
    values = inputs.values(draws)
    found = {inputs.labels[k]: (inputs.priors[k], values[:, k]) for k in inputs.free}
    if not places:
        return found
    for name, own in zip(places.names, places.own, strict=True):
        for label in set(places.pooled) - set(own):
            del found[f"{label} in {name}"]
    posterior = read_group(run, variant.name, "posterior")
    for label in posterior["pooled"].values.tolist() if COMMON in posterior else ():
        drawn = posterior.sel(pooled=label)
        found[label] = variant.priors[label], drawn[COMMON].values.ravel()
        if SPREAD in drawn:
            found[f"{SPREAD}[{label}]"] = places.spread, drawn[SPREAD].values.ravel()
    return found
