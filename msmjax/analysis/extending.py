"""A fit's draws, completed for the options and parameters that a scenario file adds."""

from dataclasses import replace

import numpy as np

from msmjax.analysis.futures import draw_amounts
from msmjax.calibration.density import Calibration
from msmjax.errors import refuse
from msmjax.solve.ensemble import Draws
from msmjax.study.scenario import Outlook

_CHECKED_DRAWS = 8


def extend_draws(outlook: Outlook, draws: Draws, seed: int) -> Draws:
    """What the data never saw has its prior as its posterior, so it is drawn from that."""
    fitted, variant = outlook.fitted, outlook.variant
    if variant is fitted:
        return draws
    columns = dict(zip(fitted.priors, draws.T, strict=True))
    new = {k: prior for k, prior in variant.priors.items() if prior != fitted.priors.get(k)}
    columns |= draw_amounts(new, len(draws), seed)
    extended = np.column_stack([columns[label] for label in variant.priors])
    if fitted.observations:
        seen = Calibration(fitted).predict(draws[:_CHECKED_DRAWS])[0]
        same_rows = Calibration(replace(variant, observations=fitted.observations))
        now = same_rows.predict(extended[:_CHECKED_DRAWS])[0]
        if not np.allclose(now, seen, rtol=1e-3, atol=1e-4, equal_nan=True):
            cause = "[model] and [parameters] change what the model says of the data that it fitted"
            remedy = "Change a parameter in a scenario, from a year on; or edit the study and refit"
            raise refuse(cause, remedy, file=outlook.file)
    return extended
