import { chart } from "./charts.js";
import { byId, html, rate, shorten } from "./dom.js";
import { NetworkMap, RAMP_CSS } from "./map.js";

const POLL_MS = 200;
const CLASSES = ["interactive", "elastic", "background"];

const get = async (path) => (await fetch(path)).json();
const setup = await get("setup");
const presenting = setup.role === "presenter";
const settings = byId("settings").elements, demand = byId("demand").elements.mbps;
let quietUntil = 0; // what the user has just chosen stands until the run has heard of it

async function order(body) {
  quietUntil = Date.now() + 1000;
  const answer = await fetch("orders", {
    method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body),
  });
  byId("problem").textContent = answer.ok ? "" : (await answer.json()).detail;
}
const happen = (kind, details) => order({ kind, at_s: 0, ...details });

document.title = `${setup.name}: swanbed`;
document.body.className = setup.role;
byId("name").textContent = `${setup.name} (${setup.scheme})`;
byId("mode").className = setup.mode;
byId("mode").textContent = setup.mode === "simulated" ? "Simulated: no packets" : "Emulated: real packets";
byId("ramp").style.background = RAMP_CSS;
byId("entry").append(...setup.entries.map((e, number) => {
  const service = e.service === "default" ? "" : `, ${shorten(e.service, 12)}`;
  return html("option", { value: number },
    `${shorten(e.src, 14)} → ${shorten(e.dst, 14)} ${e.class}, ${e.protocol}${service}`);
}));
const lock = () => document.querySelectorAll("fieldset, button").forEach((each) => (each.disabled = true));
if (!presenting) lock();

const toggle = (link, isDown) => happen(isDown ? "link_up" : "link_down", { link });
const map = new NetworkMap(byId("map"), setup, presenting ? toggle : null);
const showThroughput = chart(byId("throughput"), CLASSES, 1e-3);
const showDrops = chart(byId("drops"), [...CLASSES, "victims"], 10);

byId("stop").onclick = () => order({ kind: "stop" });
byId("step").onclick = () => order({ kind: "step" });
byId("demand").onsubmit = (event) => {
  event.preventDefault();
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

function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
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
  if (!byId("demand").querySelector("fieldset").contains(document.activeElement)) {
    const mbps = state.entry.demand_mbps;
    Object.assign(demand, { value: mbps === null ? "" : Number(mbps.toPrecision(5)), placeholder: "any" });
  }
}

function show(state) {
  const time = `${state.time_s.toFixed(1)} s of ${setup.duration_s}`;
  say("clock", { running: time, ended: "The run has ended" }[state.status] ?? `${state.status}…`);
  map.show(state);
  showThroughput(state.received);
  showDrops(state.drops);
  showControls(state);
  say("received", `gets ${rate(state.entry.received_mbps)}`);
  rows("tunnels", state.entry.tunnels, (t) => html("tr", { class: t.state }, ...[
    t.class, t.path.join(" › ") + (t.state && ` (${t.state})`), `${Math.round(100 * t.share)}%`, rate(t.rate_mbps),
  ].map((cell) => html("td", {}, cell))));
  const { update } = state;
  const marks = update && "●".repeat(update.done) + "○".repeat(Math.max(0, update.of - update.done));
  say("steps", update ? `Update: ${marks} ${update.done} of ${update.of}` : "No update under way");
  byId("step").disabled = !(presenting && state.settings.by_hand);
  rows("log", state.lines.toReversed(), (line) => html("li", { class: line.event ? "event" : "" },
    html("span", {}, line.time_s.toFixed(1)), html("span", {}, line.text)));
}

for (let ended = false; !ended; await new Promise((resume) => setTimeout(resume, POLL_MS))) {
  const state = await get(`state?entry=${byId("entry").value}`).catch(() => null);
  if (state?.status) show(state);
  else say("clock", "No answer from the run");
  ended = state?.status === "ended";
}
lock();
byId("save").replaceWith(html("span", { class: "presenter" }, "Saved as played.yaml in the run's folder"));
