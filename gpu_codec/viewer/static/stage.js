// Draws a frame on a canvas with WebGL2.

import { MESH, POINTS } from "./shaders.js";

/** Each texture keeps the unit of its place in this list, and has its uniform's name. */
const TEXTURES = ["faces", "vertices", "normals", "uvs", "samples", "image", "depths"];

/** Internal format, format, type and values in a texel, for each array that goes as rows. */
const LAYOUTS = {
  faces: ["RGB32UI", "RGB_INTEGER", "UNSIGNED_INT", 3],
  vertices: ["RGB32F", "RGB", "FLOAT", 3],
  normals: ["RGB32F", "RGB", "FLOAT", 3],
  uvs: ["RG32F", "RG", "FLOAT", 2],
  samples: ["RGB8", "RGB", "UNSIGNED_BYTE", 3],
};

/** The sum of the normals of each vertex's faces, weighted by area. */
function vertexNormals({ vertices, faces }) {
  const sums = new Float32Array(vertices.length);
  for (let first = 0; first < faces.length; first += 3) {
    const [a, b, c] = [3 * faces[first], 3 * faces[first + 1], 3 * faces[first + 2]];
    for (let x = 0; x < 3; x++) {
      const y = (x + 1) % 3;
      const z = (x + 2) % 3;
      const part =
        (vertices[b + y] - vertices[a + y]) * (vertices[c + z] - vertices[a + z]) -
        (vertices[b + z] - vertices[a + z]) * (vertices[c + y] - vertices[a + y]);
      sums[a + x] += part;
      sums[b + x] += part;
      sums[c + x] += part;
    }
  }
  return sums;
}

class Program {
  constructor(gl, [vertex, fragment]) {
    this.gl = gl;
    this.program = gl.createProgram();
    for (const [kind, text] of [[gl.VERTEX_SHADER, vertex], [gl.FRAGMENT_SHADER, fragment]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, text);
      gl.compileShader(shader);
      if (!gl.getShaderParameter(shader, gl.COMPILE_STATUS)) throw Error(gl.getShaderInfoLog(shader));
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    if (!gl.getProgramParameter(this.program, gl.LINK_STATUS)) {
      throw Error(gl.getProgramInfoLog(this.program));
    }
    const count = gl.getProgramParameter(this.program, gl.ACTIVE_UNIFORMS);
    this.uniforms = Array.from({ length: count }, (_, index) => {
      const { name, type } = gl.getActiveUniform(this.program, index);
      return { name, type, location: gl.getUniformLocation(this.program, name) };
    });
  }

  use(values) {
    const gl = this.gl;
    gl.useProgram(this.program);
    for (const { name, type, location } of this.uniforms) {
      const value = values[name] ?? TEXTURES.indexOf(name);
      if (type === gl.FLOAT_MAT3) gl.uniformMatrix3fv(location, true, value);
      else if (type === gl.FLOAT_VEC2) gl.uniform2fv(location, value);
      else if (type === gl.INT_VEC2) gl.uniform2iv(location, value);
      else if (type === gl.FLOAT) gl.uniform1f(location, value);
      else gl.uniform1i(location, value);
    }
  }
}

export class Stage {
  #uploaded = new Map(); // the array that each texture or buffer holds
  #sizes = new Map();

