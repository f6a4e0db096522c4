import { rate, rem, set, shorten, svg } from "./dom.js";
import { away, spread } from "./layout.js";

const GAUGE = 6.5; // its length, in units of its thickness
const PLACES = [0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73]; // along a link, the best first

export class NetworkMap {
  constructor(root, setup, onToggle) {
    Object.assign(this, { root, setup, onToggle, links: [], state: null });
    new ResizeObserver(() => this.draw()).observe(root);
  }

  draw() {
    const { width, height } = this.root.getBoundingClientRect(), { sites, links } = this.setup;
    const number = new Map(links.map(([a, b], i) => [JSON.stringify([a, b]), i]));
    const pairs = links
      .map(([a, b], i) => [a, b, i, number.get(JSON.stringify([b, a]))])
      .filter(([, , there, back]) => there < back);
    this.under = svg("g");
    const lines = svg("g"), labels = svg("g");
    this.root.replaceChildren(this.under, lines, labels);
    for (let size = rem() * (sites.length > 20 ? 0.7 : 1.6); ; size *= 0.88) {
      this.boxes = this.place(labels, size, width, height);
      this.unit = 0.85 * size;
      const ends = pairs.map(([a, b]) => [this.boxes.get(a), this.boxes.get(b)]);
      const roomy = size > 8; // below that, only the labels must stay clear
      const room = { gap: roomy ? 5 * size : 2, shortest: roomy ? 10.5 * size : 0, margin: roomy ? 1.4 * size : 2 };
      if (spread([...this.boxes.values()], ends, width, height, room) || size < 6) break;
    }
    for (const { node, x, y } of this.boxes.values()) set(node, { transform: `translate(${x} ${y})` });
    const gauges = [];
    this.links = pairs.map((pair) => this.link(...pair, this.placeGauge(pair, pairs, gauges)));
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

  /** The point of a link at which its gauges are furthest from other links, gauges and labels. */
  placeGauge(pair, pairs, gauges) {
    const [from, to] = pair.slice(0, 2).map((name) => this.boxes.get(name)), u = this.unit;
    const others = pairs.filter((each) => each !== pair).map(([a, b]) => [this.boxes.get(a), this.boxes.get(b)]);
    const at = (t) => ({ t, x: from.x + t * (to.x - from.x), y: from.y + t * (to.y - from.y) });
    const points = PLACES.map(at);
    const half = Math.min((GAUGE * u) / 2 / Math.hypot(to.x - from.x, to.y - from.y), 0.25);
    const tips = ({ t }) => [at(t - half), at(t), at(t + half)];
    const room = (point) => Math.min(
      5.5 * u,
      ...others.flatMap(([a, b]) => tips(point).map((tip) => away(tip, a, b).distance)),
      ...gauges.map((each) => Math.hypot(each.x - point.x, each.y - point.y) / 1.8),
      ...[from, to].map((each) => Math.hypot(each.x - point.x, each.y - point.y) - u),
    );
    gauges.push(points.reduce((best, point) => (room(point) > room(best) ? point : best)));
    return gauges.at(-1);
  }

  /** Drawn along the x axis. Traffic keeps to the right, so each direction has its own side. */
  link(a, b, there, back, middle) {
    const from = this.boxes.get(a), to = this.boxes.get(b), u = this.unit;
    const length = Math.hypot(to.x - from.x, to.y - from.y);
    const angle = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
    const ends = { x1: -middle.t * length, x2: (1 - middle.t) * length };
    const long = Math.min(GAUGE * u, length / 2);
    const ways = [there, back].map((index, turn) => this.gauge(index, angle, turn, long));
    const title = svg("title");
    const node = svg("g", {
      class: "link", tabindex: 0, role: this.onToggle ? "button" : "img", "data-link": JSON.stringify([a, b]),
      transform: `translate(${middle.x} ${middle.y}) rotate(${angle})`,
    },
    title,
    svg("rect", { class: "hit", x: ends.x1, y: -1.2 * u, width: length, height: 2.4 * u }),
    svg("line", { class: "wire", ...ends }),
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

  /** An arrow as long as the direction's capacity, which its classes fill from the tail. */
  gauge(index, angle, turn, long) {
    const u = this.unit, x = -long / 2, y = 0.15 * u, heading = (((angle + 180 * turn) % 360) + 360) % 360;
    const bar = { y, height: u };
    const fills = this.setup.drop_groups.map((group) => svg("rect", { ...bar, fill: this.setup.colours[group], "data-group": group }));
    const upright = heading > 90 && heading <= 270 ? 180 : 0;
    const percent = svg("text", { class: "percent", "font-size": 1.05 * u, transform: `translate(0 ${1.85 * u}) rotate(${upright})` });
    const scratch = svg("rect", { class: "scratch", ...bar });
    const node = svg("g", { class: "way", transform: `rotate(${180 * turn})` },
      svg("rect", { class: "empty", ...bar, x, width: long }), ...fills, scratch,
      svg("rect", { class: "frame", ...bar, x, width: long }),
      svg("path", { class: "head", d: `M${-x} ${y} h${0.9 * u} l${-0.9 * u} ${1.5 * u} z` }), percent);
    return { index, node, fills, scratch, percent, long };
  }

  show(state, withTunnels = this.withTunnels) {
    Object.assign(this, { state, withTunnels });
    if (!this.boxes) return;
    for (const { node, title, ways } of this.links) {
      const down = ways.some((way) => state.links[way.index][3]);
      const words = ways.map((way) => this.showWay(way, state, down)).join("; ");
      node.classList.toggle("down", down);
      set(node, { "aria-label": words });
      if (title.textContent !== words) title.textContent = words;
    }
    const { src, dst } = withTunnels ? this.setup.entries[state.entry.number] : {};
    for (const [name, box] of this.boxes) box.node.classList.toggle("chosen", name === src || name === dst);
    const paths = state.entry.tunnels.filter((t) => withTunnels && t.state !== "lost").map((t) =>
      t.path.map((site) => `${this.boxes.get(site).x},${this.boxes.get(site).y}`).join(" "));
    if (this.under.dataset.paths !== String(paths)) {
      this.under.dataset.paths = paths;
      this.under.replaceChildren(...paths.map((points) =>
        svg("polyline", { class: "tunnel", points, "stroke-width": 0.7 * this.unit })));
    }
  }

  showWay(way, state, down) {
    const [src, dst, capacity] = this.setup.links[way.index], [mbps, victims, drops] = state.links[way.index];
    const perMbps = way.long / Math.max(capacity, mbps), percent = Math.round((100 * mbps) / capacity);
    let x = -way.long / 2;
    way.fills.forEach((fill, group) => {
      const width = state.loads[way.index][group] * perMbps;
      set(fill, { x: x.toFixed(1), width: width.toFixed(1) });
      x += width;
    });
    set(way.scratch, { x: way.long * (0.5 - state.scratch), width: way.long * state.scratch });
    const text = `${Math.min(percent, 100)}%`;
    if (way.percent.textContent !== text) way.percent.textContent = text;
    set(way.node, { "data-mbps": mbps, class: `way${percent ? "" : " idle"}${drops ? " dropping" : ""}` });
    const extras = (victims ? `, ${rate(victims)} of it victims` : "") + (drops ? ", dropping" : "");
    return `${src} to ${dst}: ${down ? "down" : `${rate(mbps)} of ${rate(capacity)} Mbit/s${extras}`}`;
  }
}
