"""Foss et al. 2020: the size and HIV prevalence of the hidden, mostly insertive group."""

import pandas as pd
from published import arguments, fit, methods, show, spread

import msmjax

# The output, its entry and a scale, then approaches 1 to 3 as the median and any quartiles.
PUBLISHED: dict[str, tuple[str, str, float, list[tuple[float, ...]]]] = {
    "PB prevalence, %": (
        "prevalence",
        "PB",
        100,
        [(6.5, 5.3, 8.3), (4.7, 3.3, 7.1), (4.5, 3.1, 6.9)],
    ),
    "Total size, thousands": (
        "size",
        "all",
        1e-3,
        [(44.7, 37.7, 58.6), (55.6, 39.1, 83.8), (58.6, 41.8, 85.6)],
    ),
    "PB share of size, %": (
        "population_share",
        "PB",
        100,
        [(61, 52, 70), (68, 55, 78), (69, 56, 79)],
    ),
    "Overall prevalence, %": (
        "prevalence",
        "all",
        100,
        [(9.8, 8.5, 11.5), (8.4, 6.2, 10.5), (8.2, 6.1, 10.2)],
    ),
    "PB share of infections, %": ("infection_share", "PB", 100, [(41.4,), (32.9,), (33.8,)]),
    "Incidence, KH over PB": ("incidence_ratio", "KH", 1, [(3.9,), (5.5,), (5.6,)]),
    "Incidence, DD over PB": ("incidence_ratio", "DD", 1, [(2.2,), (1.9,), (1.9,)]),
    "PB share of urban men's infections, % (10 to 20)": ("urban_share", "PB", 100, [(), (), ()]),
}
FITS_PER_FIVE_MILLION = [283, 470, 445]
APPROACHES = ["approach-1", "approach-2", "approach-3"]


def compare(run: msmjax.Run) -> None:
    fits = {name: run.posterior(name).outputs.to_dataset() for name in run.variants}
    tried = run.manifest["tried"]
    if rejection := "approach-3" not in fits:
        # As in the paper, approach 3 keeps those fits of approach 2 that meet its extra criterion.
        second = fits["approach-2"]
        fits["approach-3"] = second.isel(sample=second.relative_acts.sel(group="KH").values >= 1)
    for name, outputs in fits.items():
        rows = {}
        approach = APPROACHES.index(name) if name in APPROACHES else 0
        for label, (output, entry, scale, figures) in PUBLISHED.items():
            array = outputs[output]
            ours = scale * array.sel({array.dims[-1]: entry})
            rows[label] = {"published": " ".join(map(str, figures[approach])), "ours": spread(ours)}
            if quartiles := figures[approach][1:]:
                rows[label]["published"] = "{} ({} to {})".format(*figures[approach])
                rows[label]["inside"] = (
                    "yes" if min(quartiles) <= ours.median() <= max(quartiles) else "NO"
                )
        if rejection:
            kept = 5e6 * outputs.sizes["sample"] / tried["approach-2"]
            rows["Fits per five million"] = {
                "published": str(FITS_PER_FIVE_MILLION[approach]),
                "ours": f"{kept:.0f}",
            }
        show(
            f"{name} in 2009, median (quartiles), beside the published {APPROACHES[approach]}",
            pd.DataFrame(rows).T,
        )


if __name__ == "__main__":
    options = arguments(__doc__, 5_000_000)
    for method in methods(options):
        variants = (
            APPROACHES[:2]
            if method == "rejection"
            else [*APPROACHES, "no-art", "alternative", "partner-sti"]
        )
        compare(fit("bangalore-hidden", options, method, variants))
