"""Splits a plan's money between its members, and leaves the plan as it is."""

from commonwatt.community.settlement.accounts import Settlement, settle_accounts
from commonwatt.community.settlement.pricing import Pricing, price_plan

__all__ = ["Pricing", "Settlement", "price_plan", "settle_accounts"]
