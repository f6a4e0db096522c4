import { byId, say } from "./dom.js";

const LONGEST_PLAY_S = 300; // a longer run is played faster

/** The slider and Play button of a run that has ended. `now()` is the time to show. */
export class Recording {
  constructor(latest, step, fromStart) {
    Object.assign(this, { latest, time: fromStart ? 0 : latest, since: null });
    const slider = byId("slider");
    Object.assign(slider, { step, max: latest, value: this.time });
    slider.oninput = () => this.seek(slider.valueAsNumber);
    byId("play").onclick = () => (this.since === null ? this.play() : this.seek(this.now()));
    byId("player").hidden = false;
  }

  play(from = this.time < this.latest ? this.time : 0) {
    Object.assign(this, { time: from, since: performance.now() });
    say(byId("play"), "Pause");
  }

  seek(time) {
    Object.assign(this, { time, since: null });
    say(byId("play"), "Play");
  }

  now() {
    if (this.since === null) return this.time;
    const time = this.time + ((performance.now() - this.since) / 1000) * Math.max(1, this.latest / LONGEST_PLAY_S);
    if (time >= this.latest) this.seek(this.latest);
    byId("slider").value = time;
    return Math.min(time, this.latest);
  }
}
