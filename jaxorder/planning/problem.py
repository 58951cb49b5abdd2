"""A problem whose products, factories and categories have names, from a table and options."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxorder.checks import as_typed, enforce, on_host
from jaxorder.demand.base import Demand
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.planning import demand as demands
from jaxorder.planning import names, sizes, values
from jaxorder.planning.breaches import breaches
from jaxorder.planning.launches import first_day, launch_periods
from jaxorder.planning.lines import Delivery
from jaxorder.planning.log import Log
from jaxorder.planning.options import LIMITS, OF_REORDERS, Options, flag
from jaxorder.planning.reading import read_products
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.features import ONE_REORDER, conflicts, refuse_conflicts
from jaxorder.problem.limits import Limits
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR
from jaxorder.solvers.method import suits_factors
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.season.solve import solve_season
from jaxorder.solvers.solve import solve
from jaxorder.tables import Assortment
from jaxorder.tables.files.limits import MOST_DEMANDS, MOST_DRAWS, check_size
from jaxorder.tables.files.sources import Source
from jaxorder.tables.periods.times import as_date

SCENARIOS = 4096
_RISK_TAIL, _RISK_WEIGHT = 0.1, 0.5  # where only the other is given


@dataclass(frozen=True)
class NamedProblem:
    """The arguments of `solve`, or with a calendar of `solve_season`, and the names behind them.

    Attributes:
        capacity: One number or [factories], and under a calendar that for each review.
        factories: Those that have a capacity of their own; none if all share one.
        keywords: The solver's limits, promises and settings.
        start: The season's first day, in days since 1970, if it was given.
    """

    assortment: Assortment
    capacity: np.ndarray
    factories: list[str]
    keywords: dict[str, Any]
    calendar: Calendar | None = None
    start: int | None = None

    @property
    def products(self) -> Products:
        return self.assortment.products

    @property
    def demand(self) -> Demand:
        return self.assortment.demand

    @property
    def sampling(self) -> dict[str, Any]:
        """Those of the keywords that `evaluate` and `expected_cost` take too."""
        shared = "scenarios", "method", "information"
        return {name: self.keywords[name] for name in shared if name in self.keywords}

    def with_field(self, name: str, value: Any) -> "NamedProblem":
        """With another value for one field of the products."""
        return replace(self, assortment=names.with_field(self.assortment, name, value))

    def with_demand(self, demand: Demand) -> "NamedProblem":
        return replace(self, assortment=replace(self.assortment, demand=demand))

    def with_keywords(self, **changes: Any) -> "NamedProblem":
        return replace(self, keywords=self.keywords | changes)

    def by_name(self, numbers: Any) -> values.Capacity:
        """Numbers in the shape of the capacity, by review and factory, for a summary."""
        labels = self.factories
        if self.calendar is not None:
            reviews = [f"review {each}" for each in self.calendar.reviews]
            labels = [f"{each} {name}" for each in reviews for name in labels] or reviews
        return names.named_capacity(numbers, labels)

    def by_group(self, numbers: Any) -> dict[str, float]:
        """By name, the numbers of the categories that have a budget."""
        groups, budgets = names.group_names(self.assortment), self.keywords["group_budget"]
        return {groups[at]: float(numbers[at]) for at in np.flatnonzero(np.isfinite(budgets))}

    def terms(self) -> dict[str, Any]:
        """The limits, promises and information that it was given, for a summary."""
        keywords = self.keywords
        found = {name: keywords[name] for name in (*LIMITS, *OF_REORDERS) if name in keywords}
        if self.start is not None:
            found["start"] = str(as_date(self.start))
        if "group_budget" in keywords:
            found["group_budget"] = self.by_group(keywords["group_budget"])
        if "fill_rate" in keywords:
            found["promised_fill_rate"] = keywords["fill_rate"]
        if (risk := keywords.get("risk")) is not None:
            found |= {f"risk_{name}": float(as_typed(each)) for name, each in vars(risk).items()}
        if (cost := keywords.get("capacity_cost")) is not None:
            listed = cost.tolist()
            by_factory = dict(zip(self.factories, listed, strict=True)) if cost.ndim else None
            found["capacity_cost"] = by_factory or listed
        if (share := keywords.get("information")) is not None:
            found["information"] = "by product" if np.ndim(share) else float(share)
        return found

    @property
    def delivery(self) -> Delivery:
        """When the first buy must be there."""
        launch = np.asarray(getattr(self.assortment.process, "launch", 0))
        period = None if self.calendar is None else launch
        return Delivery(period, self.start, self.assortment.period_days)

    def booking_cost(self, booked: Any) -> float:
        """What it costs to book this capacity, which is 0 without a `capacity_cost`."""
        cost = self.keywords.get("capacity_cost")
        return 0.0 if cost is None else float(np.sum(cost * np.where(cost > 0, booked, 0)))

    def in_sizes(self, order: Any, lines: Products | None = None) -> np.ndarray:
        """Each line's part of the products' first orders. `lines` may give them other rules."""
        promised = bool(self.keywords.get("min_total") or self.keywords.get("fill_rate"))
        return sizes.in_sizes(self.assortment, order, promised, lines)

    def solve(self) -> Plan:
        """The best plan in whole units, on the host."""
        products, keywords = self.products.in_whole_units(), dict(self.keywords)
        for name in ("budget", "group_budget", "total_budget"):
            if (given := keywords.get(name)) is not None:
                # In float32 a budget may round up, and the plan could then overspend it.
                held = np.array(given, products.on_hand.dtype)
                lower = np.nextafter(held, np.zeros_like(held))
                keywords[name] = np.where(held.astype(float) > given, lower, held)
        if "min_total" in keywords:
            keywords["min_total"] = np.ceil(keywords["min_total"])
        if keywords.get("capacity_cost") is not None:
            keywords["capacity_cost"] = keywords["capacity_cost"] + np.zeros(self.capacity.shape)
        with names.own_names(self.assortment):
            plan: Plan
            if self.calendar is None:
                plan = solve(products, self.demand, self.capacity, **keywords)
            else:
                process = self.assortment.process
                plan = solve_season(products, process, self.capacity, self.calendar, **keywords)
        plan = jax.device_get(plan)
        check_finite(plan.expected_cost)
        limits = (self.keywords.get(name) for name in LIMITS)
        if broken := breaches(products, np.rint(plan.order), *limits):
            raise InputError(
                f"The numbers are too large to keep {broken[0].rule} exactly. "
                "Set JAX_ENABLE_X64=1 for more precision."
            )
        return plan


def read_problem(
    table: Source,
    capacity: Any,
    options: Options,
    log: Log,
    *,
    held_out: bool = False,
    of_history: Options | None = None,
) -> NamedProblem:
    """Read the table and its demand, and put the options in the solver's terms.

    Args:
        held_out: Whether plans will also be priced on scenarios that were kept aside.
        of_history: The options for reading a history, if it has other columns than the table.
    """
    check_reviews(options)
    given = values.capacities(capacity, None if options.reviews is None else len(options.reviews))
    assortment = read_with_demand(table, options, log, of_history=of_history)
    assortment, units, factories = names.by_factory(assortment, given, "--capacity", log)
    if options.reviews is None:
        share = demands.information(assortment, options.information, log, held_out)
        assortment, keywords = with_rules(assortment, factories, options, log)
        keywords |= {"information": share, **settings(assortment, share, options, log)}
        return NamedProblem(assortment, units[0], factories, keywords, start=first_day(options))
    assortment, calendar = with_calendar(assortment, options, log)
    assortment, keywords = with_rules(assortment, factories, options, log)
    keywords |= options.given("max_steps")
    return NamedProblem(assortment, units, factories, keywords, calendar, first_day(options))


def with_calendar(
    assortment: Assortment, options: Options, log: Log
) -> tuple[Assortment, Calendar]:
    """The assortment with its demand by period, and the calendar of those periods."""
    with names.own_names(assortment):
        assortment = demands.by_period(assortment, options, log)
    launch = launch_periods(assortment, first_day(options), log)
    if launch is not None and launch.any():
        assortment = replace(assortment, process=assortment.process.launched(launch))
        log.note(
            f"The products launch over {launch.max() + 1:g} {assortment.period_name}s, so the "
            f"calendar has {assortment.process.periods}. Reviews are counted on it, from its start."
        )
        _warn_if_unreviewed(assortment, launch, options, log)
    return assortment, calendar_of(assortment, assortment.process.periods, options, log)


def _warn_if_unreviewed(table: Assortment, launch: np.ndarray, options: Options, log: Log) -> None:
    """Reviews that were meant from each launch would leave the late products without any."""
    if (late := launch >= max(options.reviews or [0])).any():
        skus = table.named(late)
        log.warn(f"{skus}: no review follows the launch, so no reorder can follow their sales.")


def read_with_demand(
    table: Source,
    options: Options,
    log: Log,
    largest_alpha: float = 1,
    of_history: Options | None = None,
) -> Assortment:
    """The products, with the demand that the table, a forecast or a history gives them."""
    season = options.reviews is not None
    assortment = read_products(
        table,
        options,
        log,
        season=season,
        launches=season or options.history is not None,
        by_style=options.history is not None or None,
        largest_alpha=largest_alpha,
    )
    if options.history is not None:
        assortment, history = sizes.with_history(assortment, options, of_history or options, log)
        assortment = demands.learned(assortment, history, log)
    elif assortment.sizes and (obstacles := sizes.against_sizes(assortment, options)):
        raise InputError(*obstacles)
    if options.alpha is not None:
        # A history's process is dropped, since only its total is spread.
        assortment = replace(
            assortment, demand=assortment.demand.spread(options.alpha), process=None
        )
        log.note(f"Demand's deviations are multiplied by {options.alpha:g}.")
    return sizes.with_a_curve_for_each(assortment, log)


def with_rules(
    assortment: Assortment, factories: list[str], options: Options, log: Log
) -> tuple[Assortment, dict[str, Any]]:
    """The options' limits and promises, as fields of the products and keywords of the solver."""
    products, keywords = assortment.products, options.given(*LIMITS, *OF_REORDERS, "fill_rate")
    with names.own_names(assortment):
        limits = on_host(Limits.of(options.budget, options.min_total))
        enforce(limits.requirements(on_host(products), len(assortment.skus)))
    if options.reviews is not None and products.maximum_order is not None:
        keywords["maximum_reorder"] = products.maximum_order  # which a supplier sets on any order
    if options.service_level is not None:
        # The option is for the products of which the table promises nothing.
        own = np.zeros(len(assortment.skus))
        own = own if products.service_level is None else np.asarray(products.service_level)
        free = (own == 0) & (products.fixed_order is None or np.isnan(products.fixed_order))
        chance = np.where(free, options.service_level, own)
        assortment = names.with_field(assortment, "service_level", chance)
    if options.group_budget is not None:
        assortment, budgets = names.group_budgets(assortment, options.group_budget, log)
        keywords["group_budget"] = budgets
    if risk := options.given("risk_tail", "risk_weight"):
        if options.risk_tail == 0:
            raise InputError("--risk-tail is 0. Give the share of seasons that are bad, as in 10%.")
        tail, weight = risk.get("risk_tail", _RISK_TAIL), risk.get("risk_weight", _RISK_WEIGHT)
        keywords["risk"] = CVaR(tail, weight)
    if options.capacity_cost is not None:
        keywords["capacity_cost"] = names.booking_costs(options.capacity_cost, factories)
    return assortment, keywords


