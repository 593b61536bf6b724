// Bits per frame as stacked bars, under a row of marks for the key frames.

const MARK = 8; // CSS pixels

/** Such as "2.41 Mbit". Prefixes are powers of 1000. */
export function si(value, unit) {
  const power = Math.min(Math.floor(Math.log10(Math.max(value / 0.9995, 1)) / 3), 3);
  return `${Number((value / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G"][power]}${unit}`;
}

export function drawGraph(canvas, frames) {
  const width = (canvas.width = Math.round(canvas.clientWidth * devicePixelRatio));
  const height = (canvas.height = Math.round(canvas.clientHeight * devicePixelRatio));
  const context = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const pick = (name) => (context.fillStyle = style.getPropertyValue(`--${name}`));
  const [mark, pitch] = [MARK * devicePixelRatio, width / frames.length];
  const peak = frames.reduce((most, frame) => Math.max(most, frame.geometry + frame.color), 1);
  const gap = pitch >= 4 ? Math.round(devicePixelRatio) : 0;

  // Layer by layer, so that where frames share a pixel, the largest shows.
  for (const [name, bitsOf] of [
    ["color", (frame) => frame.geometry + frame.color],
    ["geometry", (frame) => frame.geometry],
  ]) {
    pick(name);
    frames.forEach((frame, index) => {
      const [left, right] = [Math.floor(index * pitch), Math.floor((index + 1) * pitch)];
      const bar = Math.ceil((bitsOf(frame) / peak) * (height - 1.5 * mark));
      context.fillRect(left, height - bar, Math.max(right - left - gap, 1), bar);
    });
  }
  pick("key");
  frames.forEach((frame, index) => {
    if (!frame.key) return;
    const middle = (index + 0.5) * pitch;
    context.beginPath();
    context.moveTo(middle - 0.6 * mark, 0.25 * mark);
    context.lineTo(middle + 0.6 * mark, 0.25 * mark);
    context.lineTo(middle, 1.25 * mark);
    context.fill();
  });
}
