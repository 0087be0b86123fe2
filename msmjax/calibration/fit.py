"""What every way of fitting returns."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True)
class Fit:
    """`method` is `nuts` or `rejection`; or `prior` without targets, `fixed` without free
    parameters, and `borrowed` or `matched` for draws taken from another variant."""

    method: str
    values: Float[np.ndarray, "chain draw scalar"]
    kept: int  # rejection may keep more draws than it stores
    tried: int
    failed_solves: int = 0
    seconds: float = 0.0
    statistics: dict[str, np.ndarray] = field(default_factory=dict)  # each [chain, draw]
    refinement: float | None = None  # of the mesh that NUTS used

    @property
    def rows(self) -> Float[np.ndarray, "draw scalar"]:
        return self.values.reshape(-1, self.values.shape[-1])
