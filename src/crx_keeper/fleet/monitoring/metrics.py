"""Prometheus metrics, read from the fleet at each scrape. Each carries the venue as a label."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from crx_keeper.chain.rpc.failover import Failover
from crx_keeper.chain.tx.tickets import Status
from crx_keeper.core.actions import LANES, Action, Notice, subject_of
from crx_keeper.core.text import printable
from crx_keeper.core.units import HOUR
from crx_keeper.fleet.config.schema import Config
from crx_keeper.fleet.dispatch.dispatcher import ActionReport, ActionStatus
from crx_keeper.fleet.duties import expected_agents
from crx_keeper.fleet.fleet import Fleet
from crx_keeper.fleet.monitoring import health
from crx_keeper.fleet.monitoring.webhook_metrics import webhook_metrics
from crx_keeper.fleet.reporting.metric_families import MAX_SUBJECTS, PREFIX, counter, gauge

ETHER = 10**18
_NAMED_AFTER_SECONDS = 45
"""An action that has been due this long is named. Naming each would make a series for every party."""
_MAX_SUBJECT_LENGTH = 100


def registry_of(fleet: Fleet) -> CollectorRegistry:
    """Return a registry of the process's, the fleet's and the venue's metrics."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    latency = Histogram(
        PREFIX + "action_latency_seconds",
        "The time from when an action was first due until its block was indexed.",
        ["lane"],
        buckets=(0.25, 0.5, 1, 2, 5, 10, 30, 60, 300),
        registry=None,
    )
    registry.register(_VenueLabels(fleet.config, _FleetCollector(fleet), latency))
    by_lane = {lane: latency.labels(lane) for lane in LANES}

    def observe(report: ActionReport) -> None:
        if report.status is ActionStatus.LANDED:
            by_lane[report.pending.action.urgency.lane].observe(report.at - report.pending.since)

    fleet.dispatcher.listeners.append(observe)
    return registry


class _VenueLabels(Collector):
    """Adds the venue to every sample of other collectors, and a party's name beside its address."""

    def __init__(self, config: Config, *collectors: Collector) -> None:
        self._collectors = collectors
        # The name is no part of the identity: two venues may share one, and one venue may change its own.
        self._labels = {"venue": f"{config.chain.id}:{config.venue.address.lower()}"}
        if config.venue.name:
            self._labels["venue_name"] = config.venue.name
        # An address is public. Whose it is shows only if the console would show it to anyone.
        self._names = config.names if config.fleet.console and not config.fleet.token else {}

    def collect(self) -> Iterable[Metric]:
        for collector in self._collectors:
            for family in collector.collect():
                family.samples = [
                    sample._replace(labels=self._labelled(sample.labels)) for sample in family.samples
                ]
                yield family

    def _labelled(self, labels: dict[str, str]) -> dict[str, str]:
        name = self._names.get(labels.get("subject", ""))
        return labels | self._labels | ({"subject_name": _one_line(name)} if name else {})


def _one_line(text: str) -> str:
    return printable(text[:_MAX_SUBJECT_LENGTH], " ")


class _FleetCollector(Collector):
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._version = version("crx-keeper")

    def collect(self) -> Iterable[Metric]:
        fleet = self._fleet
        mode = "live" if fleet.dependencies.signer else "dry_run"
        signer = fleet.dependencies.signer
        info = {(self._version, mode, signer.address if signer else ""): 1}
        yield gauge("info", "The release, the mode and the account.", info, "version mode account")
        yield gauge("ready", "1 while /readyz passes.", not health.readiness_failures(fleet))
        if fleet.dependencies.signer:
            yield from _leader_metrics(fleet)
        yield from _action_metrics(fleet)
        yield from _notice_metrics(health.notices(fleet))
        yield from _history_metrics(fleet)
        yield from _agent_metrics(fleet)
        yield from _chain_metrics(fleet)
        yield from _hermes_metrics(fleet)
        yield from _sender_metrics(fleet)
        if fleet.webhooks:
            yield from webhook_metrics(fleet.webhooks.couriers.values(), fleet.clock.now())
        view = fleet.runner.view()
        if view is not None:
            yield from fleet.venue.metrics(view)


