"""Optimal off-season orders for style products that share an in-season capacity.

Names load on first use, so that the command line can answer `--help` without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxorder.analysis.sweeps.sweep import sweep as sweep
    from jaxorder.demand.correlated import Correlated as Correlated
    from jaxorder.demand.laws.bounded import Triangular as Triangular
    from jaxorder.demand.laws.bounded import Uniform as Uniform
    from jaxorder.demand.laws.counts import NegativeBinomial as NegativeBinomial
    from jaxorder.demand.laws.counts import Poisson as Poisson
    from jaxorder.demand.laws.joined import concatenate as concatenate
    from jaxorder.demand.laws.normal import LogNormal as LogNormal
    from jaxorder.demand.laws.normal import Normal as Normal
    from jaxorder.demand.laws.quantiles import Quantiles as Quantiles
    from jaxorder.demand.laws.skewed import Beta as Beta
    from jaxorder.demand.laws.skewed import Gamma as Gamma
    from jaxorder.demand.processes.counts import BetaBinomial as BetaBinomial
    from jaxorder.demand.processes.counts import GammaPoisson as GammaPoisson
    from jaxorder.demand.processes.paths import Paths as Paths
    from jaxorder.demand.processes.revisions import Revisions as Revisions
    from jaxorder.demand.scenarios import Scenarios as Scenarios
    from jaxorder.demand.updates import update_beta_binomial as update_beta_binomial
    from jaxorder.demand.updates import update_gamma_poisson as update_gamma_poisson
    from jaxorder.demand.updates import update_normal as update_normal
    from jaxorder.hardware import tuned_for as tuned_for
    from jaxorder.history.backtest import backtest as backtest
    from jaxorder.history.model import fit as fit
    from jaxorder.model.outcomes import Outcome as Outcome
    from jaxorder.model.outcomes import allocate as allocate
    from jaxorder.model.outcomes import expected_cost as expected_cost
    from jaxorder.planning.entry import load as load
    from jaxorder.planning.entry import plan as plan
    from jaxorder.problem.calendar import Calendar as Calendar
    from jaxorder.problem.products import Products as Products
    from jaxorder.problem.promises import CVaR as CVaR
    from jaxorder.solvers.evaluate import evaluate as evaluate
    from jaxorder.solvers.plan import Plan as Plan
    from jaxorder.solvers.reorders.whole import whole_reorders as whole_reorders
    from jaxorder.solvers.season.result import Season as Season
    from jaxorder.solvers.season.solve import solve_season as solve_season
    from jaxorder.solvers.single import solve_each as solve_each
    from jaxorder.solvers.solve import solve as solve

__version__ = "0.1.0"

_HOMES = {
    "Beta": "demand.laws.skewed",
    "BetaBinomial": "demand.processes.counts",
    "CVaR": "problem.promises",
    "Calendar": "problem.calendar",
    "Correlated": "demand.correlated",
    "Gamma": "demand.laws.skewed",
    "GammaPoisson": "demand.processes.counts",
    "LogNormal": "demand.laws.normal",
    "NegativeBinomial": "demand.laws.counts",
    "Normal": "demand.laws.normal",
    "Outcome": "model.outcomes",
    "Paths": "demand.processes.paths",
    "Plan": "solvers.plan",
    "Poisson": "demand.laws.counts",
    "Products": "problem.products",
    "Quantiles": "demand.laws.quantiles",
    "Revisions": "demand.processes.revisions",
    "Scenarios": "demand.scenarios",
    "Season": "solvers.season.result",
    "Triangular": "demand.laws.bounded",
    "Uniform": "demand.laws.bounded",
    "allocate": "model.outcomes",
    "backtest": "history.backtest",
    "concatenate": "demand.laws.joined",
    "evaluate": "solvers.evaluate",
    "expected_cost": "model.outcomes",
    "fit": "history.model",
    "load": "planning.entry",
    "plan": "planning.entry",
    "solve": "solvers.solve",
    "solve_each": "solvers.single",
    "solve_season": "solvers.season.solve",
    "sweep": "analysis.sweeps.sweep",
    "tuned_for": "hardware",
    "update_beta_binomial": "demand.updates",
    "update_gamma_poisson": "demand.updates",
    "update_normal": "demand.updates",
    "whole_reorders": "solvers.reorders.whole",
}
_MODULES = ("analysis", "planning", "tables")
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"jaxorder.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxorder' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"jaxorder.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
