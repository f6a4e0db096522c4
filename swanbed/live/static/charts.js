import { rem, when } from "./dom.js";

// For readers who cannot tell the colours apart.
const DASHES = { interactive: [], elastic: [9, 3], background: [3, 3] };
const TICKS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 21600, 43200, 86400, 172800, 604800];
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** Returns the function that gives a chart new columns, and the times between which it shows them. */
export function chart(box, names, colours, least) {
  let plot, columns = [[], ...names.map(() => [])], shown = [0, 1];
  const times = (_, ticks) => ticks.map((t) => when(t, ticks[1] - ticks[0]));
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
        x: { time: false, range: () => shown },
        y: { range: (_, __, top) => [0, Math.max(least, 1.1 * top || 1)] },
      },
      axes: [
        { font, size: 2.3 * rem(), space: 6 * rem(), incrs: TICKS_S, values: times },
        { font, size: 4 * rem(), space: 1.8 * rem(), values: (_, ticks) => ticks.map(compact.format) },
      ],
      series: [{}, ...names.map((name) => ({
        stroke: colours[name], dash: DASHES[name].map((n) => n * devicePixelRatio), width: rem() / 4.5, points: { show: () => columns[0].length === 1 },
      }))],
    }, columns, box);
  }).observe(box);
  return (given, span) => {
    [columns, shown] = [given, span];
    plot?.setData(columns);
  };
}
