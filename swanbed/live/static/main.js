import { chart } from "./charts.js";
import { byId, html, rate, say, set, shorten, when } from "./dom.js";
import { flowBars } from "./flows.js";
import { NetworkMap } from "./map.js";
import { Recording } from "./recording.js";
import { showStory } from "./story.js";

const POLL_MS = 200;
const CLASSES = ["interactive", "elastic", "background"];

const SAMPLES = 300; // on a chart
const sleep = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** Asks until there is an answer. */
async function get(path) {
  for (;;) {
    const answer = await fetch(path, { signal: AbortSignal.timeout(30_000) }).then((it) => it.ok && it.json()).catch(() => null);
    if (answer || closed) return answer;
    say(byId("clock"), "No answer. Is the view closed? Trying again…");
    await sleep(5 * POLL_MS);
  }
}

let closed = false;
const setup = await get("setup");
const presenting = setup.role === "presenter";
const settings = byId("settings").elements, demand = byId("demand").elements.mbps;
let quietUntil = 0; // what the user has just chosen stands until the run has heard of it
let recording = null; // once the run has ended
let typed = false; // a demand that is not yet set
let pinned = [];

async function order(body, route = "orders") {
  quietUntil = Date.now() + 1000;
  const answer = await fetch(route, {
    method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body),
  }).catch(() => null);
  say(byId("problem"), answer?.ok ? "" : answer ? (await answer.json()).detail : "That did not reach the run.");
}
const happen = (kind, details) => order({ kind, at_s: 0, ...details });

document.title = `${setup.name}: swanbed`;
document.body.className = setup.role;
byId("name").textContent = setup.app ? `${setup.name}: ${setup.app}` : setup.name;
byId("settings").hidden = byId("tunnels-box").hidden = Boolean(setup.app);
byId("mode").className = setup.mode;
byId("mode").textContent = setup.mode === "simulated" ? "Simulated: no packets" : "Emulated: real packets";
byId("details").open = !setup.acts.length && setup.entries.length < 8;
document.querySelectorAll("[data-colour]").forEach((each) => (each.style.background = setup.colours[each.dataset.colour]));
settings.scheme.append(...[...new Set([setup.scheme, ...setup.schemes])].map((name) =>
  html("option", { value: name, ...(setup.schemes.includes(name) ? {} : { disabled: "" }) }, shorten(name, 20))));
byId("entry").append(...setup.entries.map((e, number) => {
  const service = e.service === "default" ? "" : `, ${shorten(e.service, 12)}`;
  return html("option", { value: number },
    `${shorten(e.src, 14)} → ${shorten(e.dst, 14)} ${e.class}, ${e.protocol}${service}`);
}));
// The controls begin locked, since a change that is made before this script listens would be lost.
const lock = (locked) => document.querySelectorAll("fieldset").forEach((each) => (each.disabled = locked));
lock(!presenting);

const toggle = (link, isDown) => recording || happen(isDown ? "link_up" : "link_down", { link });
const map = new NetworkMap(byId("map"), setup, presenting && !setup.stored ? toggle : null);
const showThroughput = chart(byId("throughput"), CLASSES, setup.colours, 1e-3);
const showDrops = chart(byId("drops"), CLASSES, setup.colours, 10);
const showFlows = flowBars(byId("flows"), setup);

byId("stop").onclick = () => order({ kind: "stop" });
byId("start").onclick = () => order({}, "start");
byId("close").onclick = () => {
  closed = true;
  order({}, "close");
};
/** A button that must wait keeps the keyboard's focus, which a disabled one would lose. */
const whenReady = (id, act) => (byId(id).onclick = () => byId(id).ariaDisabled === "true" || act());
whenReady("step", () => order({ kind: "step" }));
byId("unpin").onclick = async () => {
  for (const entry of pinned) await happen("split", { entry, split: null });
};
demand.oninput = () => (typed = true);
byId("entry").onchange = () => (typed = false);
byId("demand").onsubmit = (event) => {
  event.preventDefault();
  typed = false;
  happen("demand", { entry: Number(byId("entry").value), demand_mbps: demand.valueAsNumber });
};
byId("settings").onchange = async ({ target: { name, value } }) => {
  if (name !== "pace") return happen("control", { [name]: name === "reallocate" ? value === "true" : value });
  await order({ kind: value === "hand" ? "hold" : "release" });
  return happen("control", { step_pause_s: Number(value) || 0 });
};

