"""HIV with treatment, in any strata: people enter young, age, and mix by each axis."""

from collections.abc import Iterator

from jax import Array

from msmjax import Flow, FlowModel, Intervention, Parameter, ageing, turnover

Values = dict[str, Array]


class Treatment(FlowModel):
    compartments = ("without HIV", "untreated", "treated")
    parameters = {
        "size": Parameter("People in each group at the start", by="group"),
        "partners": Parameter("Partners a year", by="group"),
        "risk": Parameter("Risk per partnership with someone untreated", upper=1),
        "assortativity": Parameter("Share of partners from one's own level", by="axis", upper=1),
        "treatment_rate": Parameter("Yearly rate of starting treatment", by="group"),
        "exit_rate": Parameter("Yearly rate of being replaced by a young newcomer"),
        "turnover_rate": Parameter("Yearly rate of taking an activity level anew"),
        "start_year": Parameter("Year in which 1% live with HIV"),
    }

    def initial_people(self, p: Values) -> Values:
        return {"without HIV": 0.99 * p["size"], "untreated": 0.01 * p["size"]}

    def flows(self, year: Array, people: Values, p: Values, prep: Intervention) -> Iterator[Flow]:
        size, untreated = sum(people.values()), people["untreated"]
        met = self.strata.among_partners(untreated / size, size * p["partners"], p["assortativity"])
        force = p["risk"] * p["partners"] * met * (1 - prep.protection(year))
        yield Flow("infection", "without HIV", "untreated", force * people["without HIV"])
        yield Flow("treatment", "untreated", "treated", p["treatment_rate"] * untreated)
        yield Flow("entry", None, "without HIV", self.strata.at_youngest(p["exit_rate"] * size))
        for name, here in people.items():
            yield Flow("exit", name, None, p["exit_rate"] * here)
        yield from ageing(self.strata, people)
        yield from turnover(self.strata, people, p["turnover_rate"], p["size"])
