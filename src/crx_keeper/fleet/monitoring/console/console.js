// The console: polls /api/status and draws its panels.
// Everything from the keeper enters the page as text, through `h`. Nothing here writes HTML.

const MINUTE = 60;
const HOUR = 3600;
const DAY = 86400;
const HOUR_MS = 1000 * HOUR;
const DAY_MS = 1000 * DAY;
const POLL_MS = 1000;
const TIMEOUT_MS = 5000;
// The span of the sessions panel. fx/overview.py has the same two numbers.
const HOURS_BEFORE = 12;
const HOURS_AFTER = 60;
// A day's label needs room to its right, so none starts past this share of the axis.
const LAST_LABEL_SHARE = 0.9;
// A full cover bar stands for this multiple of the required margin.
const COVER_BAR_SCALE = 1.25;
const CHAINS = { 1: "Ethereum", 10: "OP Mainnet", 8453: "Base", 31337: "Local chain", 42161: "Arbitrum One", 84532: "Base Sepolia" };
// An action's figures that its "On" column shows, and those that are in dollars.
const SUBJECT_FIGURES = ["party", "agreement", "feed", "pair", "token", "market"];
const DOLLAR_FIGURES = ["cover", "required", "owed", "general", "gains", "equity", "maintenance", "shortfall"];

// The configured name of each address seen so far.
let names = {};

// Elements

const $ = (selector) => document.querySelector(selector);

function h(tag, classes, ...children) {
  const node = Object.assign(document.createElement(tag), { className: classes });
  node.append(...children.flat().filter((child) => child !== null && child !== undefined));
  return node;
}

// Replaces the target's children only if they changed, so that focus and selected text survive a poll.
function fill(target, ...nodes) {
  const next = target.cloneNode();
  next.append(...nodes.flat());
  if (!target.isEqualNode(next)) target.replaceChildren(...next.childNodes);
}

// Formatting

const words = (text) => String(text).replaceAll("_", " ");
const shortAddress = (address) => `${address.slice(0, 6)}…${address.slice(-4)}`;
const withNames = (text) => String(text).replace(/0x[0-9a-f]{40}\b/g, (address) => names[address] ?? shortAddress(address));
const localised = (value, options) => Number(value).toLocaleString("en-US", { signDisplay: "negative", ...options });
const integer = (value) => localised(Math.round(Number(value)));
const compactDollars = (amount) => `$${localised(amount, { notation: "compact", maximumFractionDigits: 1 })}`;
const exactDollars = (amount) => `$${localised(amount, { maximumFractionDigits: Math.abs(amount) < 100 ? 2 : 0 })}`;
const signedDollars = (amount) => localised(amount, { notation: "compact", maximumFractionDigits: 2, signDisplay: "exceptZero" });
const dayAndTime = (instant) => instant.replace("T", " ").slice(5, 19);
const price = (text) => (text ? localised(text, { minimumSignificantDigits: 6, maximumSignificantDigits: 6 }) : "–");

function duration(seconds) {
  const twoDigits = (value) => String(Math.floor(value)).padStart(2, "0");
  if (seconds >= DAY) return `${Math.floor(seconds / DAY)}d ${twoDigits((seconds % DAY) / HOUR)}h`;
  if (seconds >= HOUR) return `${Math.floor(seconds / HOUR)}h ${twoDigits((seconds % HOUR) / MINUTE)}m`;
  return `${twoDigits(seconds / MINUTE)}:${twoDigits(seconds % MINUTE)}`;
}

// Widgets. A tone is a class that console.css gives a colour.

const pill = (text, tone = text) => h("span", `pill ${tone}`, words(text));

// A button that opens the explanation of a party, an agreement or a market.
function link(subject) {
  if (subject === undefined || subject === null) return "";
  const exact = typeof subject === "number" ? `#${subject}` : subject;
  const button = h("button", "", withNames(exact));
  button.dataset.subject = exact;
  button.title = subject;
  return button;
}

// Positions a node in its parent. `from` and `to` are shares of the parent's width.
function positioned(node, from, to) {
  const percent = (share) => Math.min(100, Math.max(0, 100 * share));
  node.style.left = `${percent(from)}%`;
  if (to !== undefined) node.style.width = `${percent(to) - percent(from)}%`;
  return node;
}

