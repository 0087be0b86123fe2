"""Differentiable HIV transmission models, calibrated with NUTS."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from msmjax._environment import configure as _configure
from msmjax._moved import keep_earlier_imports as _keep_earlier_imports

__version__ = "0.15.0"

_configure()
_keep_earlier_imports()

# Loaded on first use, because JAX takes seconds to import and `msmjax --help` must not wait.
_HOMES = {
    "msmjax.errors": ["InputError"],
    "msmjax.analysis.allocation.coverage_tables": ["Allocation"],
    "msmjax.analysis.allocation.programmes": ["BudgetSplit"],
    "msmjax.analysis.prior_predictive": ["Check"],
    "msmjax.modelling.base": ["Intervention", "Model", "Output", "Parameter", "with_total"],
    "msmjax.modelling.flow_model": ["FlowModel"],
    "msmjax.modelling.flows": ["Flow", "ageing", "net_flows", "turnover"],
    "msmjax.modelling.strata": ["Strata"],
    "msmjax.study.definition": ["Study"],
    "msmjax.study.loading": ["load_study"],
    "msmjax.drafting.init": ["init"],
    "msmjax.data.survey.tidy": ["read_survey"],
    "msmjax.study.upgrading": ["Upgrade", "upgrade"],
    "msmjax.runs.run": ["Run", "load_run"],
    "msmjax.report.figures.catalogue": ["plot"],
    "msmjax.api.runs": ["check", "from_draws", "run", "write_report"],
    "msmjax.api.simulation": ["simulate", "solve_for", "sweep"],
    "msmjax.api.model_function": ["model_function"],
    "msmjax.api.numpyro_model": ["numpyro_model"],
    "msmjax.api.model_comparison": ["compare_variants"],
    "msmjax.api.partner_survey": ["partner_survey"],
    "msmjax.api.sensitivity": ["sensitivity"],
    "msmjax.api.allocation": ["allocate"],
    "msmjax.api.attribution": ["attribute"],
    "msmjax.api.backtest": ["backtest"],
    "msmjax.api.scenarios": ["ScenarioResults", "project"],
    "msmjax.study.making": ["make_study"],
    "msmjax.models.cascade.model": ["Cascade"],
    "msmjax.models.staged": ["StagedModel"],
    "msmjax.models.simple": ["SimpleModel"],
    "msmjax.models.hidden": ["HiddenModel"],
    "msmjax.models.serosorting": ["SerosortingModel"],
    "msmjax.models.treatment": ["TreatmentModel"],
    "msmjax.api.ode": ["Ode", "ode"],
}

if TYPE_CHECKING:
    from msmjax.analysis.allocation.coverage_tables import Allocation
    from msmjax.analysis.allocation.programmes import BudgetSplit
    from msmjax.analysis.prior_predictive import Check
    from msmjax.api.allocation import allocate
    from msmjax.api.attribution import attribute
    from msmjax.api.backtest import backtest
    from msmjax.api.model_comparison import compare_variants
    from msmjax.api.model_function import model_function
    from msmjax.api.numpyro_model import numpyro_model
    from msmjax.api.ode import Ode, ode
    from msmjax.api.partner_survey import partner_survey
    from msmjax.api.runs import check, from_draws, run, write_report
    from msmjax.api.scenarios import ScenarioResults, project
    from msmjax.api.sensitivity import sensitivity
    from msmjax.api.simulation import simulate, solve_for, sweep
    from msmjax.data.survey.tidy import read_survey
    from msmjax.drafting.init import init
    from msmjax.errors import InputError
    from msmjax.modelling.base import Intervention, Model, Output, Parameter, with_total
    from msmjax.modelling.flow_model import FlowModel
    from msmjax.modelling.flows import Flow, ageing, net_flows, turnover
    from msmjax.modelling.strata import Strata
    from msmjax.models.cascade.model import Cascade
    from msmjax.models.hidden import HiddenModel
    from msmjax.models.serosorting import SerosortingModel
    from msmjax.models.simple import SimpleModel
    from msmjax.models.staged import StagedModel
    from msmjax.models.treatment import TreatmentModel
    from msmjax.report.figures.catalogue import plot
    from msmjax.runs.run import Run, load_run
    from msmjax.study.definition import Study
    from msmjax.study.loading import load_study
    from msmjax.study.making import make_study
    from msmjax.study.upgrading import Upgrade, upgrade

__all__ = [
    "Allocation",
    "BudgetSplit",
    "Cascade",
    "Check",
    "Flow",
    "FlowModel",
    "HiddenModel",
    "InputError",
    "Intervention",
    "Model",
    "Ode",
    "Output",
    "Parameter",
    "Run",
    "ScenarioResults",
    "SerosortingModel",
    "SimpleModel",
    "StagedModel",
    "Strata",
    "Study",
    "TreatmentModel",
    "Upgrade",
    "ageing",
    "allocate",
    "attribute",
    "backtest",
    "check",
    "compare_variants",
    "from_draws",
    "init",
    "load_run",
    "load_study",
    "make_study",
    "model_function",
    "net_flows",
    "numpyro_model",
    "ode",
    "partner_survey",
    "plot",
    "project",
    "read_survey",
    "run",
    "sensitivity",
    "simulate",
    "solve_for",
    "sweep",
    "turnover",
    "upgrade",
    "with_total",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "mixing":
        return import_module("msmjax.mixing")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'msmjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "mixing", "__version__"]
