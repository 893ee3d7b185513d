"use strict";
// Names and reasons come from devices and tenants. They reach the page only as
// text nodes, through make().

const VIEWS = ["status", "slices", "switches", "backends", "quotas",
               "subscribers", "refusals", "links"];
const POLL_MS = 3000;
const PATIENCE_MS = 15000;
const MAX_CARDS = 40;
const MAX_ROWS = 100;
const TONES = {
  good: ["up", "online", "healthy", "connected"],
  bad: ["down", "offline", "wrong vlan", "unreachable", "degraded"],
  idle: ["disabled", "assumed", "gone", "not allowed"],
};

let state = null;
let chosen = null;  // The id of the card that was clicked.
let wires = [];

const byId = id => document.getElementById(id);
const number = n => n.toLocaleString("en");
const count = (n, one, many = one + "s") =>
  `${number(n)} ${n === 1 ? one : many}`;
const toneOf = word =>
  Object.keys(TONES).find(tone => TONES[tone].includes(word)) ?? "warn";
const switchId = row => JSON.stringify([row.slice, row.dpid, row.backend]);

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children.filter(child => child !== null));
  return element;
}

const badge = word => make("span", `state ${toneOf(word)}`, word);
const faint = text => make("span", "faint", text);

function fits(...values) {
  const wanted = byId("filter").value.trim().toLowerCase();
  return values.flat().join(" ").toLowerCase().includes(wanted);
}

// The map. A node leads to those in 'next', which are nearer the device.

function sliceNode(slice) {
  const activity = !slice.enabled ? "disabled"
                 : slice.controllers ? "connected" : "no controller";
  return {
    id: `slice ${slice.slice}`, column: 0, title: slice.slice, state: activity,
    lines: [count(slice.switches, "switch", "switches") + " · " +
            count(slice.rules, "rule") + (slice.read_only ? " · read-only" : "")],
    next: state.switches.filter(row => row.slice === slice.slice).map(switchId),
  };
}

function switchNode(row) {
  return {
    id: switchId(row), column: 1, title: `${row.slice} ${row.dpid}`,
    state: row.state, layers: row.layers, next: [`layers ${row.backend}`],
    lines: [`${count(row.ports, "port")} · ` +
            count(row.controllers, "controller"),
            `${count(row.rules, "rule")} → ` +
            count(row.entries, "entry", "entries")],
  };
}

function backendNodes(row, lastColumn, depth) {
  const details = row.details;
  const kind = details.version ? `OpenFlow ${details.version}` : row.type;
  const own = {
    id: `device ${row.backend}`, column: lastColumn, title: row.backend,
    state: row.state, next: [],
    lines: [`${kind} · ${count(row.ports, "port")}`,
            "entries" in details && count(details.entries, "entry", "entries"),
            details.head_end && `head end ${details.head_end}`,
            details.address],
  };
  const id = `layers ${row.backend}`;
  if (row.on !== null) {
    return [{...own, id, column: lastColumn - 1 - depth, layers: row.layers,
             next: [`layers ${row.on}`]}];
  }
  const use = row.state === "waiting" ? "built when the device connects"
            : row.shared ? "shared by slicing" : "not shared";
  return [own, {id, column: lastColumn - 1, title: `on ${row.backend}`,
                tone: toneOf(row.state), lines: [use], layers: row.layers,
                next: [own.id]}];
}

function buildMap() {
  const footings = new Map(state.backends.map(row => [row.backend, row.on]));
  const depthOf = name =>
    footings.get(name) ? 1 + depthOf(footings.get(name)) : 0;
  const depth = Math.max(0, ...[...footings.keys()].map(depthOf));
  const nodes = [
    ...state.slices.map(sliceNode), ...state.switches.map(switchNode),
    ...state.backends.flatMap(
      row => backendNodes(row, 3 + depth, depthOf(row.backend)))];
  return {
    nodes: new Map(nodes.map(node => [node.id, node])),
    headings: ["Tenants", "Virtual switches",
               ...Array(depth).fill("Access networks"), "Layers", "Devices"],
  };
}

