"""What became of each action: in the log, in counters, and as a short list for people."""

from collections import Counter, deque

import structlog

from crx_keeper.core.actions import Urgency
from crx_keeper.fleet.dispatcher import Fate, Report

logger = structlog.get_logger()

KEPT = 200


class ActionHistory:
    def __init__(self) -> None:
        self.counts: Counter[tuple[str, Fate]] = Counter()
        self.recent: deque[Report] = deque(maxlen=KEPT)

    def record(self, report: Report) -> None:
        action, fate = report.due.action, report.fate
        self.counts[action.kind, fate] += 1
        if fate is not Fate.SENT:
            self.recent.append(report)
        if fate in (Fate.SENT, Fate.WOULD_SEND):
            # A cascade has a step for each agreement, and its transactions are logged anyway.
            bulk = fate is Fate.SENT and action.urgency is Urgency.CASCADE and "agreement" in action.figures
            log = logger.debug if bulk else logger.info
            log(fate.value, kind=action.kind, reason=action.reason, **action.figures)
