// The page: its panes, its clock and its controls.

import { Camera } from "./camera.js";
import { drawGraph, si } from "./graph.js";
import { Stage } from "./stage.js";
import { Track } from "./track.js";

const MAX_CATCH_UP = 1; // seconds; a longer wait between two pictures means the tab was hidden
const CONTROL_OF_KEY = {
  " ": "play",
  arrowleft: "back",
  arrowright: "forward",
  f: "fit",
  s: "shape",
  w: "wireframe",
};

const element = (id) => document.getElementById(id);
const counted = (count, one, many) => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

function describe({ error, faces, vertices, points }) {
  if (error) return "";
  if (!faces) return counted(points.length / 3, "point", "points");
  const vertexCount = counted(vertices.length / 3, "vertex", "vertices");
  return `${vertexCount}, ${counted(faces.length / 3, "face", "faces")}`;
}

class Pane {
  constructor({ track, name }, count, player) {
    const section = element("pane").content.firstElementChild.cloneNode(true);
    const canvas = section.querySelector("canvas");
    this.write = (part, text) => (section.querySelector(`.${part}`).textContent = text);
    this.write("name", track === "source" ? `Source: ${name}` : name);
    this.write("message", "Loading");
    this.stage = new Stage(canvas);
    this.track = new Track(track, count, () => player.wake());
    element("panes").append(section);
    player.camera.steerFrom(canvas, () => player.redraw());
    canvas.ondblclick = () => player.fit();
    canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
    canvas.addEventListener("webglcontextrestored", () => {
      this.stage = new Stage(canvas);
      player.redraw();
    });
    new ResizeObserver(() => player.redraw()).observe(canvas);
  }

  show(index, camera, style) {
    const frame = this.track.get(index);
    this.write("counts", describe(frame));
    this.write("message", frame.error ?? "");
    try {
      this.stage.draw(frame, camera, style);
    } catch (error) {
      this.write("message", error.message);
    }
  }
}

class Player {
  #index = 0;
  #shown = null; // the frame on the canvases, or null if they are out of date
  #isPlaying = false;
  #isAwake = false;
  #since = 0; // when the playhead's frame was due, in seconds
  #pace = { start: 0, played: 0 };

  constructor({ panes, frames, up, upright }) {
    this.frames = frames;
    this.camera = new Camera(upright[up]);
    this.panes = panes.map((pane) => new Pane(pane, frames.length, this));
    document.title = `${panes.at(-1).name} - gpu-codec`;
    const total = (of) => frames.reduce((sum, frame) => sum + of(frame), 0);
    const bits = total((frame) => frame.geometry + frame.color);
    const rate = si(bits / total((frame) => frame.seconds), "bit/s");
    element("summary").textContent = `${si(bits / 8, "B")}, ${rate}`;
    element("playhead").style.width = `${100 / frames.length}%`;
    new ResizeObserver(() => drawGraph(element("graph"), frames)).observe(element("timeline"));
    element("up").append(...Object.keys(upright).map((axis) => new Option(axis)));
    element("up").value = up;
    element("up").onchange = ({ target }) => {
      Object.assign(this.camera, { upright: upright[target.value], azimuth: 0, elevation: 0 });
      target.blur();
      this.fit();
    };
    this.#listen();
    this.seek(0);
  }

  seek(index) {
    this.#index = index;
    this.#since = performance.now() / 1000;
    for (const pane of this.panes) pane.track.seek(index);
    this.#label();
    this.wake();
  }