def _leader_metrics(fleet: Fleet) -> Iterator[Metric]:
    shard = fleet.shards.index(fleet.account()) if fleet.shards else 0
    runs_all_agents = len(fleet.runner.agents) == len(fleet.venue.agents)
    agents = "all" if runs_all_agents else ",".join(fleet.runner.agents)
    is_leader = {(str(shard), agents): fleet.sender is not None}
    yield gauge("leader", "1 while this process is the one that sends.", is_leader, "shard agents")
    yield gauge("shards", "The number of shards that this process knows of.", len(fleet.shards) or 1)
    # Every process lists every duty, because one that never started cannot list its own.
    venue = fleet.venue
    duties = {
        (str(number), agent): False
        for number in range(len(fleet.shards) or 1)
        for agent in expected_agents(fleet.config, venue, venue.agents, venue.agents_needed(), number)
    }
    if fleet.sender is not None:
        duties |= {(str(shard), agent): True for agent in fleet.runner.agents}
    text = "Each agent that some process must run: 1 if this one sends for it."
    yield gauge("duty", text, duties, "shard agent")


def _hermes_metrics(fleet: Fleet) -> Iterator[Metric]:
    streams = {str(number): stream for number, stream in enumerate(fleet.streams, 1)}
    frames = {number: stream.frames for number, stream in streams.items()}
    yield counter("hermes_frames", "Frames from each Hermes endpoint, numbered from 1.", frames, "endpoint")
    opened = {number: stream.connections for number, stream in streams.items()}
    yield counter("hermes_streams", "Streams opened to each Hermes endpoint.", opened, "endpoint")
    ages = {number: fleet.clock.now() - stream.newest for number, stream in streams.items() if stream.newest}
    yield gauge("hermes_age_seconds", "The age of the newest price from each endpoint.", ages, "endpoint")
    checks = {str(number): check for number, check in enumerate(fleet.sources.checks, 1)}
    rejected = {number: check.rejection is not None for number, check in checks.items()}
    yield gauge(
        "hermes_rejected", "1 while Pyth's contract rejects an endpoint's updates.", rejected, "endpoint"
    )
    set_aside = {
        number: check.times_set_aside + fleet.fixings.rejections[check.origin]
        for number, check in checks.items()
    }
    yield counter(
        "hermes_set_aside",
        "Times that an endpoint, or a fixing from it, was set aside.",
        set_aside,
        "endpoint",
    )


def _action_metrics(fleet: Fleet) -> Iterator[Metric]:
    now = fleet.clock.now()
    ages = dict.fromkeys(LANES, 0.0)
    counts = dict.fromkeys(LANES, 0)
    oldest: dict[str, Action] = {}
    for pending in fleet.queue.all_pending():
        lane = pending.action.urgency.lane
        if now - pending.since > ages[lane]:
            ages[lane] = now - pending.since
            oldest[lane] = pending.action
        counts[lane] += 1
    yield gauge(
        "oldest_due_seconds", "The age of the oldest action that is due and has not landed.", ages, "lane"
    )
    late = {
        (lane, action.kind, subject_of(action)): 1
        for lane, action in oldest.items()
        if ages[lane] > _NAMED_AFTER_SECONDS
    }
    yield gauge("oldest_due_info", "The oldest action, once it is late.", late, "lane kind subject")
    backlog = fleet.dispatcher.backlog_seconds()
    yield gauge(
        "gas_backlog_seconds", "The gas of the actions that are due, in seconds of gas.", backlog, "lane"
    )
    yield gauge("actions_due", "Actions that are due and have not landed.", counts, "lane")
    statuses = {(kind, status.value): count for (kind, status), count in fleet.action_log.counts.items()}
    yield counter("actions", "Actions, by kind and by what happened to them.", statuses, "kind fate")


def _notice_metrics(notices: Iterable[Notice]) -> Iterator[Metric]:
    groups: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for notice in notices:
        groups[notice.code, "page" if notice.page else "info"][_one_line(notice.subject)] += 1
    totals = {group: subjects.total() for group, subjects in groups.items()}
    yield gauge("notices", "Current problems that the fleet cannot fix by itself.", totals, "code level")
    named: Counter[tuple[str, ...]] = Counter()
    for group, subjects in groups.items():
        for rank, subject in enumerate(sorted(subjects)):
            named[*group, subject if rank < MAX_SUBJECTS else "others"] += subjects[subject]
    yield gauge("notice_subjects", "The same, by what each is about.", dict(named), "code level subject")


