import { rate, say, set, svg } from "./dom.js";

const BARE = 2.4, FIGURED = 5; // a pair of gauges' height, in units of one's thickness

/** One link, drawn along the x axis. Traffic keeps to the right, so each direction has its own side. */
export class LinkView {
  constructor(sites, indices, setup, onToggle) {
    Object.assign(this, { sites, setup, onToggle, hit: svg("rect", { class: "hit" }), wire: svg("line", { class: "wire" }) });
    Object.assign(this, { cross: svg("path", { class: "cross" }), fault: svg("text", { class: "fault" }) });
    this.ways = indices.map((index, turn) => {
      const [empty, scratch, frame] = ["empty", "scratch", "frame"].map((name) => svg("rect", { class: name }));
      const fills = setup.drop_groups.map((group) => svg("rect", { fill: setup.colours[group] }));
      const head = svg("path", { class: "head" }), percent = svg("text", { class: "percent" });
      const node = svg("g", { transform: `rotate(${180 * turn})` }, empty, ...fills, scratch, frame, head, percent);
      return { index, turn, node, empty, scratch, frame, fills, head, percent };
    });
    this.node = svg("g", { class: "link", tabindex: 0, role: onToggle ? "button" : "img", "data-link": JSON.stringify(sites) },
      this.wire, this.hit, ...this.ways.map((way) => way.node), this.cross, this.fault);
    this.node.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      this.toggle();
    };
  }

  toggle() {
    this.onToggle?.(this.sites, this.node.classList.contains("down"));
  }

  /** The lengths and heights that its gauges can have, the best first. */
  sizes(u) {
    return [[7.4, FIGURED], [5.4, FIGURED], [4.4, FIGURED], [5.4, BARE], [3.6, BARE]].map(([w, h]) => [w * u, h * u]);
  }

  /** `middle` is the part of the link that no other comes near: its `gauge`, if that has room. */
  place(wire, gauge, middle, u) {
    const angle = (Math.atan2(wire.sin, wire.cos) * 180) / Math.PI, arm = gauge ? u : 6;
    const offset = (wire.x - middle.x) * wire.cos + (wire.y - middle.y) * wire.sin;
    Object.assign(this, { gauge, figured: gauge?.h > BARE * u + 1, long: gauge ? gauge.w - 1.2 * u : 0 });
    set(this.node, { transform: `translate(${middle.x} ${middle.y}) rotate(${angle})` });
    set(this.wire, { x1: offset - wire.w / 2, x2: offset + wire.w / 2 });
    set(this.hit, { x: -middle.w / 2, y: -middle.h / 2, width: middle.w, height: middle.h });
    set(this.cross, { d: `M${-arm} ${-arm} L${arm} ${arm} M${-arm} ${arm} L${arm} ${-arm}` });
    const beside = gauge ? (offset + Math.sign(offset || 1) * (wire.w + gauge.w) / 2) / 2 : 0;
    set(this.fault, { transform: `translate(${beside} 0) rotate(${-angle})`, "font-size": Math.max(12, 0.8 * u) });
    this.node.classList.toggle("bare", !gauge);
    const x = -this.long / 2, y = 0.15 * u;
    for (const { turn, empty, scratch, frame, fills, head, percent } of this.ways) {
      for (const bar of [empty, scratch, frame, ...fills]) set(bar, { x, y, height: u, width: this.long });
      set(head, { d: `M${-x} ${y} h${0.6 * u} l${-0.6 * u} ${u} z` });
      const upright = Math.cos(Math.PI * (angle / 180 + turn)) < 0 ? 180 : 0;
      const shown = this.figured ? "visible" : "hidden";
      set(percent, { "font-size": Math.max(12, 1.05 * u), visibility: shown, transform: `translate(0 ${1.85 * u}) rotate(${upright})` });
    }
  }

  show({ links, scratch }) {
    const own = this.ways.map((way) => links[way.index]), down = own.some((each) => each.down);
    this.words = this.ways.map((way) => this.showWay(way, links[way.index], scratch)).join("; ");
    const fullest = Math.max(...own.map((each) => total(each) / each.capacity_mbps));
    const faults = [...new Set(own.map((each) => each.fault))].filter((fault) => fault && !down);
    const marks = { down, faulty: faults.length > 0, dropping: own.some(drops), idle: fullest < 0.005 };
    for (const [name, on] of Object.entries(marks)) this.node.classList.toggle(name, on);
    set(this.wire, { "stroke-width": this.gauge ? 2 : (1.5 + 4.5 * Math.min(fullest, 1)).toFixed(1) });
    set(this.node, { "aria-label": this.words });
    say(this.fault, faults.join(", "));
  }

  /** A gauge is as long as the direction's capacity now, and its classes fill it from the tail. */
  showWay(way, link, scratch) {
    const mbps = total(link), capacity = link.capacity_mbps, percent = Math.round((100 * mbps) / capacity);
    let x = -this.long / 2;
    way.fills.forEach((fill, group) => {
      const width = (link.mbps[group] * this.long) / Math.max(capacity, mbps);
      set(fill, { x: x.toFixed(1), width: width.toFixed(1) });
      x += width;
    });
    set(way.scratch, { x: this.long * (0.5 - scratch), width: this.long * scratch });
    say(way.percent, `${Math.min(percent, 100)}%`);
    set(way.node, { class: `way${percent ? "" : " idle"}${drops(link) ? " dropping" : ""}` });
    const rerouted = link.mbps[this.setup.drop_groups.indexOf("victims")];
    const load = [`${rate(mbps)} of ${rate(capacity)} Mbit/s`, rerouted && `${rate(rerouted)} of it rerouted`, drops(link) && "dropping"];
    return `${this.setup.links[way.index].join(" to ")}: ${[...(link.down ? [] : load), link.fault].filter(Boolean).join(", ")}`;
  }
}

const total = (link) => link.mbps.reduce((sum, each) => sum + each);
const drops = (link) => link.drops || (link.loss_percent > 0 && total(link) > 0);
