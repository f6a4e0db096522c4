import { rem } from "./dom.js";

// For readers who cannot tell the colours apart.
const DASHES = { interactive: [], elastic: [9, 3], background: [3, 3], victims: [9, 3, 3, 3] };
const SPAN_S = 30;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** A chart of the last half minute. Returns the function that gives it new columns. */
export function chart(box, names, colours, least) {
  let plot, columns = [[], ...names.map(() => [])];
  const shown = (from, to) => {
    const step = (to - from) / Math.max(columns[0].length - 1, 1);
    const span = Math.max(SPAN_S, 60 * (step || 0));
    return [Math.max(0, to - span), Math.max(span, to)];
  };
  new ResizeObserver(() => {
    const font = `${rem()}px system-ui, sans-serif`;
    plot?.destroy();
    plot = new uPlot({
      width: box.clientWidth,
      height: box.clientHeight,
      padding: [0.7 * rem(), 1.8 * rem(), 0, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: {
        x: { time: false, range: (_, from, to) => shown(from ?? 0, to ?? 0) },
        y: { range: (_, __, top) => [0, Math.max(least, 1.1 * (top ?? 0))] },
      },
      axes: [
        { font, size: 2.3 * rem(), space: 5 * rem(), values: (_, ticks) => ticks.map((t) => `${t} s`) },
        { font, size: 4 * rem(), space: 1.8 * rem(), values: (_, ticks) => ticks.map(compact.format) },
      ],
      series: [{}, ...names.map((name) => ({
        stroke: colours[name], dash: DASHES[name].map((n) => n * devicePixelRatio), width: rem() / 4.5, points: { show: false },
      }))],
    }, columns, box);
  }).observe(box);
  return (given) => {
    columns = given.slice(0, names.length + 1);
    plot?.setData(columns);
  };
}
