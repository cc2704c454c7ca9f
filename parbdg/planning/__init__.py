"""What a case will need, predicted without solving it, and whether the machine has that."""

from parbdg.planning.limits import check_fits, check_results_fit, disk_shortages, memory_shortages
from parbdg.planning.plan import Plan, make_plan, usable_ranks

__all__ = [
    "Plan",
    "check_fits",
    "check_results_fit",
    "disk_shortages",
    "make_plan",
    "memory_shortages",
    "usable_ranks",
]