// A bar with each [from, to] range filled, and an optional tick.
function bar(tone, ranges, tick) {
  const fills = ranges.map(([from, to]) => positioned(h("i", ""), from, to));
  return h("div", `bar ${tone}`, fills, tick === undefined ? null : positioned(h("u", ""), tick));
}

// `cell` returns the column's content for a row.
const column = (title, cell, classes = "") => ({ title, cell, classes });

const dollarColumn = (title, key, classes = "") =>
  column(title, (row) => (row[key] === undefined ? "" : integer(row[key])), `number ${classes}`);

function table(rows, columns, emptyText = "") {
  if (!rows.length) return h("span", "dim", emptyText);
  const head = h("tr", "", columns.map(({ title, classes }) => h("th", classes, title)));
  const cellOf = (row, { title, cell, classes }) => {
    const node = h("td", classes, cell(row));
    node.dataset.title = title; // A phone shows a card for each row, with these titles.
    return node;
  };
  const body = rows.map((row) => h("tr", "", columns.map((each) => cellOf(row, each))));
  return h("table", "", columns.some(({ title }) => title) ? head : null, body);
}

// A table that is too wide for a phone, where each row becomes a card.
const cards = (...args) => {
  const node = table(...args);
  node.classList.add("cards");
  return node;
};

// Cells

function coverBar(row) {
  const share = (amount) => amount / row.required / COVER_BAR_SCALE;
  return bar(row.rung, [[0, share(row.cover)]], row.floor && share(row.floor));
}

function moveToTip(row) {
  if (!row.tips_at) return "";
  if (!row.move_bps) return "now";
  return `${row.move_bps > 0 ? "+" : ""}${(row.move_bps / 100).toFixed(2)}%`;
}

function priceState(row, status) {
  if (status.outage) return pill(row.age_seconds === null ? "no chain" : `${row.age_seconds} s · no chain`, "page");
  if (row.out) return pill("out", "page");
  if (row.hold) return pill(row.hold, "held");
  return row.open ? pill(`${row.age_seconds} s`, "healthy") : pill("closed");
}

const headStart = (row) => (row.head_start_seconds ? pill(`head start ${duration(row.head_start_seconds)}`, "window") : "");

const netPositions = (row) =>
  Object.entries(row.net).map(([symbol, net]) => h("span", "", h("span", "dim", symbol, " "), signedDollars(net)));

function actionSubject({ figures }) {
  return SUBJECT_FIGURES.filter((name) => name in figures).flatMap((name) => [link(figures[name]), " "]);
}

function actionAmounts({ figures }) {
  const shown = (name, value) => {
    if (DOLLAR_FIGURES.includes(name)) return exactDollars(value);
    return name === "price" ? price(value) : withNames(value);
  };
  return Object.entries(figures)
    .filter(([name, value]) => !SUBJECT_FIGURES.includes(name) && !(name === "agreements" && value === 1))
    .map(([name, value]) => h("span", "", h("span", "dim", words(name), " "), shown(name, value)));
}

// Panels

const PARTY_COLUMN = column("Party", (row) => link(row.party));
const RISK_COLUMN = column("Risk", (row) => pill(row.rung));
const ACTION_COLUMNS = [
  column("UTC", (row) => dayAndTime(row.time), "dim"),
  column("Action", (row) => words(row.kind)),
  column("On", actionSubject),
  column("Status", (row) => Object.assign(pill(row.fate), { title: row.tx ?? "" })),
  column("Amounts", actionAmounts, "pairs"),
  column("Why", (row) => withNames(row.fate === "failed" ? row.detail : row.reason), "prose"),
];

function sessionsPanel(rows, status) {
  const hours = HOURS_BEFORE + HOURS_AFTER;
  const start = Date.parse(status.time) - HOURS_BEFORE * HOUR_MS;
  const share = (time) => (time - start) / (hours * HOUR_MS);
  const weekday = (time) => new Date(time).toUTCString().slice(0, 3);
  const dayLabels = [1, 2, 3]
    .map((day) => (Math.floor(start / DAY_MS) + day) * DAY_MS)
    .filter((midnight) => share(midnight) < LAST_LABEL_SHARE)
    .map((midnight) => positioned(h("span", "", weekday(midnight)), share(midnight)));
  const openRanges = (row) => row.open.map((session) => session.map((time) => share(Date.parse(time))));
  const timeline = (row) => (row.open ? bar("", openRanges(row), HOURS_BEFORE / hours) : h("div", "axis", dayLabels));
  const axisRow = {};
  return table([axisRow, ...rows], [column("", (row) => row.symbol), column("", timeline, "wide")]);
}

