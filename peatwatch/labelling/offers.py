"""The sample sizes that the page offers, with the work that each takes."""

from dataclasses import dataclass, replace

from peatwatch.labelling.session import LabellingSession
from peatwatch.labelling.workflow import WorkflowState
from peatwatch.sampling.permanent import labels_for
from peatwatch.sampling.planning import PRECISION_PERCENT
from peatwatch.sampling.sample import Plan

SECONDS_PER_LABEL = 20
_AFTERNOON_HOURS = 4
_PRECISIONS_PERCENT = (30, 20, 10, 5)


@dataclass(frozen=True)
class Offer:
    """The points that a precision takes, and their labels. A ``percent`` of None is new land."""

    percent: int | None
    plan: Plan
    labels: int
    is_default: bool = False

    @property
    def hours(self) -> float:
        """The likely time of labelling."""
        return self.labels * SECONDS_PER_LABEL / 3600


def sample_offers(session: LabellingSession, state: WorkflowState) -> list[Offer]:
    """Return each precision that takes more points than the last.

    The default is new land alone, or else the usual precision, or a coarser one if that would take
    more than an afternoon.
    """
    drawn = len(state.sample.design.points) if state.sample else 0
    is_change = state.run.years[-1] in state.run.years_after_baseline
    plans: list[tuple[int | None, Plan]] = [(None, state.new_land)] if state.new_land else []
    for percent in _PRECISIONS_PERCENT:
        plan = session.plan(percent)
        if plans and plans[-1][0] and plan.points == plans[-1][1].points:
            plans.pop()  # the same points reach the finer precision
        if plan.points > (plans[-1][1].points if plans else 0):
            plans.append((percent, plan))
    offers = [Offer(p, plan, labels_for(drawn, plan.points, is_change)) for p, plan in plans]
    suitable = [
        offer
        for offer in offers
        if (offer.percent or 0) >= PRECISION_PERCENT and offer.hours <= _AFTERNOON_HOURS
    ]
    chosen = offers[:1] if state.new_land or not suitable else suitable[-1:]
    return [replace(offer, is_default=offer in chosen) for offer in offers]
