import { html, rate, say, shorten } from "./dom.js";

const MOST_NAMED = 14; // with their figures
const MOST_LABELLED = 42; // with only a name, on the bar

/** A bar for each flow that is in use: its outline is what it wants, and its fill what it gets. */
export function flowBars(box, { entries, colours }) {
  const bars = entries.map((entry) => {
    const name = `${shorten(entry.src, 8)} → ${shorten(entry.dst, 8)}`;
    const wanted = html("span", { class: "wanted" }), got = html("span", { class: "got" });
    const figures = html("span", { class: "figures" });
    got.style.background = colours[entry.class];
    const node = html("li", {}, html("span", { class: "name" }, name), html("span", { class: "bar" }, got, wanted), figures);
    return { node, wanted, got, figures, name: `${name} ${entry.class}` };
  });
  box.append(...bars.map((bar) => bar.node));
  return (flows) => {
    const used = flows.map(([wants, gets]) => wants !== 0 || gets > 0), count = used.filter(Boolean).length;
    const most = Math.max(1e-9, ...flows.flat()), dense = count > MOST_NAMED;
    box.classList.toggle("dense", dense);
    box.classList.toggle("labelled", dense && count <= MOST_LABELLED);
    box.style.setProperty("--columns", Math.ceil(Math.sqrt(count / 6)));
    flows.forEach(([wants, gets], number) => {
      const bar = bars[number], full = dense ? Math.max(wants ?? most, gets, 1e-9) : most;
      bar.node.hidden = !used[number];
      bar.wanted.style.width = `${(100 * (wants ?? full)) / full}%`;
      bar.got.style.width = `${(100 * gets) / full}%`;
      say(bar.figures, `${rate(gets)} of ${rate(wants)}`);
      bar.node.title = `${bar.name}: ${bar.figures.textContent} Mbit/s`;
    });
  };
}