// The ids of the nodes that lie on a path through one that 'picks' accepts.
function pathsThrough(nodes, picks) {
  const found = new Set();
  const visit = (node, isPicked) => {
    if (!node) return false;
    isPicked ||= picks(node);
    const leadsOn = node.next.map(id => visit(nodes.get(id), isPicked));
    if (!isPicked && !leadsOn.includes(true)) return false;
    found.add(node.id);
    return true;
  };
  nodes.forEach(node => visit(node, false));
  return found;
}

function chip(layer) {
  const element = make("span", "chip", layer.kind);
  element.title = Object.entries(layer.details)
    .map(([key, value]) => `${key}: ${value}`).join("\n");
  return element;
}

function card(node) {
  const element = make(
    "button", `card ${node.tone ??= toneOf(node.state)}`,
    make("span", "title", make("b", "", node.title),
         node.state ? badge(node.state) : null),
    ...node.lines.filter(Boolean).map(faint),
    make("span", "", ...(node.layers ?? []).map(chip)));
  element.dataset.node = node.id;
  element.setAttribute("aria-pressed", node.id === chosen);
  element.onclick = () => {
    chosen = chosen === node.id ? null : node.id;
    render();
  };
  return node.element = element;
}

function drawWires() {
  const origin = byId("map").getBoundingClientRect();
  byId("wires").replaceChildren(...wires.map(([from, to]) => {
    const [a, b] = [from, to].map(node => node.element.getBoundingClientRect());
    const [x1, y1] = [a.right - origin.x, a.y + a.height / 2 - origin.y];
    const [x2, y2] = [b.left - origin.x, b.y + b.height / 2 - origin.y];
    const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
    path.setAttribute("d", `M${x1} ${y1}H${x2 - 40}` +
                           `C${x2 - 20} ${y1} ${x2 - 20} ${y2} ${x2} ${y2}`);
    path.setAttribute("class", to.tone);
    return path;
  }));
}

// Returns the ids that the choice of a card leaves in view.
function renderMap() {
  const {nodes, headings} = buildMap();
  chosen = nodes.has(chosen) ? chosen : null;
  const inView = pathsThrough(nodes, node => !chosen || node.id === chosen);
  const named = pathsThrough(nodes, node => fits(node.title));
  const shown = [...nodes.values()].filter(
    node => inView.has(node.id) && (!named.size || named.has(node.id)));

  const focus = document.activeElement?.dataset.node;
  byId("columns").replaceChildren(...headings.map((heading, column) => {
    const own = shown.filter(node => node.column === column);
    if (own.length > MAX_CARDS) {
      own.sort((a, b) => (b.state === "down") - (a.state === "down"));
    }
    return make("div", "column", make("h2", "", heading),
                ...own.slice(0, MAX_CARDS).map(card),
                own.length ? rest(own.length - MAX_CARDS) : faint("None."));
  }));
  nodes.get(focus)?.element?.focus({preventScroll: true});
  wires = shown.flatMap(node => node.next.map(id => [node, nodes.get(id)]))
    .filter(pair => pair.every(node => node?.element));
  drawWires();
  return inView;
}

// The tables.

function rest(n) {
  return n > 0 ? faint(`${number(n)} more; use the filter.`) : null;
}

function renderTable(id, headings, rows, cellsOf) {
  const line = (tag, cells) =>
    make("tr", "", ...cells.map(cell => make(tag, "", cell ?? "–")));
  const table = make("table", "", line("th", headings),
                     ...rows.slice(0, MAX_ROWS).map(
                       row => line("td", cellsOf(row))));
  byId(id).replaceChildren(make("div", "", rows.length ? table : faint("None."),
                                rest(rows.length - MAX_ROWS)));
}

function gauge(quota) {
  if (!quota) return null;
  const share = quota.limit ? quota.used / quota.limit : 0;
  const fill = make("span", share >= 1 ? "bad" : share >= 0.8 ? "warn" : "good");
  fill.style.width = `${Math.min(100, 100 * share)}%`;
  const limit = quota.limit.toLocaleString("en", {notation: "compact"});
  return make("span", "", number(quota.used), faint(` of ${limit}`),
              make("span", "bar", fill));
}

