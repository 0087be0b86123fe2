"""Dodd et al. 2010 (supplement): test and treat. It has no data, so there is nothing to sample."""

import pandas as pd
from published import arguments, show

import msmjax

ACTIVITY_RATIOS = {"A": 1.613, "B": 4.348, "C": 13.111}
INCIDENCE = 0.015

if __name__ == "__main__":
    run = msmjax.run("test-and-treat", arguments(__doc__).out / "test-and-treat")
    table = (
        run.table("summary")
        .query("population == 'all'")
        .pivot(index="variant", columns="output", values="median")
    )
    table = table[["r0", "equilibrium_prevalence", "equilibrium_incidence"]].assign(
        published_incidence=INCIDENCE,
        solved_ratio=[
            msmjax.solve_for(
                run.study,
                "activity_ratio",
                (1, 30),
                output="equilibrium_incidence",
                value=INCIDENCE,
                variant=name,
            )
            for name in table.index
        ],
        published_ratio=pd.Series(ACTIVITY_RATIOS),
    )
    show("Table 1", table.round(5))
    for name, title, scale in (
        ("incidence_reduction", "Long-run fall in incidence, %", 1),
        ("art_person_years", "Long-run person-years of ART per 100 people a year", 100),
    ):
        overall = run.table(name).query("population == 'all' and coverage > 0")
        grid = overall.pivot(
            index=["variant", "coverage"], columns="treatment_delay", values="median"
        )
        show(title, (scale * grid).round(1))

    path = run.folder / "figures" / "paper-figure-2.png"
    msmjax.plot(run, "trajectories", output="incidence").savefig(path)
    print(f"Wrote {path}")