def _history_metrics(fleet: Fleet) -> Iterator[Metric]:
    buffer = fleet.recorder.buffer
    yield gauge("history_unsaved", "Records of the history that wait in memory.", len(buffer.records))
    yield counter("history_written", "Records of the history that were stored or updated.", buffer.written)
    yield counter("history_dropped", "Records of the history that were lost.", buffer.dropped)
    yield counter(
        "history_errors", "Failures to store, confirm or prune the history.", fleet.recorder.error_count
    )


def _agent_metrics(fleet: Fleet) -> Iterator[Metric]:
    agents = fleet.runner.agents
    last_passes = {name: state.last_good_pass or 0 for name, state in agents.items()}
    yield gauge(
        "agent_last_good_pass_timestamp_seconds",
        "When each agent last planned without error.",
        last_passes,
        "agent",
    )
    passes = {(name, "ok"): state.passes for name, state in agents.items()}
    passes |= {(name, "failed"): state.failures for name, state in agents.items()}
    yield counter("agent_passes", "Passes of each agent.", passes, "agent result")
    yield counter("task_restarts", "Tasks that failed and were restarted.", fleet.supervisor.restarts.total())


def _chain_metrics(fleet: Fleet) -> Iterator[Metric]:
    indexer = fleet.indexer
    head = indexer.head
    yield gauge("indexed_block", "The last block indexed.", head.number if head else None)
    lag = max(0, fleet.clock.now() - head.timestamp) if head else None
    yield gauge("indexer_lag_seconds", "The age of the last block indexed.", lag)
    yield gauge("chain_halted", "1 while the last block is older than chain.stall_seconds.", fleet.is_halted)
    yield gauge("base_fee_wei", "The base fee of the last block indexed.", head.base_fee if head else None)
    yield counter("logs_indexed", "The venue's logs that were applied.", indexer.logs_applied)
    corrections = {"reorg": indexer.reorgs, "rebuild": indexer.rebuilds, "repair": fleet.reconciler.repairs}
    yield counter("state_corrections", "Rollbacks and repairs of the indexed state.", corrections, "kind")
    pages = fleet.reconciler.pages_checked
    yield counter("audited_pages", "Pages of the contract's views compared with the indexed state.", pages)
    if fleet.failover:
        yield from _node_metrics(fleet.failover)


def _node_metrics(failover: Failover) -> Iterator[Metric]:
    usable = {str(number): not failover.fault_of(node) for number, node in enumerate(failover.endpoints, 1)}
    yield gauge("node_usable", "1 for each healthy node, numbered from 1 as in chain.urls.", usable, "node")
    requests = {(str(number), result): count for (number, result), count in failover.requests.items()}
    yield counter("node_requests", "JSON-RPC requests to each node.", requests, "node result")
    steps = {(str(number), str(step)): count for (number, step), count in failover.steps.items()}
    yield counter("node_workarounds", "Steps taken to go on after a node failed.", steps, "node step")


def _sender_metrics(fleet: Fleet) -> Iterator[Metric]:
    balance = fleet.gas_balance.balance_wei if fleet.gas_balance else None
    yield gauge("balance_ether", "The account's ether balance.", None if balance is None else balance / ETHER)
    sender = fleet.sender
    if sender is None:
        return
    outcomes = {status.value: sender.outcomes[status] for status in Status}
    yield counter("transactions", "Transactions, by outcome.", outcomes, "outcome")
    yield counter("fee_bumps", "Transactions replaced at a higher fee.", sender.replacements)
    yield gauge("transactions_in_flight", "Transactions signed and not yet mined.", len(sender.in_flight))
    yield counter("fees_ether", "Transaction fees paid.", sender.spent_wei / ETHER)
    yield counter("pyth_fees_ether", "Fees paid to Pyth for price updates.", sender.pyth_fees_wei / ETHER)
    yield counter("signer_failures", "Signatures that the signer failed to make.", sender.signer_failures)
    yield counter(
        "failed_lookups",
        "The sender's requests that no node answered.",
        dict(sender.failed_lookups),
        "lookup",
    )
    steps = dict(sender.remedies + fleet.dispatcher.workarounds)
    yield counter(
        "send_workarounds", "Steps taken to get a transaction or a batch past a node.", steps, "step"
    )
    hourly = sender.spent_last_hour_wei
    runway = None
    if balance is not None:
        runway = HOUR * balance / hourly if hourly else float("inf")
    yield gauge("gas_runway_seconds", "How long the ether will last, at the past hour's spending.", runway)
