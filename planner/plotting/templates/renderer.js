// Draws triangles, balls and wide lines with WebGL 2. It knows nothing of the page around it.

const IDENTITY = [1, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0]; // a pose: three axes, then the origin

// From a thing's own frame to the camera's (right, up, towards the eye), and on to the screen.
const PLACE = `
  uniform mat4x3 pose, view;
  uniform mat4 lens;
  vec3 seen(vec3 point) { return view * vec4(pose * vec4(point, 1), 1); }`;

const SURFACES = [
  `${PLACE}
  layout(location = 0) in vec3 point;
  out vec3 place, outward;
  invariant gl_Position;
  void main() {
    place = seen(point);
    outward = mat3(view) * point;
    gl_Position = lens * vec4(place, 1);
  }`,
  `uniform vec4 colour;
  uniform bool isBall;
  in vec3 place, outward;
  out vec4 pixel;
  void main() {
    vec3 normal = isBall ? outward : cross(normalize(dFdx(place)), normalize(dFdy(place)));
    float lit = dot(normalize(normal), vec3(-0.35, 0.75, 0.56));
    pixel = vec4(colour.rgb * (0.78 + 0.3 * lit), colour.a);
  }`,
];

// WebGL's own lines are one pixel wide, so each segment is an instance of a rectangle.
const LINES = [
  `${PLACE}
  uniform vec2 screen;
  uniform float width, near;
  layout(location = 0) in vec3 tail;
  layout(location = 1) in vec3 head;
  layout(location = 2) in vec3 colour;
  out vec3 ink;
  vec4 before(vec4 a, vec4 b) { return a.w < near ? mix(a, b, (near - a.w) / (b.w - a.w)) : a; }
  void main() {
    vec4 p = lens * vec4(seen(tail), 1), q = lens * vec4(seen(head), 1);
    vec4 a = before(p, q), b = before(q, p);
    vec2 along = normalize((b.xy / b.w - a.xy / a.w) * screen + 1e-9);
    vec2 corner = vec2(gl_VertexID / 2, gl_VertexID % 2) * 2.0 - 1.0;
    gl_Position = corner.x < 0.0 ? a : b;
    vec2 shift = 0.5 * corner.x * along + corner.y * vec2(-along.y, along.x);
    gl_Position.xy += shift * width / screen * gl_Position.w;
    if (max(p.w, q.w) < near) gl_Position = vec4(2, 2, 2, 1);
    ink = colour;
  }`,
  `in vec3 ink;
  out vec4 pixel;
  void main() { pixel = vec4(ink, 1); }`,
];

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** It looks at `target` from `distance`, with z upwards. Angles are in radians. */
class Camera {
  static FOCAL = 3.2; // over half the screen's shorter side

  constructor(azimuth, elevation, distance, size) {
    Object.assign(this, { azimuth, elevation, distance, size, target: [0, 0, 0] });
  }

  /** To the right, up, and towards the eye. */
  get axes() {
    const [c, s] = [Math.cos(this.azimuth), Math.sin(this.azimuth)];
    const [level, rise] = [Math.cos(this.elevation), Math.sin(this.elevation)];
    return [[-s, c, 0], [-c * rise, -s * rise, level], [c * level, s * level, rise]];
  }

  seen(point) {
    const offset = point.map((value, i) => value - this.target[i]);
    const [x, y, z] = this.axes.map((axis) => dot(axis, offset));
    return [x, y, z - this.distance];
  }

  /** In pixels from the top left of a screen, or null if it is behind the eye. */
  project(point, width, height) {
    const [x, y, z] = this.seen(point);
    const scale = (Camera.FOCAL * Math.min(width, height)) / 2 / -z;
    return z < 0 ? [width / 2 + scale * x, height / 2 - scale * y] : null;
  }

  /** The uniforms that both programs share. */
  uniforms(width, height) {
    const [near, far] = [this.distance / 20, this.distance + 10 * this.size];
    const focal = Camera.FOCAL * Math.min(width, height);
    const lens = [
      [focal / width, 0, 0, 0],
      [0, focal / height, 0, 0],
      [0, 0, (far + near) / (near - far), -1],
      [0, 0, (2 * far * near) / (near - far), 0],
    ];
    const turn = [0, 1, 2].flatMap((i) => this.axes.map((axis) => axis[i]));
    return { view: [...turn, ...this.seen([0, 0, 0])], lens: lens.flat(), near };
  }
}

