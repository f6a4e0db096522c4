// Where the sites go: near their true places, but with room for every label and link.

const ROUNDS = 500;
const OFF_CENTRE_PX = 5;

/** The distance from a point to a segment, and the unit vector that leads away from it. */
export function away(point, a, b) {
  const dx = b.x - a.x, dy = b.y - a.y, length = Math.hypot(dx, dy) || 1;
  const along = Math.min(Math.max(((point.x - a.x) * dx + (point.y - a.y) * dy) / length ** 2, 0), 1);
  const x = point.x - a.x - along * dx, y = point.y - a.y - along * dy, distance = Math.hypot(x, y);
  return distance ? { distance, x: x / distance, y: y / distance } : { distance, x: -dy / length, y: dx / length };
}

function move(box, x, y) {
  box.x += x;
  box.y += y;
}

function partLabels(a, b, gap) {
  const across = (a.w + b.w) / 2 + gap - Math.abs(a.x - b.x);
  const down = (a.h + b.h) / 2 + gap - Math.abs(a.y - b.y);
  if (across <= 0 || down <= 0) return false;
  const [axis, by] = across < down ? ["x", across] : ["y", down];
  const push = (by / 2 + 0.5) * (a[axis] <= b[axis] ? 1 : -1);
  a[axis] -= push;
  b[axis] += push;
  return true;
}

function lengthen(a, b, least) {
  const length = Math.hypot(b.x - a.x, b.y - a.y) || 1, by = (least - length) / 2 / length;
  if (length >= least - 1) return false;
  const x = (b.x - a.x) * by, y = (b.y - a.y) * by;
  move(a, -x, -y);
  move(b, x, y);
  return true;
}

function clearLink(box, a, b, gap, tight) {
  const { distance, x, y } = away(box, a, b);
  const by = (tight ? OFF_CENTRE_PX : (Math.abs(x) * box.w + Math.abs(y) * box.h) / 2 + gap) - distance;
  if (by <= 0) return false;
  move(box, x * (by / 2 + 0.5), y * (by / 2 + 0.5));
  for (const end of [a, b]) move(end, (-x * by) / 4, (-y * by) / 4);
  return true;
}

/**
 * Move boxes within the frame until none touches another or a link that is not its own, and every
 * link is `shortest` long. `links` are pairs of boxes. Returns whether that worked.
 * If `tight`, a link may pass under a box, but not by its centre, where it would hide the box's own.
 */
export function spread(boxes, links, width, height, { gap, shortest, margin, tight }) {
  const frame = () => boxes.forEach((box) => {
    box.x = Math.min(Math.max(box.x, box.w / 2 + margin), width - box.w / 2 - margin);
    box.y = Math.min(Math.max(box.y, box.h / 2 + margin), height - box.h / 2 - margin);
  });
  for (let round = 0; round < ROUNDS; round++) {
    frame();
    let moved = false;
    boxes.forEach((a, i) => boxes.slice(i + 1).forEach((b) => (moved = partLabels(a, b, gap) || moved)));
    for (const [a, b] of links) {
      moved = lengthen(a, b, shortest) || moved;
      for (const box of boxes) if (box !== a && box !== b) moved = clearLink(box, a, b, gap, tight) || moved;
    }
    if (!moved) return true;
  }
  frame();
  return false;
}

/** Shapes are rectangles: a centre, a width and a height, and the cosine and sine of their turn. */
export function meet(a, b) {
  const reach = ({ w, h, cos = 1, sin = 0 }, x, y) => (w * Math.abs(cos * x + sin * y) + h * Math.abs(cos * y - sin * x)) / 2;
  const parts = (x, y) => Math.abs((a.x - b.x) * x + (a.y - b.y) * y) >= reach(a, x, y) + reach(b, x, y);
  return ![a, b].some(({ cos = 1, sin = 0 }) => parts(cos, sin) || parts(-sin, cos));
}

export function between(a, b, h) {
  const w = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, w, h, cos: (b.x - a.x) / w, sin: (b.y - a.y) / w, ends: [a, b] };
}

/** The first of `sizes` that fits on `wire` clear of all `taken`, as near its middle as it can. */
export function fit(wire, sizes, taken) {
  for (const [w, h] of sizes) {
    const near = taken.filter((each) => each !== wire && meet({ ...wire, h }, each));
    for (let n = 0, along = 0; Math.abs(along) < (wire.w - w) / 2; n++, along = 4 * Math.ceil(n / 2) * (-1) ** n) {
      const shape = { ...wire, w, h, x: wire.x + along * wire.cos, y: wire.y + along * wire.sin };
      if (!near.some((each) => meet(shape, each))) return shape;
    }
  }
  return null;
}

/** The spot on `wire` that no label hides, and that is furthest from the other `wires`. */
export function clearest(wire, labels, wires, enough = 12) {
  const near = wires.filter((each) => each !== wire && meet({ ...wire, h: 2 * enough }, each));
  const over = labels.filter((each) => meet(wire, each));
  let best = { ...wire, w: 4, h: 4, room: -1 };
  for (let n = 0, along = 0; Math.abs(along) < wire.w / 2 && best.room < enough; n++, along = 2 * Math.ceil(n / 2) * (-1) ** n) {
    const spot = { ...best, x: wire.x + along * wire.cos, y: wire.y + along * wire.sin };
    spot.room = Math.min(enough, ...near.map((each) => away(spot, ...each.ends).distance));
    if (spot.room > best.room && !over.some((each) => meet(spot, each))) best = spot;
  }
  return best;
}
