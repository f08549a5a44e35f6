"""A study's answer in words: what is cheapest, what pays back, and who gains."""

from math import inf
from typing import Any

import pandas as pd

from commonwatt.io.report.page import counted, money, number, percent
from commonwatt.io.report.study_names import Names, sentence_case
from commonwatt.io.study_totals import DAYS_A_YEAR, Totals

_MOST_LINES = 8
# With fewer days than this, some season is missing from a yearly figure.
_NEARLY_A_YEAR = 350


def answer(totals: Totals) -> list[str]:
    """The first sentence says what is cheapest."""
    if not totals.days:
        return ["There is no day on which every case has a plan, so no totals can be compared."]
    sentences = [_cheapest(totals), _payback(totals), _who_gains(totals), _who_pays(totals), _emissions(totals)]
    return [sentence for sentence in sentences if sentence]


def best_choice(totals: Totals) -> int:
    return int(totals.peers.index[0])


def choice_name(totals: Totals, choice: Any, keys: list[str] | None = None) -> str:
    return Names(totals.study).choice(totals.values.astype(object).loc[choice].to_dict(), keys or totals.keys)


def _cheapest(totals: Totals) -> str:
    peers, currency, period = totals.peers, totals.currency, f"Over {counted(totals.days, 'day')}"
    best, worst = peers.iloc[0], peers.iloc[-1]
    cost = money(best["total_cost"], currency)
    if best["investment"]:
        cost += f", including {money(best['investment'], currency)} towards the equipment"
    if len(peers) == 1:
        which = f" ({choice_name(totals, best.name)})" * (len(totals.values) > 1)
        return f"{period} the community's cost{which} is {cost}."
    keys = [key for key in totals.keys if key not in totals.choosing]
    if round(margin := worst["total_cost"] - best["total_cost"], 2) == 0:
        return f"{period} every choice costs the same: {cost}."
    return (
        f"{period} the cheapest choice is {choice_name(totals, best.name, keys)}. It costs {cost}. That is "
        f"{money(margin, currency)} less than the dearest choice ({choice_name(totals, worst.name, keys)})."
    )


def _payback(totals: Totals) -> str:
    if not totals.investing:
        return ""
    peers, currency = totals.peers, totals.currency
    best = peers.iloc[0]
    rivals = peers[peers["payback_against"] == best.name]
    if pd.isna(best["payback_years"]) and rivals.empty:
        return ""
    shown = best if rivals.empty else rivals.sort_values("payback_years", kind="stable").iloc[0]
    against = totals.table.loc[int(shown["payback_against"])]
    price, years = money(shown["capital"] - against["capital"], currency), shown["payback_years"]
    saved = money((against["cost"] - shown["cost"]) / shown["years"], currency)
    if rivals.empty:
        sentence = (
            f"Against {choice_name(totals, against.name, totals.investing)}, it costs {price} more to buy and saves "
            f"{saved} a year, so it pays back in {years_text(years)}."
        )
    elif years == inf:
        sentence = "Buying more does not pay: no larger choice lowers the running cost."
    else:
        yearly = money((shown["investment"] - against["investment"]) / shown["years"], currency)
        sentence = (
            f"Buying more does not pay. The nearest is {choice_name(totals, shown.name, totals.investing)}, which "
            f"costs {price} more to buy and saves {saved} a year. {_why_a_loss(totals, years, yearly)}"
        )
    if totals.days < _NEARLY_A_YEAR:
        days = "this one" if totals.days == 1 else f"these {totals.days:,}"
        sentence += f" This assumes that all {DAYS_A_YEAR} days of a year are like {days}."
    return sentence


def _why_a_loss(totals: Totals, years: float, yearly: str) -> str:
    """A payback leaves out interest, so it can be shorter than the lifetime of something that loses money."""
    terms = totals.study.get("investment") or {}
    lives = {
        terms.get(life) or terms["years"]
        for price, life in (("battery_per_kwh", "years"), ("pv_per_kw", "pv_years"))
        if terms.get(price)
    }
    payback = f"That would repay its price in {years_text(years)}"
    if lives and years > max(lives):
        return f"{payback}, but it lasts {'at most ' * (len(lives) > 1)}{max(lives):g}."
    if lives and years <= min(lives) and terms["interest"]:
        return f"{payback}, but interest makes it a loss: at {100 * terms['interest']:g}%, it costs {yearly} a year."
    return f"{payback}, but paying it off within its lifetime costs {yearly} a year."


