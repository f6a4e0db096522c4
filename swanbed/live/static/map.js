import { byId, rem, say, set, shorten, svg } from "./dom.js";
import { away, between, clearest, fit, meet, spread } from "./layout.js";
import { LinkView } from "./link.js";
import { Viewport } from "./viewport.js";

const LEAST_PX = 12; // of a name
const THINNEST_PX = 9; // of a gauge
const MOST_SPREAD = 70; // sites; more stay where they are, and are named as one zooms in
const REACH_PX = 12; // of a click

/** Zooming parts the sites but enlarges nothing, so names and gauges appear as they find room. */
export class NetworkMap {
  constructor(root, setup, onToggle) {
    Object.assign(this, { root, setup, state: null, drawnAt: null, under: svg("g") });
    const number = new Map(setup.links.map((pair, i) => [JSON.stringify(pair), i]));
    this.links = setup.links
      .map(([a, b], there) => [a, b, there, number.get(JSON.stringify([b, a]))])
      .filter(([, , there, back]) => !(back < there))
      .map(([a, b, ...ways]) => new LinkView([a, b], ways.filter((way) => way !== undefined), setup, onToggle));
    this.sites = new Map(setup.sites.map(({ name }) => {
      const rect = svg("rect"), text = svg("text", {}, shorten(name, 14));
      return [name, { name, rect, text, node: svg("g", { class: "site" }, rect, text) }];
    }));
    this.all = svg("g", {}, this.under, ...[...this.links, ...this.sites.values()].map((each) => each.node));
    root.append(this.all);
    this.view = new Viewport(root, () => this.draw());
    root.onclick = (event) => this.view.dragged || this.at(event)?.toggle();
    root.onpointermove = (event) => this.point(this.at(event));
    root.onpointerleave = () => this.point(null);
    for (const link of this.links) link.node.onfocus = () => this.point(link);
    new ResizeObserver(() => this.layOut()).observe(root);
  }

  /** The link whose gauge is under the pointer, or else the nearest. */
  at(event) {
    const { x, y } = this.view.onScreen(event), spot = { x: x - this.view.x, y: y - this.view.y, w: 0.01, h: 0.01 };
    if ([...this.sites.values()].some((site) => meet(site.shape, spot))) return null;
    const distance = (link) => (link.gauge && meet(link.gauge, spot) ? -1 : away(spot, ...this.ends(link)).distance);
    const nearest = this.links.reduce((best, link) => (distance(link) < distance(best) ? link : best), this.links[0]);
    return nearest && distance(nearest) < REACH_PX ? nearest : null;
  }

  point(link) {
    this.pointed?.node.classList.remove("pointed");
    (this.pointed = link)?.node.classList.add("pointed");
    this.root.style.cursor = link?.onToggle ? "pointer" : "";
    const crowded = this.links.some((each) => !each.gauge);
    say(byId("pointed"), link?.words ?? (crowded ? "A thicker link is fuller. Zoom in for its gauges." : ""));
  }

  ends(link) {
    return link.sites.map((name) => this.sites.get(name).shape);
  }

  /** The largest names at which every link has room for its gauges, or else is at least in sight. */
  layOut() {
    const { clientWidth: width, clientHeight: height } = this.root, sites = [...this.sites.values()];
    const ends = this.links.map((link) => link.sites.map((name) => this.sites.get(name)));
    const attempt = (size, room) => {
      this.place(size, width, height);
      return sites.length > MOST_SPREAD || spread(sites, ends, width, height, room);
    };
    let size = sites.length > 20 ? 0 : 1.6 * rem();
    while (size >= LEAST_PX && !attempt(size, { gap: 4.2 * size, shortest: 9 * size, margin: 1.4 * size })) size *= 0.9;
    if (size < LEAST_PX) {
      size = Math.max(LEAST_PX, 0.8 * rem());
      const rooms = [[20, false], [9, false], [16, true], [9, true]];
      if (!rooms.some(([gap, tight]) => attempt(size, { gap, tight, shortest: 0, margin: 2 }))) {
        [9, 2].some((gap) => spread(sites, [], width, height, { gap, margin: 2 }));
      }
    }
    for (this.unit = 0.85 * size; ; this.unit *= 0.9) {
      this.placeAll(1);
      if (this.unit * 0.9 < THINNEST_PX || this.links.every((link) => link.figured)) break;
    }
    this.drawnAt = null;
    this.view.zoom(1);
  }

  place(size, width, height) {
    const { sites } = this.setup;
    const stretch = (values) => {
      const low = Math.min(...values), span = Math.max(...values) - low;
      return values.map((value) => (span ? (value - low) / span : 0.5));
    };
    const xs = stretch(sites.map((s) => s.x)), ys = stretch(sites.map((s) => -s.y)), margin = 2.5 * size;
    for (const site of this.sites.values()) set(site.text, { "font-size": size });
    [...this.sites.values()].forEach((site, i) => Object.assign(site, {
      w: site.text.getComputedTextLength() + 0.6 * size, h: 1.4 * size,
      x: margin + xs[i] * (width - 2 * margin), y: size + ys[i] * (height - 2 * size),
    }));
  }

  draw() {
    const { k, x, y } = this.view;
    set(this.all, { transform: `translate(${x} ${y})` });
    if (k === this.drawnAt) return;
    this.placeAll((this.drawnAt = k));
    if (this.state) this.show(this.state);
  }

  placeAll(k) {
    const labels = [];
    for (const site of this.sites.values()) {
      const label = { x: k * site.x, y: k * site.y, w: site.w, h: site.h }, named = !labels.some((each) => meet(each, label));
      const { w, h } = (site.shape = named ? label : { ...label, w: 7, h: 7 });
      if (named) labels.push(label);
      set(site.node, { transform: `translate(${label.x} ${label.y})` });
      set(site.rect, { x: -w / 2, y: -h / 2, width: w, height: h, rx: h / 3 });
      set(site.text, { visibility: named ? "visible" : "hidden" });
    }
    const wires = new Map(this.links.map((link) => [link, between(...this.ends(link), 6)]));
    const [w, h] = [k * this.root.clientWidth, k * this.root.clientHeight];
    const edges = [0, 1].flatMap((far) => [{ x: w / 2, y: far * h, w, h: 1 }, { x: far * w, y: h / 2, w: 1, h }]);
    const taken = [...labels, ...wires.values(), ...edges];
    for (const [link, wire] of [...wires].sort((a, b) => a[1].w - b[1].w)) { // a long link has more choice
      const gauge = fit(wire, link.sizes(this.unit), taken);
      link.place(wire, gauge, gauge ?? clearest(wire, labels, [...wires.values()]), this.unit);
      if (gauge) taken.push(gauge);
    }
  }

  show(state, withTunnels = this.withTunnels) {
    Object.assign(this, { state, withTunnels });
    if (!this.drawnAt) return;
    for (const link of this.links) link.show(state);
    this.point(this.pointed);
    const { src, dst } = withTunnels ? this.setup.entries[state.entry.number] : {};
    for (const { name, node } of this.sites.values()) node.classList.toggle("chosen", name === src || name === dst);
    const paths = state.entry.tunnels.filter((t) => withTunnels && t.state !== "lost").map((t) =>
      t.path.map((name) => this.sites.get(name).shape).map(({ x, y }) => `${x},${y}`).join(" "));
    if (this.under.dataset.paths !== String(paths)) {
      this.under.dataset.paths = paths;
      this.under.replaceChildren(...paths.map((points) =>
        svg("polyline", { class: "tunnel", points, "stroke-width": Math.max(11, 0.7 * this.unit) })));
    }
  }
}