// Each key is both a section's id in index.html and a key of /api/status.
const PANELS = {
  nearest: (rows) => cards(rows, [
    PARTY_COLUMN,
    RISK_COLUMN,
    column("", coverBar, "extra"),
    dollarColumn("Cover", "cover"),
    dollarColumn("Required", "required"),
    dollarColumn("Free", "free"),
    column("Next", (row) => words(row.next)),
    column("Tips at", (row) => (row.tips_at ? [h("span", "dim", link(row.symbol), " "), price(row.tips_at)] : "–"), "number"),
    column("Move", moveToTip, "number"),
  ], "No one has a position."),
  actions: (rows) => cards(rows, ACTION_COLUMNS, "No actions yet."),
  cascades: (rows) => table(rows, [
    column("", (row) => link(row.party)),
    column("", (row) => pill(row.phase, "frozen")),
    column("", (row) => bar("frozen", [[0, row.done / row.total]]), "wide"),
    column("", (row) => `${row.done}/${row.total}`, "number"),
    column("", (row) => (row.left_seconds === null ? "" : duration(Math.max(0, row.left_seconds))), "number"),
  ], "No cascade is open."),
  cures: (rows) => table(rows, [
    column("", (row) => [link(row.party), " ", h("span", "dim", link(row.agreement))]),
    column("", (row) => pill(row.running ? row.clock : "paused")),
    column("", (row) => bar(row.running ? row.clock : "", [[0, row.left_seconds / (row.length_seconds || 1)]]), "wide"),
    column("", (row) => (row.left_seconds ? duration(row.left_seconds) : headStart(row) || h("span", "dim", "ended")), "number"),
  ], "No one is stamped."),
  markets: (rows) => table(rows, [
    column("Market", (row) => link(row.symbol)),
    column("State", (row) => pill(row.state)),
    column("ADL", (row) => (row.adl ? "on" : "off"), "dim"),
    dollarColumn("Open interest", "open_interest"),
    dollarColumn("Deferred", "deferred"),
  ], "No market is listed."),
  prices: (rows, status) => table(rows, [
    column("Feed", (row) => link(row.symbol)),
    column("EMA", (row) => price(row.price), "number"),
    column("On chain", (row) => price(row.on_chain), "number dim"),
    column("", (row) => priceState(row, status), "number"),
  ], "No feed is in use."),
  sessions: sessionsPanel,
  positions: (rows) => table(rows, [PARTY_COLUMN, column("Net dollars", netPositions, "wide pairs")]),
  withdrawals: (rows) => table(rows, [
    PARTY_COLUMN,
    column("Withdraws", (row) => `${localised(row.amount)} ${row.token}`, "number"),
    column("By the fleet from", (row) => dayAndTime(row.fleet_from), "number dim"),
    column("By anyone from", (row) => dayAndTime(row.anyone_from), "number dim extra"),
  ]),
  claims: (rows) => table(rows, [
    column("Defaulter", (row) => link(row.party)),
    column("Claimant", (row) => link(row.claimant)),
    dollarColumn("Unpaid", "unpaid"),
    dollarColumn("Recovered", "recovered", "extra"),
  ]),
};
// The panels that are shown only while they have a row. An explanation has them too.
const HOLDINGS = ["positions", "withdrawals", "claims"];

// The page

function setHealth(text, tone) {
  Object.assign($("#health"), { textContent: text, className: `pill ${tone}` });
  document.title = `${tone === "page" ? "⚠ " : ""}${$("h1").textContent}: ${text}`;
}

function showHealth(status) {
  if (status.outage) setHealth("outage", "page");
  else if (status.not_ready.length) setHealth("not ready", "page");
  else if (status.notices.some((notice) => notice.page)) setHealth("needs attention", "page");
  else setHealth(words(status.role), "healthy");
}

