// An orthographic camera that orbits a point. It frames a subject as `gpu-codec render` does.

const MARGIN = 0.04; // of the picture, on each side
const MAX_ZOOM = 1000;
const RADIANS_PER_PIXEL = 0.008;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const mix = (a, s, b, t) => a.map((_, axis) => a[axis] * s + b[axis] * t);

/** Two axes, after `a` has turned toward `b`. */
function turned(a, b, angle) {
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return [mix(a, cos, b, sin), mix(b, cos, a, -sin)];
}

export class Camera {
  azimuth = 0;
  elevation = 0;
  zoom = 1;
  target = [0, 0, 0];
  span = null; // the subject's width and height, once there is one

  /** upright: the directions that a front view has to the right, up and toward the eye. */
  constructor(upright) {
    this.upright = upright;
  }

  /** Directions to the right of the picture, up it, and toward the eye. */
  axes() {
    const [right, level] = turned(this.upright[0], this.upright[2], -this.azimuth);
    const [toward, up] = turned(level, this.upright[1], this.elevation);
    return [right, up, toward];
  }

  fit({ center, half, radius }) {
    const sides = this.axes().map((axis) => 2 * dot(axis.map(Math.abs), half));
    this.span = sides.slice(0, 2).map((side) => Math.max(side, radius / 2));
    this.target = center;
    this.zoom = 1;
  }

  /** CSS pixels for each unit of the clip. */
  scale({ clientWidth, clientHeight }) {
    const [width, height] = this.span ?? [1, 1];
    return this.zoom * (1 - 2 * MARGIN) * Math.min(clientWidth / width, clientHeight / height);
  }

  /** Where a position is seen: right of the picture's middle, and above it. */
  offset(position) {
    const relative = mix(position, 1, this.target, -1);
    return this.axes().slice(0, 2).map((axis) => dot(axis, relative));
  }

  orbit(x, y) {
    this.azimuth -= x * RADIANS_PER_PIXEL;
    const elevation = this.elevation + y * RADIANS_PER_PIXEL;
    this.elevation = Math.max(-Math.PI / 2, Math.min(elevation, Math.PI / 2));
  }

  pan(canvas, x, y) {
    const [right, up] = this.axes();
    this.target = mix(this.target, 1, mix(right, -x, up, y), 1 / this.scale(canvas));
  }

  /** Magnify, and hold still what lies at a pixel of the canvas. */
  magnify(canvas, factor, x, y) {
    const [across, down] = [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
    this.pan(canvas, -across, -down);
    this.zoom = Math.max(1 / MAX_ZOOM, Math.min(this.zoom * factor, MAX_ZOOM));
    this.pan(canvas, across, down);
  }

  /** Follow the mouse and fingers on a canvas. Several canvases may steer one camera. */
  steerFrom(canvas, onChange) {
    const pressed = new Map();
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      pressed.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    canvas.onlostpointercapture = (event) => pressed.delete(event.pointerId);
    canvas.onpointermove = (event) => {
      const before = pressed.get(event.pointerId);
      if (!before) return;
      const now = [event.offsetX, event.offsetY];
      const moved = mix(now, 1, before, -1);
      pressed.set(event.pointerId, now);
      const other = [...pressed.values()].find((finger) => finger !== now);
      if (other) {
        const reach = (finger) => Math.hypot(...mix(finger, 1, other, -1)) || 1;
        this.pan(canvas, moved[0] / 2, moved[1] / 2);
        this.magnify(canvas, reach(now) / reach(before), ...mix(now, 0.5, other, 0.5));
      } else if (event.shiftKey || event.buttons > 1) {
        this.pan(canvas, ...moved);
      } else {
        this.orbit(...moved);
      }
      onChange();
    };
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onwheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode === event.DOM_DELTA_PIXEL ? 1 : 32);
      this.magnify(canvas, 2 ** (-pixels / 300), event.offsetX, event.offsetY);
      onChange();
    };
  }
}
