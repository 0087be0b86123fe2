"""Every superlative names the set that it is about."""

import msmjax
from msmjax.report.results import Results
from msmjax.report.sections.advice import advise
from tests.helpers import OWN_MODEL, quiet_run


def test_the_most_among_some_interventions_is_not_called_the_most_of_all(tmp_path):
    targeted = [["low"], ["high"], ["low", "high"]]
    table = {"targeted": targeted, "coverage": 0.5, "effectiveness": [0.4, 0.9]}
    changes = {"interventions": [table | {"start": 2025, "horizon": 10}]}
    study = msmjax.load_study(OWN_MODEL, changes=changes)
    run = quiet_run(study, tmp_path, method="rejection", draws=20_000)
    first, second, third = advise(Results(run)).options
    assert first.startswith("Of the 3 interventions that are 40% effective, “high, 50% coverage")
    assert second.startswith("Of the same 3, “low+high, 50% coverage, 40% effective” averts")
    assert third.startswith("Of all 6 interventions, “low+high, 50% coverage, 90% effective”")
    highest = run.table("impact").query("population == 'all'")["median"].max()
    assert f"averts {highest:.1f}%" in third
