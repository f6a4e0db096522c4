// Where the sites go: near their true places, but with room for every label and link.

const ROUNDS = 500;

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

function clearLink(box, a, b, gap) {
  const { distance, x, y } = away(box, a, b);
  const by = (Math.abs(x) * box.w + Math.abs(y) * box.h) / 2 + gap - distance;
  if (by <= 0) return false;
  move(box, x * (by / 2 + 0.5), y * (by / 2 + 0.5));
  for (const end of [a, b]) move(end, (-x * by) / 4, (-y * by) / 4);
  return true;
}

/**
 * Move boxes within the frame until none touches another or a link that is not its own, and every
 * link is `shortest` long. `links` are pairs of boxes. Returns whether that worked.
 */
export function spread(boxes, links, width, height, { gap, shortest, margin }) {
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
      for (const box of boxes) if (box !== a && box !== b) moved = clearLink(box, a, b, gap) || moved;
    }
    if (!moved) return true;
  }
  frame();
  return false;
}