const drawn = new Map();
/** Rebuild an element's rows only when they change, so that selection and scrolling last. */
function rows(id, items, make) {
  const key = JSON.stringify(items);
  if (drawn.get(id) !== key) byId(id).replaceChildren(...items.map(make));
  drawn.set(id, key);
}

function showControls(state) {
  if (Date.now() < quietUntil) return;
  const pace = state.settings.by_hand ? "hand" : String(state.settings.step_pause_s);
  if (![...settings.pace.options].some((option) => option.value === pace)) {
    settings.pace.append(html("option", { value: pace }, `${pace} s a step`));
  }
  for (const [name, value] of Object.entries({ ...state.settings, pace })) {
    if (settings[name] && settings[name].value !== String(value)) settings[name].value = value;
  }
  if (recording || !(typed || document.activeElement === demand)) {
    const mbps = state.entry.demand_mbps;
    Object.assign(demand, { value: mbps === null ? "" : Number(mbps.toPrecision(5)), placeholder: "any" });
  }
}

function showButtons({ status, story, update, latest_s, settings: { by_hand } }) {
  const live = status === "running", later = story?.starts_s[story.act + 1];
  const shown = {
    start: status === "ready", stop: live, save: latest_s > 0 && !setup.stored, close: status === "ended",
    step: live && by_hand, next: later !== undefined && status !== "ready",
  };
  const starting = document.activeElement === byId("start");
  for (const [id, visible] of Object.entries(shown)) byId(id).hidden = !visible;
  if (starting && shown.next) byId("next").focus();
  set(byId("next"), { "aria-disabled": !(recording || story?.waiting) });
  set(byId("step"), { "aria-disabled": !update?.waiting });
  whenReady("next", () => (recording ? recording.play(later) : order({ kind: "next" })));
}

function showPinned(state) {
  ({ pinned } = state);
  const { src, dst } = setup.entries[pinned[0]] ?? {};
  const whose = pinned.length > 1 ? `${pinned.length} flows` : `${shorten(src ?? "", 14)} → ${shorten(dst ?? "", 14)}`;
  byId("pinned").hidden = !pinned.length;
  say(byId("pinned").firstChild, `The paths of ${whose} are pinned, so no scheme or demand moves them.`);
}

function show(state) {
  const time = when(state.time_s, setup.interval_s), atEnd = state.time_s >= state.latest_s;
  const ofAll = `${time} of ${when(state.duration_s, setup.interval_s)}`;
  const clock = {
    ready: "Waiting for Start",
    running: state.time_s >= state.duration_s ? "Writing the report…" : setup.acts.length ? time : ofAll,
    ended: atEnd ? "The run has ended" : `Replay: ${ofAll}`,
  };
  const span = Math.min(SAMPLES * setup.interval_s, state.duration_s), until = Math.max(span, Math.min(state.time_s, state.duration_s));
  say(byId("clock"), clock[state.status] ?? `${state.status}…`);
  if (state.degraded) say(byId("problem"), "This run was degraded: do not trust its numbers.");
  showButtons(state);
  showStory(setup, state);
  showFlows(state.flows);
  map.show(state, byId("details").open);
  showThroughput(state.received, [until - span, until]);
  showDrops(state.lost, [until - span, until]);
  showPinned(state);
  showControls(state);
  say(byId("received"), `gets ${rate(state.entry.received_mbps)}`);
  rows("tunnels", state.entry.tunnels, (t) => html("tr", { class: t.state }, ...[
    t.class, t.path.join(" › ") + (t.state && ` (${t.state})`), `${Math.round(100 * t.share)}%`,
    t.delivered_mbps === null ? "–" : rate(t.delivered_mbps),
  ].map((cell) => html("td", {}, cell))));
  const { update } = state;
  const marks = update && "●".repeat(update.done) + "○".repeat(Math.max(0, update.of - update.done));
  say(byId("steps"), update ? `Moving traffic: ${marks} ${update.done} of ${update.of} done` : "No update under way");
  rows("log", state.lines.toReversed(), (line) => html("li", { class: line.event ? "event" : "" },
    html("span", {}, when(line.time_s, setup.interval_s)), html("span", {}, line.text)));
}

while (!closed) {
  const at = recording ? `&at=${recording.now()}` : "";
  const state = await get(`state?page=true&entry=${byId("entry").value}${at}`);
  if (state?.status === "ended" && !recording) {
    recording = new Recording(state.latest_s, setup.interval_s, setup.stored);
    lock(true);
    continue;
  }
  if (state) show(state);
  await sleep(POLL_MS);
}
for (const id of ["player", "close", "next", "save"]) byId(id).hidden = true;
say(byId("clock"), "The view is closed");
