// The frames of one pane: fetched ahead of the playhead, and kept within a budget of memory.

const BUDGET_BYTES = 256 * 2 ** 20; // ahead of the playhead, and as much again around it
const MAX_FRAMES = 300;
const ARRAY_TYPES = { float32: Float32Array, uint32: Uint32Array, uint8: Uint8Array };

/** The inverse of `pack_frame` in payload.py. */
function unpack(buffer) {
  const padded = (size) => Math.ceil(size / 4) * 4;
  const headSize = new DataView(buffer).getUint32(0, true);
  const frame = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, headSize)));
  let offset = 4 + padded(headSize);
  for (const [name, type, length] of frame.arrays) {
    frame[name] = new ARRAY_TYPES[type](buffer, offset, length);
    offset += padded(frame[name].byteLength);
  }
  return { ...frame, bytes: buffer.byteLength };
}

export class Track {
  #frames = new Map();
  #playhead = 0;
  #isFetching = false;

  constructor(name, count, onArrival) {
    Object.assign(this, { name, count, onArrival });
  }

  /** A frame, `{ error }` for one that cannot be had, or undefined while it is on its way. */
  get(index) {
    return this.#frames.get(index);
  }

  /** Fetch from here on: in order and one at a time, which is how a decoder is fastest. */
  async seek(playhead) {
    this.#playhead = playhead;
    if (this.#isFetching) return;
    this.#isFetching = true;
    for (let index; (index = this.#nextWanted()) !== undefined; ) {
      this.#frames.set(index, await this.#fetch(index));
      this.#evict();
      this.onArrival();
    }
    this.#isFetching = false;
  }

  /** The frames to have: from the playhead on, to the first that is missing or over the budget. */
  *#window() {
    let bytes = 0;
    for (let ahead = 0; ahead < Math.min(this.count, MAX_FRAMES); ahead++) {
      if (ahead > 1 && bytes > BUDGET_BYTES) return;
      const index = (this.#playhead + ahead) % this.count;
      yield index;
      if (!this.#frames.has(index)) return;
      bytes += this.#frames.get(index).bytes;
    }
  }

  #nextWanted() {
    return [...this.#window()].find((index) => !this.#frames.has(index));
  }

  /** Outside the window, the nearest frames stay: for stepping back, and for the next loop. */
  #evict() {
    const wanted = new Set(this.#window());
    const distance = (index) => Math.abs(index - this.#playhead);
    const others = [...this.#frames.keys()].filter((index) => !wanted.has(index));
    let bytes = 0;
    others.sort((a, b) => distance(a) - distance(b));
    for (const [rank, index] of others.entries()) {
      bytes += this.#frames.get(index).bytes;
      if (bytes > BUDGET_BYTES || rank > MAX_FRAMES) this.#frames.delete(index);
    }
  }

  async #fetch(index) {
    try {
      const response = await fetch(`${this.name}/${index}`);
      if (response.ok) return unpack(await response.arrayBuffer());
      return { error: await response.text(), bytes: 0 };
    } catch {
      return { error: "This frame did not arrive. Is gpu-codec view still running?", bytes: 0 };
    }
  }
}
