"""Sweeps, and the structural results of Abillama (1993). docs/paper.md maps them to equations."""

from jaxorder.analysis.bounds import Bounds, level_bounds, newsvendor_level, portfolio_bounds
from jaxorder.analysis.conditions import FirstOrderTerms, first_order_terms
from jaxorder.analysis.hot_product import (
    Approximation,
    hot_product_approximation,
    hot_product_limit,
)
from jaxorder.analysis.sensitivity import alpha_slope, capacity_slope, off_season_share
from jaxorder.analysis.variability import critical_alpha, limiting_slope, linear_level, regime

__all__ = [
    "Approximation",
    "Bounds",
    "FirstOrderTerms",
    "alpha_slope",
    "capacity_slope",
    "critical_alpha",
    "first_order_terms",
    "hot_product_approximation",
    "hot_product_limit",
    "level_bounds",
    "limiting_slope",
    "linear_level",
    "newsvendor_level",
    "off_season_share",
    "portfolio_bounds",
    "regime",
]