def settings(
    assortment: Assortment, information: Any, options: Options, log: Log
) -> dict[str, Any]:
    """The keywords that say how to solve, with the method that suits unless one is asked for."""
    count, method, scenarios = len(assortment.skus), options.method, options.scenarios
    if method == "factors" and scenarios is not None:
        raise InputError("--method factors draws no scenarios. Leave out --scenarios.")
    free = method is None and scenarios is None and not conflicts({"factors", *options.in_use})
    if free and suits_factors(assortment.products, assortment.demand):
        method = "factors"
        log.note(
            f"With {count:,} products, capacity is priced on their common factors, and no "
            "scenarios are drawn. To draw them, give --method sampled."
        )
    if scenarios is not None and isinstance(assortment.demand, Scenarios):
        log.note("--scenarios plays no part, since the forecast's own scenarios are used whole.")
    scenarios = SCENARIOS if scenarios is None else scenarios
    if method != "factors" and not isinstance(assortment.demand, Scenarios):
        check_size(count, scenarios, MOST_DRAWS if information is None else MOST_DEMANDS)
    limits = {"tolerance": options.tolerance, "max_steps": options.max_steps}
    return {"method": method or "sampled", "scenarios": scenarios, **limits}


def calendar_of(assortment: Assortment, periods: int, options: Options, log: Log) -> Calendar:
    """The calendar of the options' reviews, with their lead time or else the table's."""
    lead_time: Any = assortment.lead_time if options.lead_time is None else options.lead_time
    if lead_time is None:
        lead_time = 0
        log.note("Reorders are taken to arrive at once. If they do not, give --lead-time.")
    with names.own_names(assortment):
        reviews: Any = options.reviews
        calendar = Calendar(periods, reviews, lead_time, not options.demand_waits)
    if late := [each for each in calendar.reviews if not on_host(calendar).in_time(each).any()]:
        log.warn(f"the order of review {late[0]} would arrive too late to be sold, so it is empty.")
    return calendar


def warn_not_converged(log: Log, options: Options) -> None:
    above = f"the gap is above the tolerance {options.tolerance:g}"
    cause = above if options.reviews is None else "training was still gaining"
    log.warn(f"Not converged: {cause}. Raise --max-steps.")


def check_finite(cost: Any) -> None:
    if not np.isfinite(cost).all():
        raise InputError(
            "The costs are too large to compute. Look for a mistyped price, demand or order, "
            "or count money or units in thousands."
        )


def check_reviews(options: Options) -> None:
    """Refuse the options of a season without reviews, and those of one reorder with them."""
    with names.own_names():
        refuse_conflicts(options.in_use | ({ONE_REORDER} if options.reviews is None else set()))
    if options.reviews is None:
        if own := options.given("lead_time", "curve", "demand_waits"):
            raise InputError(f"{flag(next(iter(own)))} needs --reviews.")
        return
    # Under a curve, alpha spreads the law that is shared out. A season that was spread in any
    # other way could not be saved.
    alpha = ["alpha"] if options.curve is None else []
    if others := options.given("method", "scenarios", "tolerance", *alpha):
        raise InputError(f"{flag(next(iter(others)))} does not go with --reviews.")
