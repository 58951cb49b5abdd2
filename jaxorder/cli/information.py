"""How much is known at the reorder, from the flag or the table. Importing this loads JAX."""

import dataclasses

import numpy as np

from jaxorder.cli.console import say
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.tables import Assortment
from jaxorder.tables.files.headers import quoted


def with_information(
    assortment: Assortment, flag: float | None, held_out: bool = False
) -> Assortment:
    """The assortment with the information to plan for, which is None if all is known."""
    share, notes = assortment.information, assortment.notes
    source = f"the column {quoted([assortment.headers.get('information', '')])}"
    if flag is not None:
        if not 0 <= flag <= 1:
            raise InputError(
                f"--information {flag:g} is not from 0 to 1. "
                "Give the share of demand's variance that is known at the reorder."
            )
        if share is not None:
            notes = [*notes, f"--information {flag:g} replaces {source}."]
            say(notes[-1])
        share, source = np.array(flag), "--information"
    if share is None or (share == 1).all():
        return dataclasses.replace(assortment, information=None, notes=notes)
    if held_out or isinstance(assortment.demand, Scenarios):
        whose, remedy = (
            ("--held-out", "Leave out --held-out")
            if held_out
            else ("the forecast", "Forecast with a distribution or quantiles")
        )
        raise InputError(
            f"With {source} below 1, reorders follow an early signal. The scenarios of {whose} "
            f"hold only final demand, and no such signal. {remedy}, or give --information 1."
        )
    if not np.ptp(share):
        share = np.array(share.flat[0])
    elif isinstance(assortment.demand, Correlated):
        raise InputError(
            f"The values in {source} differ, which would change the --correlation of demand. "
            "Give one number with --information, or leave out --correlation."
        )
    return dataclasses.replace(assortment, information=share, notes=notes)
