import { rate, rem, set, shorten, svg } from "./dom.js";

// Light to dark, so that the order shows without colour too.
const RAMP = [[200, 208, 216], [86, 180, 233], [0, 114, 178], [20, 20, 70]];
export const RAMP_CSS = `linear-gradient(to right, ${RAMP.map((c) => `rgb(${c})`)})`;

function colour(load) {
  const place = Math.min(load, 0.999) * (RAMP.length - 1), low = Math.floor(place);
  return `rgb(${RAMP[low].map((c, i) => Math.round(c + (RAMP[low + 1][i] - c) * (place - low)))})`;
}

/** Push boxes apart, within the frame, until none overlaps. Returns whether that worked. */
function separate(boxes, width, height, gap) {
  for (let round = 0; round < 400; round++) {
    let moved = false;
    for (const box of boxes) {
      box.x = Math.min(Math.max(box.x, box.w / 2 + 2), width - box.w / 2 - 2);
      box.y = Math.min(Math.max(box.y, box.h / 2 + 2), height - box.h / 2 - 2);
    }
    boxes.forEach((a, i) => boxes.slice(i + 1).forEach((b) => {
      const across = (a.w + b.w) / 2 + gap - Math.abs(a.x - b.x);
      const down = (a.h + b.h) / 2 + gap - Math.abs(a.y - b.y);
      if (across <= 0 || down <= 0) return;
      const [axis, by] = across < down ? ["x", across] : ["y", down];
      const push = (by / 2 + 0.5) * (a[axis] <= b[axis] ? 1 : -1);
      a[axis] -= push;
      b[axis] += push;
      moved = true;
    }));
    if (!moved) return true;
  }
  return false;
}

export class NetworkMap {
  constructor(root, setup, onToggle) {
    Object.assign(this, { root, setup, onToggle, links: [], state: null });
    new ResizeObserver(() => this.draw()).observe(root);
  }

  draw() {
    const { width, height } = this.root.getBoundingClientRect(), { sites } = this.setup;
    this.unit = rem() * (sites.length > 20 ? 0.45 : 0.8);
    this.under = svg("g");
    const lines = svg("g"), labels = svg("g");
    this.root.replaceChildren(this.under, lines, labels);
    for (let size = rem() * (sites.length > 20 ? 0.85 : 1.3); ; size *= 0.88) {
      this.boxes = this.place(labels, size, width, height);
      if (separate([...this.boxes.values()], width, height, 1.1 * size) || size < 5) break;
    }
    for (const { node, x, y } of this.boxes.values()) set(node, { transform: `translate(${x} ${y})` });
    const number = new Map(this.setup.links.map(([a, b], i) => [JSON.stringify([a, b]), i]));
    this.links = this.setup.links
      .map(([a, b], i) => [a, b, i, number.get(JSON.stringify([b, a]))])
      .filter(([, , there, back]) => there < back)
      .map((link) => this.link(...link));
    lines.append(...this.links.map((link) => link.node));
    if (this.state) this.show(this.state);
  }

  place(labels, size, width, height) {
    const { sites } = this.setup;
    const stretch = (values) => {
      const low = Math.min(...values), span = Math.max(...values) - low;
      return values.map((value) => (span ? (value - low) / span : 0.5));
    };
    const xs = stretch(sites.map((s) => s.x)), ys = stretch(sites.map((s) => -s.y));
    const texts = sites.map((s) => svg("text", { "font-size": size }, shorten(s.name, 14)));
    const nodes = texts.map((text) => svg("g", { class: "site" }, text));
    labels.replaceChildren(...nodes);
    const widths = texts.map((text) => text.getComputedTextLength() + 0.7 * size);
    return new Map(sites.map((site, i) => {
      const w = widths[i], h = 1.5 * size, node = nodes[i], margin = 2.5 * size;
      node.prepend(svg("rect", { x: -w / 2, y: -h / 2, width: w, height: h, rx: h / 3 }));
      const x = margin + xs[i] * (width - 2 * margin), y = h + ys[i] * (height - 2 * h);
      return [site.name, { node, w, h, x, y }];
    }));
  }

