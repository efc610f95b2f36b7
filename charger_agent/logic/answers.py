"""What the market's receipts, plans and bills do to a session."""

from collections.abc import Iterable

from charger_agent.logic.checks import check_bill, check_plan
from charger_agent.logic.session import Phase, Session
from protocol.messages import Bill, Plan, Receipt
from protocol.terms import Terms

MAX_DIFFERENCES = 20


def take_receipt(session: Session, receipt: Receipt) -> bool:
    """Return whether the session changed."""
    if session.update is None or session.update.seq != receipt.seq:
        return False
    session.problem, session.unanswered_since = receipt.problem, None
    return True


def take_plan(session: Session, plan: Plan) -> bool:
    """Return whether the session changed."""
    if session.bill is not None or (session.plan and _age(plan) <= _age(session.plan)):
        return False
    _note(session, check_plan(session, plan))
    session.plan = plan
    return True


def take_bill(session: Session | None, bill: Bill, terms: Terms) -> tuple[str, ...]:
    """Return the verdict's differences."""
    if session is None or not session.ended:
        return ("the charger has no finished session of this name",)
    if session.phase is Phase.ENDED:
        _note(session, check_bill(session, bill, terms))
        session.become(Phase.BILLED)
        session.bill, session.unanswered_since = bill, None
    if session.bill != bill:
        return ("the bill is not the one that was first issued",)
    return session.differences


def _note(session: Session, differences: Iterable[str]) -> None:
    distinct = dict.fromkeys((*session.differences, *differences))
    session.differences = tuple(distinct)[:MAX_DIFFERENCES]


def _age(plan: Plan) -> tuple[int, int, int]:
    """A ledger restored from a backup counts `seq` again, but its gates go on."""
    return plan.fixed_through, plan.revision, plan.seq