class Renderer {
  constructor(gl) {
    this.gl = gl;
    this.programs = { surfaces: this.#link(SURFACES), lines: this.#link(LINES) };
    this.ball = this.surface(...unitBall(24, 12));
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
    gl.depthFunc(gl.LEQUAL);
    gl.enable(gl.POLYGON_OFFSET_FILL);
  }

  /** Upload triangles, for `drawSurface`. */
  surface(vertices, faces) {
    const { gl } = this;
    const array = gl.createVertexArray();
    gl.bindVertexArray(array);
    this.#upload(gl.ARRAY_BUFFER, vertices);
    this.#attribute(0, 0, 0, 0);
    this.#upload(gl.ELEMENT_ARRAY_BUFFER, faces);
    return { array, count: faces.length };
  }

  /** Upload segments of six numbers each, and perhaps a colour for each, for `drawLines`. */
  lines(segments, colours) {
    const { gl } = this;
    const array = gl.createVertexArray();
    gl.bindVertexArray(array);
    this.#upload(gl.ARRAY_BUFFER, segments);
    this.#attribute(0, 24, 0, 1);
    this.#attribute(1, 24, 12, 1);
    if (colours) {
      this.#upload(gl.ARRAY_BUFFER, colours);
      this.#attribute(2, 0, 0, 1);
    }
    return { array, count: segments.length / 6 };
  }

  /** Clear the canvas. A flat picture has no depth: what is drawn later lies on top. */
  begin(camera, isFlat) {
    const { gl } = this;
    const screen = [gl.drawingBufferWidth, gl.drawingBufferHeight];
    const { view, lens, near } = camera.uniforms(...screen);
    gl.viewport(0, 0, ...screen);
    gl.clearColor(1, 1, 1, 1);
    gl.depthMask(true);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    if (!isFlat) gl.enable(gl.DEPTH_TEST);
    for (const { program, at } of Object.values(this.programs)) {
      gl.useProgram(program);
      gl.uniformMatrix4x3fv(at.view, false, view);
      gl.uniformMatrix4fv(at.lens, false, lens);
      gl.uniform2fv(at.screen, screen);
      gl.uniform1f(at.near, near);
    }
  }

  /** It hides what is drawn behind it later, unless it is `glass`. */
  drawSurface(surface, pose, colour, opacity, glass = false) {
    const { gl } = this;
    const at = this.#use(this.programs.surfaces, surface, pose);
    gl.uniform4f(at.colour, ...colour, opacity);
    gl.uniform1i(at.isBall, surface === this.ball);
    gl.polygonOffset(1, 2); // its edges lie on it, and must show
    gl.depthMask(!glass);
    gl.drawElements(gl.TRIANGLES, surface.count, gl.UNSIGNED_INT, 0);
  }

  drawBall(centre, r, colour, opacity) {
    const pose = [r, 0, 0, 0, r, 0, 0, 0, r, ...centre];
    this.drawSurface(this.ball, pose, colour, opacity, opacity < 1);
  }

  /** `width` is in points. */
  drawLines(lines, pose, colour, width) {
    const { gl } = this;
    const at = this.#use(this.programs.lines, lines, pose);
    gl.uniform1f(at.width, 1.33 * width * devicePixelRatio);
    gl.vertexAttrib3fv(2, colour);
    gl.depthMask(true);
    gl.drawArraysInstanced(gl.TRIANGLE_STRIP, 0, 4, lines.count);
  }

  #use({ program, at }, shape, pose) {
    this.gl.useProgram(program);
    this.gl.bindVertexArray(shape.array);
    this.gl.uniformMatrix4x3fv(at.pose, false, pose);
    return at;
  }

  #upload(kind, numbers) {
    this.gl.bindBuffer(kind, this.gl.createBuffer());
    this.gl.bufferData(kind, numbers, this.gl.STATIC_DRAW);
  }

  #attribute(location, stride, offset, divisor) {
    this.gl.enableVertexAttribArray(location);
    this.gl.vertexAttribPointer(location, 3, this.gl.FLOAT, false, stride, offset);
    this.gl.vertexAttribDivisor(location, divisor);
  }

  #link(sources) {
    const { gl } = this;
    const program = gl.createProgram();
    [gl.VERTEX_SHADER, gl.FRAGMENT_SHADER].forEach((kind, i) => {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, `#version 300 es\nprecision highp float;\n${sources[i]}`);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    });
    gl.linkProgram(program);
    if (!gl.getProgramParameter(program, gl.LINK_STATUS)) {
      throw new Error(gl.getProgramInfoLog(program));
    }
    const names = ["pose", "view", "lens", "screen", "width", "near", "colour", "isBall"];
    const at = Object.fromEntries(names.map((key) => [key, gl.getUniformLocation(program, key)]));
    return { program, at };
  }
}

function unitBall(sides, rings) {
  const [vertices, faces] = [[], []];
  for (let ring = 0; ring <= rings; ring++) {
    for (let side = 0; side < sides; side++) {
      const [down, round] = [(Math.PI * ring) / rings, (2 * Math.PI * side) / sides];
      const radius = Math.sin(down);
      vertices.push(radius * Math.cos(round), radius * Math.sin(round), Math.cos(down));
      const [a, b] = [ring * sides + side, ring * sides + ((side + 1) % sides)];
      if (ring < rings) faces.push(a, a + sides, b, b, a + sides, b + sides);
    }
  }
  return [new Float32Array(vertices), new Uint32Array(faces)];
}