  /** Drawn along the x axis. Traffic keeps to the right, so each direction has its own side. */
  link(a, b, there, back) {
    const from = this.boxes.get(a), to = this.boxes.get(b), u = this.unit;
    const length = Math.hypot(to.x - from.x, to.y - from.y), half = length / 2;
    const angle = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
    const ways = [there, back].map((index, turn) => {
      const ends = { x1: -half, x2: half }, c = 0.65 * u;
      const parts = {
        line: svg("line", ends),
        victims: svg("line", { ...ends, class: "victims" }),
        arrow: svg("path", { d: `M${length / 6} 0 h${1.6 * u} l${-1.6 * u} ${1.3 * u} z` }),
        drop: svg("path", { class: "drop", d: `M${-length / 6} ${0.7 * u} m${-c} 0 l${c} ${-c} l${c} ${c} l${-c} ${c} z` }),
      };
      const node = svg("g", { class: "way", transform: `rotate(${180 * turn})` }, ...Object.values(parts));
      return { index, node, ...parts };
    });
    const title = svg("title");
    const node = svg("g", {
      class: "link", tabindex: 0, role: this.onToggle ? "button" : "img", "data-link": JSON.stringify([a, b]),
      transform: `translate(${(from.x + to.x) / 2} ${(from.y + to.y) / 2}) rotate(${angle})`,
    },
    title,
    svg("rect", { class: "hit", x: -half, y: -1.2 * u, width: length, height: 2.4 * u }),
    svg("line", { class: "gap", x1: -half, x2: half }),
    svg("path", { class: "cross", d: `M${-u} ${-u} L${u} ${u} M${-u} ${u} L${u} ${-u}` }),
    ...ways.map((way) => way.node));
    const toggle = () => this.onToggle?.([a, b], node.classList.contains("down"));
    node.addEventListener("click", toggle);
    node.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      toggle();
    });
    return { node, title, ways };
  }

  show(state) {
    this.state = state;
    if (!this.boxes) return;
    for (const { node, title, ways } of this.links) {
      const down = ways.some((way) => state.links[way.index][3]);
      const words = ways.map((way) => this.showWay(way, state.links[way.index], down)).join("; ");
      node.classList.toggle("down", down);
      set(node, { "aria-label": words });
      if (title.textContent !== words) title.textContent = words;
    }
    const { src, dst } = this.setup.entries[state.entry.number];
    for (const [name, box] of this.boxes) box.node.classList.toggle("chosen", name === src || name === dst);
    const paths = state.entry.tunnels.filter((t) => t.state !== "lost").map((t) =>
      t.path.map((site) => `${this.boxes.get(site).x},${this.boxes.get(site).y}`).join(" "));
    if (this.under.dataset.paths !== String(paths)) {
      this.under.dataset.paths = paths;
      this.under.replaceChildren(...paths.map((points) =>
        svg("polyline", { class: "tunnel", points, "stroke-width": 2.6 * this.unit })));
    }
  }

  showWay(way, [mbps, victims, drops], down) {
    const [src, dst, capacity] = this.setup.links[way.index];
    const load = Math.round(20 * Math.min(mbps / capacity, 1)) / 20;
    const width = this.unit * (0.2 + 0.55 * load), y = width / 2 + 1;
    set(way.line, { y1: y, y2: y, stroke: colour(load), "stroke-width": width });
    set(way.victims, { y1: y, y2: y, "stroke-width": victims ? 0.6 * width : 0 });
    set(way.arrow, { fill: colour(load), visibility: mbps ? "visible" : "hidden" });
    set(way.drop, { visibility: drops ? "visible" : "hidden" });
    set(way.node, { "data-mbps": mbps });
    const extras = (victims ? `, ${rate(victims)} of it victims` : "") + (drops ? ", dropping" : "");
    return `${src} to ${dst}: ${down ? "down" : `${rate(mbps)} of ${rate(capacity)} Mbit/s${extras}`}`;
  }
}