function showVitals(status) {
  const vitals = {
    [status.kind === "perp" ? "Order book" : "Venue"]: link(status.venue),
    Chain: CHAINS[status.chain_id] ? `${CHAINS[status.chain_id]} · ${status.chain_id}` : status.chain_id,
    UTC: status.time.replace("T", " ").slice(0, 19),
    Block: status.block === null ? "–" : `${integer(status.block)} · ${status.block_age_seconds} s`,
    Due: status.due ? `${status.due} · oldest ${status.oldest_due_seconds} s · ${status.gas_backlog_seconds} s of gas` : "nothing",
    "In flight": status.in_flight,
    Ether: status.ether === null ? "–" : localised(status.ether, { maximumSignificantDigits: 4 }),
    Fund: status.fund === undefined ? "–" : `$${integer(status.fund)}`,
  };
  fill($("#vitals"), Object.entries(vitals).map(([name, value]) => h("div", "", h("dt", "", name), h("dd", "", value))));
}

function noticeItem({ page, subject, code, detail }) {
  return h("li", page || code === "console_open" ? "page" : "", h("b", "", link(subject)), ` ${words(code)}: ${withNames(detail)}`);
}

function riskBucket({ rung, accounts, exposure }) {
  return h("div", `rung ${accounts ? rung : "none"}`,
    h("span", "name", words(rung)), h("b", "", integer(accounts)), h("span", "dim", compactDollars(exposure)));
}

function showStatus(status) {
  names = { ...names, ...status.names };
  $("h1").textContent = status.venue_name ?? "crx-keeper";
  document.body.classList.toggle("outage", Boolean(status.outage));
  showHealth(status);
  showVitals(status);
  const unread = status.history_error && `Older actions are not shown: ${status.history_error}`;
  const faults = [status.outage, ...status.not_ready, unread].filter(Boolean);
  fill($("#notices"), faults.map((fault) => h("li", "page", fault)), status.notices.map(noticeItem));
  fill($("#ladder"), (status.ladder ?? []).map(riskBucket));
  for (const [id, draw] of Object.entries(PANELS)) {
    $(`#${id}`).hidden = !status[id] || (HOLDINGS.includes(id) && !status[id].length);
    if (status[id]) fill($(`#${id} > div`), draw(status[id], status));
  }
}

function explanation(answer) {
  if (answer.error) return h("p", "dim", answer.error);
  return [
    ...answer.why.map((line) => h("p", line === answer.outage ? "warning" : "", withNames(line))),
    h("ul", "notices", answer.notices.map(noticeItem)),
    ...["prices", "nearest"].filter((id) => answer[id]?.length).map((id) => PANELS[id](answer[id], answer)),
    cards(answer.sides, [
      column("", (row) => link(row.symbol ?? row.agreement)),
      PARTY_COLUMN,
      RISK_COLUMN,
      dollarColumn("Cover", "cover"),
      dollarColumn("Required", "required"),
      dollarColumn("Floor", "floor"),
      column("", headStart),
      column("Why", (row) => withNames(row.why), "prose"),
    ]),
    ...HOLDINGS.map((id) => PANELS[id](answer[id] ?? [])),
    table(answer.due, [
      column("Due now", (row) => words(row.kind)),
      column("State", (row) => withNames(row.state), "prose"),
    ]),
    cards(answer.actions, ACTION_COLUMNS),
  ];
}

async function getJson(path) {
  // A browser refuses to fetch relative to an address that has a login in it.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  return response.json();
}

async function showExplanation(subject) {
  const query = new URLSearchParams({ subject });
  const answer = await getJson(`api/explain?${query}`).catch(() => ({ error: "the keeper does not answer" }));
  names = { ...names, ...answer.names };
  fill($("#explanation > div"), h("h3", "", withNames(answer.subject ?? subject).replace(/^\d+$/, "#$&")), explanation(answer));
  if (!$("#explanation").open) $("#explanation").showModal();
}

async function poll() {
  try {
    const status = await getJson("api/status");
    if (status.error) setHealth("log in again", "page");
    else showStatus(status);
    document.body.classList.toggle("stale", Boolean(status.error));
  } catch (error) {
    console.warn(error);
    setHealth("no answer", "page");
    document.body.classList.add("stale");
  }
  setTimeout(poll, POLL_MS);
}

document.addEventListener("click", ({ target }) => {
  if (target.dataset.subject) showExplanation(target.dataset.subject);
});
$("#ask").addEventListener("submit", (event) => {
  event.preventDefault();
  showExplanation(event.target.subject.value);
});
poll();
