import { byId } from "./dom.js";

const MOST = 12, STEP = 1.6, DRAG_PX = 4;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** Zoom and pan. A point p of the whole map is at p × k + (x, y) on the screen. */
export class Viewport {
  constructor(root, onChange) {
    Object.assign(this, { root, onChange, k: 1, x: 0, y: 0, dragged: false });
    root.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), this.onScreen(event));
    }, { passive: false });
    let from = null;
    root.onpointerdown = (event) => {
      from = { x: event.clientX - this.x, y: event.clientY - this.y };
      this.dragged = false;
    };
    addEventListener("pointermove", (event) => {
      if (!event.buttons) from = null;
      if (!from) return;
      const x = event.clientX - from.x, y = event.clientY - from.y;
      this.dragged ||= Math.hypot(x - this.x, y - this.y) > DRAG_PX;
      if (this.dragged) this.move(x, y);
    });
    root.onkeydown = (event) => {
      if (!ARROWS[event.key]) return;
      event.preventDefault();
      this.move(this.x + 60 * ARROWS[event.key][0], this.y + 60 * ARROWS[event.key][1]);
    };
    for (const [id, by] of [["zoom-in", STEP], ["zoom-out", 1 / STEP], ["zoom-fit", 0]]) byId(id).onclick = () => this.zoom(by);
  }

  onScreen({ clientX, clientY }) {
    const { left, top } = this.root.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  }

  zoom(by, about = { x: this.root.clientWidth / 2, y: this.root.clientHeight / 2 }) {
    const k = Math.min(Math.max(this.k * by, 1), MOST), grown = k / this.k;
    this.k = k;
    this.move(about.x - (about.x - this.x) * grown, about.y - (about.y - this.y) * grown);
  }

  move(x, y) {
    this.x = Math.min(0, Math.max(x, (1 - this.k) * this.root.clientWidth));
    this.y = Math.min(0, Math.max(y, (1 - this.k) * this.root.clientHeight));
    this.root.style.touchAction = this.k > 1 ? "none" : "";
    this.onChange();
  }
}