def years_text(years: float) -> str:
    return "never" if years == inf else f"{number(years, ',.1f')} years"


def _who_gains(totals: Totals) -> str:
    choice, currency = best_choice(totals), totals.currency
    bills = totals.bills(choice)
    if bills.empty or bills["saving"].isna().any() or (bills["method"] == "alone").all():
        return ""
    saving, alone = bills.groupby("building")["saving"].sum().round(2), bills["cost_alone"].sum()
    total = bills["saving"].sum()
    amount = money(abs(total), currency) + (f" ({percent(abs(total) / alone)})" if alone > 0 else "")
    opening = "Together the members" if totals.seeds(choice) == 1 else "In the first of its random draws, the members"
    if not saving.any():
        return f"{opening} pay the same as if each went alone with the same equipment."
    together = (
        f"{opening} pay {amount} {'less' if total > 0 else 'more'} than if each went alone with the same equipment."
    )
    gain, lose = int((saving > 0).sum()), int((saving < 0).sum())
    if gain == len(saving):
        who = f"All {gain:,} gain" if gain > 1 else "The one member gains"
    else:
        who = f"Of {len(saving):,}, {gain:,} gain{'s' * (gain == 1)} and {lose or 'none'} lose{'s' * (lose <= 1)}"
    least, most = (
        f"{money(saving.iloc[k], currency)} ({saving.index[int(k)]})" for k in (saving.argmin(), saving.argmax())
    )
    return f"{together} {who}; savings range from {least} to {most}."


def _who_pays(totals: Totals) -> str:
    """What is cheapest for all can be a loss for its owner, which the savings against going alone do not show."""
    choice = best_choice(totals)
    if pd.isna(against := totals.peers.iloc[0]["payback_against"]) or totals.seeds(choice) > 1:
        return ""
    bills = [totals.bills(each) for each in (choice, int(against))]
    if any(own.empty for own in bills):
        return ""
    after, before = ((own["cost"] + own["investment"]).groupby(own["building"]).sum(skipna=False) for own in bills)
    if (loss := (after - before).round(2)).isna().any():
        return ""
    opening = "If each member pays for its own equipment, the purchase leaves"
    if not (losers := int((loss > 0).sum())):
        return f"{opening} nobody worse off."
    name, most = loss.idxmax(), money(loss.max(), totals.currency)
    who = f"{name} {most} worse off" if losers == 1 else f"{losers:,} members worse off, by up to {most} ({name})"
    return f"{opening} {who}, though the community as a whole gains."


def caveats(totals: Totals) -> list[str]:
    """For an answer that is read without the report's warnings."""
    said = ["The study is not finished, so this may change."] * (not totals.study.get("finished", True))
    if totals.days and (lacking := len(totals.values) - len(totals.table)):
        said.append(f"Not compared, for lack of some days: {lacking:,} of the {len(totals.values):,} cases.")
    return said


def _emissions(totals: Totals) -> str:
    peers = totals.peers
    if "co2_kg" not in peers or peers["co2_kg"].isna().any():
        return ""
    best, cleanest = peers.iloc[0], peers.sort_values("co2_kg", kind="stable").iloc[0]
    sentence = f"The power drawn from the grid emits {number(best['co2_kg'], ',.0f')} kg of CO2."
    if round(best["co2_kg"]) > round(cleanest["co2_kg"]):
        sentence += f" The least is {number(cleanest['co2_kg'], ',.0f')} kg, with {choice_name(totals, cleanest.name)}."
    return sentence


def by_other_key(totals: Totals) -> list[str]:
    """With several keys: for each value of the others, the best value of the one that buys things, or of the first."""
    free = [key for key in totals.keys if key not in totals.choosing]
    main = totals.investing or free[:1]
    others = [key for key in totals.keys if key not in main]
    if not main or not others or not totals.days:
        return []
    groups = totals.table.sort_index().groupby(others, dropna=False, sort=False)
    lines = []
    for _, rows in list(groups)[:_MOST_LINES]:
        best = rows.sort_values("total_cost", kind="stable").iloc[0]
        line = (
            f"{sentence_case(choice_name(totals, best.name, others))}: the cheapest is "
            f"{choice_name(totals, best.name, main)}, at {money(best['total_cost'], totals.currency)}"
        )
        lines.append(
            line + ("." if pd.isna(years := best["payback_years"]) else f"; it pays back in {years_text(years)}.")
        )
    return lines + [f"The table of cases has the other {groups.ngroups - _MOST_LINES:,}."] * (
        groups.ngroups > _MOST_LINES
    )
