"""The force of infection: how infectious each stage is, and who partners whom."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from msmjax.mixing.roles import ByGroup, Exposure, total
from msmjax.mixing.status import with_serosorting
from msmjax.models.base import Values, transmitting
from msmjax.models.cascade import compartments as c
from msmjax.models.cascade.compartments import People

#: From the partnerships that each group offers, and whether they are the whole population's.
Mixing = Callable[[ByGroup, bool], Exposure]
ROLES = ("receptive", "insertive")
_STAGE_OF = {
    c.ACUTE: "acute",
    c.BREAKTHROUGH: "acute",
    c.CHRONIC: "chronic",
    c.DIAGNOSED: "chronic",
    c.LATE: "late",
    c.DIAGNOSED_LATE: "late",
    c.UNSUPPRESSED: "unsuppressed",
    c.SUPPRESSED: "suppressed",
}


def partnership_risks(p: Values) -> Values:
    """The risk of a partnership without condoms, by one's own role and the partner's stage."""
    infectiousness = {
        "acute": p["acute_infectiousness"],
        "chronic": jnp.ones(()),
        "late": p["late_infectiousness"],
        "unsuppressed": p["unsuppressed_infectiousness"],
        "suppressed": 1 - p["suppression_efficacy"],
    }
    per_act = dict(
        zip(ROLES, (p["transmission"], p["transmission"] * p["insertive_risk"]), strict=True)
    )
    return {
        f"{role} with {stage}": -jnp.expm1(
            p["acts_per_partner"] * jnp.log1p(-jnp.minimum(per_act[role] * relative, 1 - 1e-9))
        )
        for role in ROLES
        for stage, relative in infectiousness.items()
    }


def force_of_infection(people: People, partners: ByGroup, mixing: Mixing, p: Values) -> ByGroup:
    """Infections a year for each person without HIV or PrEP, who has this many `partners`."""

    def among(pool: People, whole: bool) -> Array:
        size = c.count(pool, pool) + 1e-100
        exposure, exposed = mixing(size * partners, whole), []
        for number, role in enumerate(ROLES):
            risks = {n: pool[n] * p[f"{role} with {s}"] for n, s in _STAGE_OF.items() if n in pool}
            by_step = (
                c.count(risks, step) if step[0] in pool else jnp.zeros_like(size)
                for step in c.STEPS_OF_CARE.values()
            )
            exposed.append(exposure(total(transmitting(p, *by_step)) / size)[number])
        return total(exposed) / size

    force = among(people, whole=True)
    if "cross_status_mixing" in p:
        seen_as_negative = {name: here for name, here in people.items() if name not in c.IN_CARE}
        sorted_force = among(seen_as_negative, whole=False)
        force = with_serosorting(force, sorted_force, p["cross_status_mixing"][0])
    return force * p["risk"] * (1 - p["condom_efficacy"] * p["condom_use"])