  step(by) {
    this.play(false);
    this.seek((this.#index + by + this.frames.length) % this.frames.length);
  }

  play(isPlaying) {
    this.#isPlaying = isPlaying;
    this.#pace = { start: performance.now() / 1000, played: 0 };
    element("play").textContent = isPlaying ? "Pause" : "Play";
    element("speed").textContent = "";
    this.seek(this.#index);
  }

  fit() {
    this.camera.span = null;
    this.redraw();
  }

  redraw() {
    this.#shown = null;
    this.wake();
  }

  /** Look at the state before the browser's next picture. An idle page does no work. */
  wake() {
    document.body.ariaBusy = true;
    if (!this.#isAwake) requestAnimationFrame(() => this.#tick());
    this.#isAwake = true;
  }

  #tick() {
    this.#isAwake = false;
    if (this.#isPlaying) this.#advance(performance.now() / 1000);
    const isReady = this.#has(this.#index);
    if (isReady && this.#shown !== this.#index) this.#show();
    if (!this.#isPlaying) element("speed").textContent = isReady ? "" : "decoding";
    document.body.ariaBusy = !isReady;
    if (this.#isPlaying) this.wake();
  }

  /** Slow drawing skips frames. Slow decoding holds the clock, and the page says by how much. */
  #advance(now) {
    let index = this.#index;
    let since = Math.max(this.#since, now - this.frames[index].seconds - MAX_CATCH_UP);
    for (let left = this.frames.length; left && now - since >= this.frames[index].seconds; left--) {
      const [next, { seconds }] = [(index + 1) % this.frames.length, this.frames[index]];
      if (!this.#has(index) || !this.#has(next)) {
        since = now - seconds;
        break;
      }
      this.#pace.played += seconds;
      [index, since] = [next, since + seconds];
    }
    if (index !== this.#index) this.seek(index);
    this.#since = since;
    if (now - this.#pace.start > 1 + 10 * this.frames[index].seconds) {
      const percent = Math.round((100 * this.#pace.played) / (now - this.#pace.start));
      element("speed").textContent = percent < 85 ? `decoding: ${percent} % speed` : "";
      this.#pace = { start: now, played: 0 };
    }
  }

  #has(index) {
    return this.panes.every((pane) => pane.track.get(index));
  }

  #show() {
    const index = (this.#shown = this.#index);
    const frames = this.panes.map((pane) => pane.track.get(index));
    const subject = frames.findLast((frame) => frame.faces?.length || frame.points?.length);
    if (subject && !this.camera.span) this.camera.fit(subject);
    const style = { wireframe: element("wireframe").checked, shape: element("shape").checked };
    for (const pane of this.panes) pane.show(index, this.camera, style);
  }

  #label() {
    const [index, count] = [this.#index, this.frames.length];
    const { key, geometry, color } = this.frames[index];
    element("position").textContent = `Frame ${index} / ${count - 1}${key ? ", key" : ""}`;
    element("geometry-bits").textContent = si(geometry, "bit");
    element("color-bits").textContent = si(color, "bit");
    element("playhead").style.left = `${(100 * index) / count}%`;
    element("timeline").ariaValueNow = index;
    element("timeline").ariaValueMax = count - 1;
  }

  #listen() {
    element("play").onclick = () => this.play(!this.#isPlaying);
    element("back").onclick = () => this.step(-1);
    element("forward").onclick = () => this.step(1);
    element("fit").onclick = () => this.fit();
    element("wireframe").onchange = element("shape").onchange = () => this.redraw();

    const timeline = element("timeline");
    timeline.onpointerdown = timeline.onpointermove = (event) => {
      if (event.type === "pointerdown") timeline.setPointerCapture(event.pointerId);
      if (!timeline.hasPointerCapture(event.pointerId)) return;
      const { left, width } = timeline.getBoundingClientRect();
      const index = Math.floor(((event.clientX - left) / width) * this.frames.length);
      this.play(false);
      this.seek(Math.max(0, Math.min(index, this.frames.length - 1)));
    };

    // A control that the mouse clicks gets no focus, or it would take the space bar.
    document.onclick = ({ detail, target }) => {
      if (detail && target.matches("button, input")) target.blur();
    };
    document.onkeydown = (event) => {
      const key = event.key.toLowerCase();
      const isOwn = event.target.matches(key === " " ? "button, input, select" : "select");
      if (isOwn || event.ctrlKey || event.metaKey || event.altKey) return;
      if (key === "home") this.step(-this.#index);
      else if (key === "end") this.step(-1 - this.#index);
      else if (key in CONTROL_OF_KEY) element(CONTROL_OF_KEY[key]).click();
      else return;
      event.preventDefault();
    };
  }
}

try {
  new Player(await (await fetch("clip.json")).json());
} catch (error) {
  Object.assign(element("failure"), { textContent: error.message, hidden: false });
  document.body.ariaBusy = false;
}