  constructor(canvas) {
    this.canvas = canvas;
    const gl = (this.gl = canvas.getContext("webgl2"));
    if (!gl) throw Error("This browser has no WebGL2. gpu-codec render draws pictures without it.");
    this.mesh = new Program(gl, MESH);
    this.points = new Program(gl, POINTS);
    this.maxSide = gl.getParameter(gl.MAX_TEXTURE_SIZE);
    this.rowBits = Math.floor(Math.log2(this.maxSide));
    this.textures = {};
    for (const name of TEXTURES) {
      this.#select(name);
      gl.bindTexture(gl.TEXTURE_2D, (this.textures[name] = gl.createTexture()));
      const filter = name === "image" ? gl.LINEAR : gl.NEAREST;
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, filter);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, filter);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_T, gl.CLAMP_TO_EDGE);
    }
    this.buffers = [gl.createBuffer(), gl.createBuffer()];
    this.depthPass = gl.createFramebuffer();
    gl.pixelStorei(gl.UNPACK_ALIGNMENT, 1);
    gl.enable(gl.DEPTH_TEST);
  }

  /** Throws if the frame is more than this browser can hold. */
  draw(frame, camera, { wireframe, shape }) {
    const { gl, canvas } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) =>
      Math.max(Math.round(side * devicePixelRatio), 1),
    );
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    gl.viewport(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    if (frame.error) return;
    const pixels = camera.scale(canvas) * devicePixelRatio;
    const toClip = (x, y) => [(2 * pixels * x) / width, (2 * pixels * y) / height];
    const view = {
      rotation: camera.axes().flat(),
      scale: toClip(frame.radius, frame.radius),
      shift: toClip(...camera.offset(frame.center)),
      colored: !shape && Boolean(frame.pointColors),
    };
    if (frame.faces?.length) this.#drawMesh(frame, view, wireframe);
    if (frame.points.length) this.#drawPoints(frame, view, pixels * frame.radius, wireframe);
  }

  #drawMesh(frame, view, wireframe) {
    const gl = this.gl;
    if (!view.colored) frame.normals ??= vertexNormals(frame);
    for (const name of Object.keys(LAYOUTS)) {
      if (this.#isNew(name, frame[name])) this.#uploadRows(name, frame[name]);
    }
    if (this.#isNew("image", frame.image)) {
      this.#allocate("image", ...frame.imageSize, gl.RGB8, gl.RGB, gl.UNSIGNED_BYTE);
      gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, 0, ...frame.imageSize, gl.RGB, gl.UNSIGNED_BYTE, frame.image);
    }
    this.mesh.use({
      ...view,
      rowBits: this.rowBits,
      textured: Boolean(frame.image),
      upsample: frame.upsample,
      wrap: frame.wrap ?? [0, 0],
      wireWidth: wireframe ? devicePixelRatio : 0,
    });
    this.buffers.forEach((_, slot) => gl.disableVertexAttribArray(slot));
    gl.drawArrays(gl.TRIANGLES, 0, frame.faces.length);
  }

  /** A cloud's points, or the samples of a mesh's collapsed faces, just behind its surface. */
  #drawPoints(frame, view, pixelsPerRadius, wireframe) {
    const gl = this.gl;
    [frame.points, frame.pointColors].forEach((array, slot) => {
      if (!array) return gl.disableVertexAttribArray(slot);
      gl.bindBuffer(gl.ARRAY_BUFFER, this.buffers[slot]);
      if (this.#isNew(slot, array)) gl.bufferData(gl.ARRAY_BUFFER, array, gl.STREAM_DRAW);
      gl.vertexAttribPointer(slot, 3, slot ? gl.UNSIGNED_BYTE : gl.FLOAT, slot === 1, 0, 0);
      gl.enableVertexAttribArray(slot);
    });
    const closed = Math.max(frame.pointSize * pixelsPerRadius, 2 * devicePixelRatio);
    const side = wireframe ? devicePixelRatio : closed;
    const setback = frame.faces ? Math.min(side / pixelsPerRadius, 0.5) : 0;
    const draw = (sloped) => {
      this.points.use({ ...view, side, setback, sloped });
      gl.drawArrays(gl.POINTS, 0, frame.points.length / 3);
    };
    const isSloped = !view.colored && !frame.faces;
    if (isSloped) this.#intoDepths(() => draw(false));
    draw(isSloped);
  }

  #intoDepths(draw) {
    const { gl, textures } = this;
    const size = [gl.drawingBufferWidth, gl.drawingBufferHeight];
    this.#allocate("depths", ...size, gl.DEPTH_COMPONENT24, gl.DEPTH_COMPONENT, gl.UNSIGNED_INT);
    gl.bindTexture(gl.TEXTURE_2D, null); // it may not be readable while it is drawn to
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.depthPass);
    gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.DEPTH_ATTACHMENT, gl.TEXTURE_2D, textures.depths, 0);
    gl.clear(gl.DEPTH_BUFFER_BIT);
    draw();
    gl.bindFramebuffer(gl.FRAMEBUFFER, null);
    gl.bindTexture(gl.TEXTURE_2D, textures.depths);
  }

  #uploadRows(name, array) {
    const gl = this.gl;
    const [internal, format, type] = LAYOUTS[name].slice(0, 3).map((constant) => gl[constant]);
    const values = LAYOUTS[name][3];
    const [count, width] = [array.length / values, 2 ** this.rowBits];
    const [rows, rest] = [Math.floor(count / width), count % width];
    this.#allocate(name, width, Math.ceil(count / width), internal, format, type);
    const put = (y, ...size) =>
      gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, y, ...size, format, type, array, y * width * values);
    if (rows) put(0, width, rows);
    if (rest) put(rows, rest, 1);
  }

  /** Select a texture, and give it this size unless it has it. */
  #allocate(name, width, height, internal, format, type) {
    if (Math.max(width, height) > this.maxSide) {
      this.#uploaded.delete(name);
      throw Error(`This frame needs a texture over this browser's limit of ${this.maxSide} pixels.`);
    }
    this.#select(name);
    if (this.#sizes.get(name) === `${width} ${height}`) return;
    this.#sizes.set(name, `${width} ${height}`);
    this.gl.texImage2D(this.gl.TEXTURE_2D, 0, internal, width, height, 0, format, type, null);
  }

  #select(name) {
    this.gl.activeTexture(this.gl.TEXTURE0 + TEXTURES.indexOf(name));
  }

  #isNew(key, array) {
    if (!array || this.#uploaded.get(key) === array) return false;
    this.#uploaded.set(key, array);
    return true;
  }
}
