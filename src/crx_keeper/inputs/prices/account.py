"""Says which column was read, as what and why, and what had to be assumed."""

from collections.abc import Iterator

from crx_keeper.inputs.prices.evidence import Match, Request, listed
from crx_keeper.inputs.prices.options import ReadOptions
from crx_keeper.inputs.prices.scan import Rows


def account_of(rows: Rows, request: Request, is_inverse: bool, options: ReadOptions) -> str:
    choice = rows.choice
    first, last = choice.columns[0], choice.columns[-1]
    what = {"mid": f"the mid of {first} and {last}", "ratio": f"{first} divided by {last}"}.get(
        choice.how, str(first)
    )
    where = f" in the rows of {rows.label}," if rows.label else ""
    read = f"read {what},{where} with the dates of column {rows.block.date.index + 1}"
    if zones := rows.collector.zones:
        read += f" in {listed(zone.name for zone in zones)}"
    if options.divide_by is not None:
        return read
    held = str(request.pair.inverse if is_inverse else request.pair)
    if options.per != 1:
        held += f" for {options.per:,} units"
    if is_inverse:
        held += ", and inverted it"
    reasons = filter(None, [choice.why, _why_this_pair(rows, request, is_inverse, options)])
    return f"{read}, as {held}: {', and '.join(reasons)}"


def _why_this_pair(rows: Rows, request: Request, is_inverse: bool, options: ReadOptions) -> str:
    match, naming, place = rows.evidence
    named = f"{place} names {naming}"
    if options.quote is not None:
        return f"the quote option says {options.quote}" + (
            f", although {named}" if match == Match.OTHER else ""
        )
    if match == Match.UNNAMED:
        return "the file names no pair"
    if match == Match.BOTH or (match == Match.INVERSE_OR_PER and not is_inverse):
        return f"{named}, at the level of {request.pair.inverse if is_inverse else request.pair}"
    return named if place else ""


def warnings_of(rows: Rows, request: Request) -> Iterator[str]:
    if rows.choice.warning:
        yield rows.choice.warning
    if "CNH" in request.pair and (
        rows.evidence.naming.is_onshore or rows.choice.columns[0].naming.is_onshore
    ):
        yield "it has no CNH, so the onshore CNY is used"
    is_per_dollar = request.pair.base == request.dollar == "USD"
    if rows.evidence.match == Match.CURRENCY and is_per_dollar and not request.is_stated:
        yield (
            f"it does not say what {request.currency} is priced against, and the dollar is assumed: "
            f"set quote to {request.pair} to confirm that, or else set cross"
        )
