// Arrays reach the mesh's shaders as textures, in rows of 2**rowBits, so the page unpacks nothing.

const COMMON = `#version 300 es
precision highp float;
precision highp int;
precision highp sampler2D;
precision highp usampler2D;
uniform mat3 rotation;  // to the right, up, and toward the eye
uniform vec2 scale;     // of the frame's radius, in clip space
uniform vec2 shift;
uniform bool colored;

const vec3 CLAY = vec3(214, 200, 180) / 255.0;
const vec3 WIRE = vec3(0.1, 0.55, 0.85);  // shows on dark and on light
const vec3 LAMP = normalize(vec3(-0.4, 0.55, 0.75));

vec4 project(vec3 seen) { return vec4(seen.xy * scale + shift, -0.5 * seen.z, 1); }

// A lamp, and a light at the eye. Both sides of a face are lit alike.
vec3 clay(vec3 normal) {
  normal = normalize(normal.z < 0.0 ? -normal : normal);
  return CLAY * min(0.3 + 0.5 * max(dot(normal, LAMP), 0.0) + 0.25 * normal.z, 1.0);
}
`;

const ROWS = `
uniform int rowBits;
ivec2 at(int index) { return ivec2(index & ((1 << rowBits) - 1), index >> rowBits); }
`;

const MESH_VERTEX = `${COMMON}${ROWS}
uniform usampler2D faces;
uniform sampler2D vertices, normals, uvs;
uniform bool textured;
flat out int face;
centroid out vec3 weights;
centroid out vec2 uv;
out vec3 edges, normal;

vec3 position(uint vertex) { return texelFetch(vertices, at(int(vertex)), 0).xyz; }

void main() {
  face = gl_VertexID / 3;
  int corner = gl_VertexID % 3;
  uvec3 corners = texelFetch(faces, at(face), 0).xyz;
  edges = weights = vec3(equal(ivec3(corner), ivec3(0, 1, 2)));
  uv = textured ? texelFetch(uvs, at(gl_VertexID), 0).xy : vec2(0);
  normal = vec3(0, 0, 1);
  if (!colored) {  // smooth across faces, except at creases and flipped faces
    vec3 first = position(corners.x);
    vec3 own = normalize(cross(position(corners.y) - first, position(corners.z) - first));
    vec3 blended = normalize(texelFetch(normals, at(int(corners[corner])), 0).xyz);
    normal = rotation * (dot(own, blended) > 0.7 ? blended : own);
  }
  gl_Position = project(rotation * position(corners[corner]));
}`;

const MESH_FRAGMENT = `${COMMON}${ROWS}
uniform sampler2D samples, image;
uniform bool textured;
uniform int upsample;
uniform ivec2 wrap;
uniform float wireWidth;  // in pixels; 0 for none
flat in int face;
centroid in vec3 weights;
centroid in vec2 uv;
in vec3 edges, normal;
out vec4 color;

vec3 sampleAt(int i, int j) {
  int first = face * ((upsample + 1) * (upsample + 2) / 2);
  return texelFetch(samples, at(first + i * (2 * upsample + 3 - i) / 2 + j), 0).rgb;
}

// Linear between the three samples around this place, as in the paper's Algorithm 11.
vec3 interpolated() {
  float second = clamp(weights.y, 0.0, 1.0);
  vec2 place = vec2(second, clamp(weights.z, 0.0, 1.0 - second)) * float(upsample);
  int i = min(int(place.x), upsample - 1), j = min(int(place.y), upsample - 1 - i);
  vec2 part = place - vec2(i, j);
  int flipped = int(part.x + part.y > 1.0 && i + j < upsample - 1);
  if (flipped == 1) part = 1.0 - part.yx;
  return (1.0 - part.x - part.y) * sampleAt(i + flipped, j + flipped)
      + part.x * sampleAt(i + 1, j) + part.y * sampleAt(i, j + 1);
}

const int REPEAT = 0, MIRROR = 2;  // places in WRAPS

float wrapped(float t, int mode) {
  if (mode == REPEAT && abs(t - 0.5) > 0.5001) return fract(t);
  return mode == MIRROR ? 1.0 - abs(mod(t, 2.0) - 1.0) : t;
}

void main() {
  vec3 perPixel = max(fwidth(edges), 1e-9);
  vec3 paint;
  if (!colored) paint = clay(normal);
  else if (!textured) paint = interpolated();
  else paint = textureLod(image, vec2(wrapped(uv.x, wrap.x), 1.0 - wrapped(uv.y, wrap.y)), 0.0).rgb;
  if (wireWidth > 0.0) {
    vec3 away = abs(edges) / perPixel;
    float cover = 1.0 - smoothstep(0.0, wireWidth, min(away.x, min(away.y, away.z)));
    float height = 1.0 / min(perPixel.x, min(perPixel.y, perPixel.z));
    paint = mix(paint, WIRE, cover * clamp(0.1 * height / wireWidth, 0.3, 0.9));  // fades if dense
  }
  color = vec4(paint, 1);
}`;

const POINT_VERTEX = `${COMMON}
uniform float side;     // in pixels
uniform float setback;  // in radii
layout(location = 0) in vec3 position;
layout(location = 1) in vec3 pointColor;
flat out vec3 paint;

void main() {
  paint = pointColor;
  gl_PointSize = side;
  gl_Position = project(rotation * position - vec3(0, 0, setback));
}`;

// Bare points are lit by the slopes of a first pass's depths, over a few points to hide their steps.
const POINT_FRAGMENT = `${COMMON}
uniform sampler2D depths;
uniform float side;
uniform bool sloped;
flat in vec3 paint;
out vec4 color;

void main() {
  color = vec4(colored ? paint : CLAY, 1);
  if (!sloped) return;
  vec2 size = vec2(textureSize(depths, 0)), slope = vec2(0);
  float pixelsPerDepth = 2.0 * scale.x * size.x;
  for (int y = -2; y <= 2; y++) {
    for (int x = -2; x <= 2; x++) {
      vec2 away = vec2(x, y) * side;
      float rise = textureLod(depths, (gl_FragCoord.xy + away) / size, 0.0).r - gl_FragCoord.z;
      float limit = 3.0 * length(away);  // a steeper step is the edge of something else
      slope += away * clamp(rise * pixelsPerDepth, -limit, limit);
    }
  }
  color.rgb = clay(vec3(slope / (50.0 * side * side), 1));
}`;

export const MESH = [MESH_VERTEX, MESH_FRAGMENT];
export const POINTS = [POINT_VERTEX, POINT_FRAGMENT];
