"""Mitchell et al. 2014: mixing by role, and PrEP in Bangalore."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from published import arguments, fit, methods, save, show, spread

import msmjax

MIXING = ["assortative", "plausible", "proportionate", "disassortative"]
FAMILIES = {
    "uniform": "",
    "triangular": "-triangular",
    "normal": "-normal",
    "constant size": "-constant",
}
FITS_PER_MILLION = [105, 172, 305, 550]
TABLE_1 = pd.DataFrame.from_dict(
    {
        ("KH", 0.42, 0.3): [6.7, 7.2, 6.4, 6.3],
        ("KH", 0.42, 0.6): [13.3, 14.3, 12.8, 12.5],
        ("KH", 0.92, 0.9): [38.9, 44.0, 40.4, 39.5],
        ("DD", 0.42, 0.3): [6.6, 6.1, 7.4, 7.0],
        ("DD", 0.42, 0.6): [12.5, 11.4, 14.5, 13.9],
        ("DD", 0.92, 0.9): [31.4, 28.3, 42.2, 43.1],
        ("KH+DD", 0.42, 0.3): [14.3, 13.0, 14.1, 13.2],
        ("KH+DD", 0.42, 0.6): [27.5, 25.4, 27.1, 25.8],
        ("KH+DD", 0.92, 0.9): [73.3, 70.6, 73.6, 73.5],
        ("PB", 0.42, 0.3): [9.6, 11.4, 10.1, 11.5],
        ("PB", 0.42, 0.6): [18.4, 21.9, 19.5, 22.4],
        ("PB", 0.92, 0.9): [50.7, 58.6, 54.4, 63.9],
        ("KH+DD+PB", 0.42, 0.3): [22.9, 22.9, 23.0, 23.0],
        ("KH+DD+PB", 0.42, 0.6): [41.9, 41.8, 42.0, 41.8],
        ("KH+DD+PB", 0.92, 0.9): [92.2, 92.3, 92.3, 92.2],
    },
    orient="index",
    columns=MIXING,
)
TABLE_1.index = pd.MultiIndex.from_tuples(
    TABLE_1.index, names=["targeted", "effectiveness", "coverage"]
)
R_WITH_PREP = {
    "none": "1.02 (0.92 to 1.14)",
    "KH+DD+PB, 30% coverage, 42% effective": "0.89",
    "KH+DD+PB, 60% coverage, 42% effective": "0.76",
    "KH+DD+PB, 90% coverage, 92% effective": "0.17",
}


def staged(run: msmjax.Run) -> None:
    overall = run.table("impact").query("population == 'all'")
    ours = overall.pivot(index=TABLE_1.index.names, columns="variant", values="median").loc[
        TABLE_1.index, MIXING
    ]
    beside = ours.map("{:.1f}".format) + TABLE_1.map(" ({:.1f})".format)
    show("Table 1, percent of infections averted: ours (published)", beside)
    gaps = (ours - TABLE_1).abs().to_numpy()
    print(f"Mean difference {gaps.mean():.2f} points, largest {gaps.max():.2f}")

    trees = {name: run.posterior(name) for name in MIXING}
    r = trees["proportionate"].effects.reproduction_number
    rows = {
        f"R, PrEP: {key}": (value, spread(r.sel(intervention=key), 2))
        for key, value in R_WITH_PREP.items()
    }
    rows["Q in 2006, proportionate"] = (
        "-0.16 (-0.22 to -0.11)",
        spread(trees["proportionate"].outputs.q, 2),
    )
    rows["Q in 2006, plausible"] = ("0.00 (-0.07 to 0.11)", spread(trees["plausible"].outputs.q, 2))
    for name, count in zip(MIXING, FITS_PER_MILLION, strict=True):
        if (about := trees[name].attrs)["method"] == "rejection":
            rows[f"Fits per million, {name}"] = (
                str(count),
                f"{1e6 * about['draws'] / about['tried']:.0f}",
            )
    show("Median (quartiles)", pd.DataFrame(rows, index=["published", "ours"]).T)


def simple(run: msmjax.Run) -> None:
    columns = {
        "published": {
            "% of draws with a plausible size": "59.5",
            "% transmitted by KH": "20",
            "% transmitted by DD": "33",
            "% transmitted by PB": "41",
            "% of draws with Q in the order above": "100",
        }
    }
    for family, suffix in FAMILIES.items():
        if f"proportionate{suffix}" not in run.variants:
            continue
        outputs = matched(run, suffix)
        about = run.posterior(f"proportionate{suffix}").attrs
        column = {
            f"% transmitted by {g}": f"{100 * outputs.transmission_share.sel(group=g).median():.1f}"
            for g in run.study.groups
        }
        for name in MIXING:
            one = outputs.sel(mixing=name).median("sample")
            column[f"R0; Q, {name}"] = f"{one.r0:.2f}; {one.equilibrium_q:.2f}"
        # Where acts leave no choice, two scenarios tie to within the smoothing.
        in_order = (outputs.equilibrium_q.diff("mixing") < 0.005).all("mixing")
        column["% of draws with Q in the order above"] = f"{100 * in_order.mean():.1f}"
        if about["method"] == "rejection":
            column["% of draws with a plausible size"] = (
                f"{100 * about['draws'] / about['tried']:.1f}"
            )
        columns[family] = column
    show("The simple model: medians", pd.DataFrame(columns))
    save(simple_figure(matched(run, "")), run, "paper-figures-1-and-S3")


def matched(run: msmjax.Run, suffix: str) -> xr.Dataset:
    each = [run.posterior(name + suffix).outputs.to_dataset() for name in MIXING]
    return xr.concat(each, pd.Index(MIXING, name="mixing"))


def simple_figure(outputs: xr.Dataset) -> Figure:
    figure = Figure((12, 6), layout="constrained")
    reference = outputs.r0.sel(mixing="proportionate")
    for (top, bottom), name in zip(figure.subplots(2, 4).T, MIXING, strict=True):
        one, line = outputs.sel(mixing=name), np.linspace(1, float(outputs.r0.max()))
        top.plot(reference, one.r0, ".", line, line, "k-", markersize=2)
        top.set(title=name, xlabel="R0, proportionate", ylabel="R0")
        bottom.plot(
            one.r0,
            100 * one.equilibrium_prevalence.sel(population="all"),
            ".",
            line,
            100 - 100 / line,
            "k-",
            markersize=2,
        )
        bottom.set(xlabel="R0 (line: 1 - 1/R0)", ylabel="Equilibrium prevalence (%)")
    return figure


if __name__ == "__main__":
    options = arguments(__doc__, 2_000_000)
    for method in methods(options):
        staged(fit("bangalore", options, method))
        suffixes = FAMILIES.values() if method == "rejection" else [""]
        simple(
            fit(
                "bangalore-simple",
                options,
                method,
                [m + s for s in suffixes for m in MIXING],
                10_000,
            )
        )