function renderQuotas(inView) {
  const rows = new Map();
  for (const quota of state.quotas) {
    const id = switchId(quota);
    if (inView.has(id) && fits(quota.slice, quota.dpid, quota.backend)) {
      rows.set(id, {...quota, ...rows.get(id), [quota.resource]: quota});
    }
  }
  renderTable("quotas", ["Switch", "Rules", "Entries", "Groups", "Meters"],
              [...rows.values()],
              row => [`${row.slice} ${row.dpid}`,
                      ...[row.rules, row.entries, row.groups, row.meters]
                        .map(gauge)]);
}

function renderSubscribers(inView) {
  const isInView = row => inView.has(`layers ${row.backend}`) && (
    /^(layers|device) /.test(chosen ?? "device ") ||
    row.slices.some(slice => inView.has(`slice ${slice}`)));
  const rows = state.subscribers.filter(row => isInView(row) && fits(
    row.backend, row.port, row.name, row.address, row.state, row.slices));
  const census = new Map();
  rows.forEach(row => census.set(row.state, (census.get(row.state) ?? 0) + 1));
  byId("census").textContent =
    [...census].map(([word, n]) => `${number(n)} ${word}`).join(" · ");
  renderTable(
    "subscribers", ["Port", "VLAN", "Name", "Address", "Tenants", "State"], rows,
    row => [`${row.backend} ${row.port ?? "–"}`, row.vlan, row.name,
            row.address && make("code", "", row.address),
            row.slices.join(", ") || null, badge(row.state)]);
}

function renderRefusals(inView) {
  const rows = state.refusals.filter(
    row => inView.has(switchId(row)) &&
           fits(row.slice, row.dpid, row.backend, row.reason, row.rule));
  renderTable(
    "refusals", ["Time (UTC)", "Switch", "Request", "Why", "Rule"],
    rows.reverse(),
    row => [make("time", "", row.time.slice(0, 19).replace("T", " ")),
            `${row.slice} ${row.dpid}`, row.request, row.reason,
            row.rule && make("code", "", row.rule)]);
}

function renderLinks() {
  byId("links-section").hidden = !state.links.length;
  renderTable("links", ["From", "Port", "To", "Port"],
              state.links.filter(row => fits(row.from, row.to)),
              row => [row.from, row.from_port, row.to, row.to_port]);
}

// The page.

function renderHealth(word, problems) {
  byId("health").className = `state ${toneOf(word)}`;
  byId("health").textContent = word;
  byId("problems").replaceChildren(
    ...problems.slice(0, 10).map(text => make("li", "", text)),
    ...(problems.length > 10 ? [`and ${problems.length - 10} more`] : []));
  document.title = word === "healthy" ? "halvisor" : `halvisor: ${word}`;
  document.body.classList.toggle("stale", word === "unreachable");
}

function render() {
  if (!state) return;
  const status = state.status;
  byId("version").textContent = status.version;
  byId("totals").textContent = [
    count(status.slices, "tenant"),
    count(status.switches, "virtual switch", "virtual switches"),
    count(status.backends, "backend")].join(" · ");
  const inView = renderMap();
  renderQuotas(inView);
  renderSubscribers(inView);
  renderRefusals(inView);
  renderLinks();
}

async function show(view) {
  // Not a relative address, which would keep any password in the page's own.
  const response = await fetch(
    `${location.origin}${location.pathname}api/show/${view}`,
    {signal: AbortSignal.timeout(PATIENCE_MS)});
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return [view, body];
}

async function poll() {
  try {
    const fresh = Object.fromEntries(await Promise.all(VIEWS.map(show)));
    renderHealth(fresh.status.healthy ? "healthy" : "degraded",
                 fresh.status.problems);
    // Drawing anew would lose the text that the operator has selected.
    if (JSON.stringify(fresh) !== JSON.stringify(state)) {
      state = fresh;
      render();
    }
  } catch (error) {
    renderHealth("unreachable", [
      `halvisor does not answer (${error.message}). This is its last state.`]);
  }
  setTimeout(poll, document.hidden ? 10 * POLL_MS : POLL_MS);
}

byId("filter").oninput = render;
new ResizeObserver(drawWires).observe(byId("map"));
poll();
