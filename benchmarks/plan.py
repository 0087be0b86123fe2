"""How much work each measurement does."""

from dataclasses import dataclass, replace

from benchmarks.problem import Case

VARIANTS = ("assortative", "plausible", "proportionate", "disassortative")
# The slowest first, so that the cores finish together.
STUDIES = ("australia", "australia-format-1", "bangalore")
FIRST_RUNS = ("registry", "two-ages", "by-age", "bangalore", "australia", "own-model", "cities")
RIVALS = ("numpyro", "nutpie", "nutpie-xla", "stan", "summer")


@dataclass(frozen=True)
class Plan:
    device: str = "cpu"
    stan_python: str | None = None
    summer_python: str | None = None
    variants: tuple[str, ...] = VARIANTS
    rival_variants: tuple[str, ...] = ("proportionate",)
    studies: tuple[str, ...] = ("australia", "bangalore")
    rivals: tuple[str, ...] = RIVALS
    first_runs: tuple[str, ...] = FIRST_RUNS
    effective_draws: int = 400
    rival_seconds: float = 300
    rival_accept: float | None = None  # None for the study's own target acceptance rate
    reference_draws: int = 1200  # of msmjax's one chain, which should pass `effective_draws`
    repeats: int = 9
    draws: int = 16_384
    euler_draws: int = 256
    diffrax_draws: int = 2048
    census_draws: int = 2**21
    chain_draws: int | None = None  # None for the study's own
    rejection_draws: int = 1_000_000
    group_counts: tuple[int, ...] = (10, 30)
    origin_counts: tuple[int, ...] = (1, 3, 8)
    most_draws: int = 10_000_000
    device_chains: int = 256
    rows: int = 200
    place_counts: tuple[int, ...] = (10, 40, 100)
    pooling_places: int = 30
    pooling_countries: int = 5
    baseline: str | None = None  # a checkout of another version
    run_options: tuple[str, ...] = ()

    @property
    def cases(self) -> tuple[Case, ...]:
        return tuple(Case("bangalore", variant) for variant in self.variants)

    @property
    def rival_cases(self) -> tuple[Case, ...]:
        variants = dict.fromkeys(STUDIES, ("main",)) | {"bangalore": self.rival_variants}
        return tuple(Case(study, name) for study in self.studies for name in variants[study])

    def quick(self) -> "Plan":
        """Enough to show that everything runs, and too little to quote."""
        return replace(
            self,
            variants=self.variants[:1],
            repeats=1,
            draws=2048,
            euler_draws=32,
            diffrax_draws=512,
            census_draws=2**18,
            chain_draws=50,
            effective_draws=20,
            rival_seconds=min(self.rival_seconds, 20),
            reference_draws=100,
            rejection_draws=20_000,
            group_counts=(4,),
            origin_counts=(1,),
            most_draws=20_000,
            device_chains=32,
            rows=10,
            place_counts=(4,),
            pooling_places=6,
            pooling_countries=1,
            run_options=("--draws", "20", "--chains", "1"),
        )
