// Shows the data that page.py wrote, and answers the pointer and the keys.

const [SOLID, GLASS, HALO] = [0.68, 0.16, 0.1]; // opacities
const TURN = 0.008; // radians a pixel
const NUDGE = 15; // the pixels that an arrow key stands for

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const css = (colour) => `rgb(${colour.map((value) => 255 * value)})`;

function unpack(text, Kind = Float32Array) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Kind(bytes.buffer);
}

/** A new span in `parent`. Text only ever enters the page as text. */
function add(parent, className, text = "", style = {}) {
  const span = Object.assign(document.createElement("span"), { className, textContent: text });
  Object.assign(span.style, style);
  return parent.appendChild(span);
}

const data = JSON.parse(byId("data").textContent);
const { times, planar } = data;
const [canvas, slider] = [byId("canvas"), byId("slider")];
const [centres, track] = [unpack(data.balls.centres), unpack(data.track)];
const last = times.length - 1;
const size = Math.hypot(...data.extent);
const marks = [...data.marks, { kind: "here", text: "" }].map((mark) => ({
  ...mark,
  span: add(byId("view"), `mark ${mark.kind}`, mark.text),
}));

let renderer, things, camera;
let frame = 0;
let playing = null; // while it plays: the plan's time, and the browser's when that was so
let isDue = false;

// Drawing

function upload(gl) {
  renderer = new Renderer(gl);
  things = data.things.map((thing) => ({
    ...thing,
    surface:
      thing.faces && renderer.surface(unpack(thing.vertices), unpack(thing.faces, Uint32Array)),
    lines: renderer.lines(unpack(thing.segments), thing.colours && unpack(thing.colours)),
    poses: thing.poses && unpack(thing.poses),
  }));
  redraw();
}

function redraw() {
  if (!isDue) requestAnimationFrame(draw);
  isDue = true;
}

function draw(now) {
  isDue = false;
  if (playing) advance(now);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const pixels = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
    [canvas.width, canvas.height] = pixels;
  }
  if (renderer) drawThings();
  marks.at(-1).point = [...track.subarray(3 * frame, 3 * frame + 3)];
  const isTiny = data.reach < camera.distance / 250; // then a dot stands for the body
  for (const { kind, point, span } of marks) {
    const place = renderer && (kind !== "here" || isTiny) && camera.project(point, width, height);
    span.hidden = !place;
    if (place) Object.assign(span.style, { left: `${place[0]}px`, top: `${place[1]}px` });
  }
  const clock = `${times[frame].toFixed(times[last] < 10 ? 3 : 2)} s`;
  byId("clock").textContent = slider.ariaValueText = clock;
  slider.value = frame;
}

function drawThings() {
  const time = times[frame];
  const shown = things.filter(({ during }) => !during || (during[0] <= time && time < during[1]));
  const pose = ({ poses }) => (poses ? poses.subarray(12 * frame, 12 * frame + 12) : IDENTITY);
  const outline = (it) => renderer.drawLines(it.lines, pose(it), it.colour, it.width);
  const fill = (it, opacity, glass) =>
    renderer.drawSurface(it.surface, pose(it), it.fill, opacity, glass);
  renderer.begin(camera, planar);
  if (planar) {
    for (const thing of shown) {
      if (thing.surface) fill(thing, 1);
      outline(thing);
    }
  } else {
    // What is opaque comes first, so that it shows through the rest.
    shown.filter((thing) => !thing.surface).forEach(outline);
    const { radii, colour, clear } = data.balls;
    radii.forEach((radius, i) => {
      const at = 3 * (frame * radii.length + i);
      renderer.drawBall(centres.subarray(at, at + 3), radius, colour, clear ? 2 * HALO : 1);
    });
    const through = byId("through").checked;
    const obstacles = shown.filter((thing) => thing.surface);
    const solids = obstacles.filter((thing) => !(through && thing.glass));
    for (const solid of solids) fill(solid, 0); // depth alone: only the nearest face is to show
    for (const solid of solids) fill(solid, through ? SOLID : 1);
    obstacles.forEach(outline);
    for (const mesh of obstacles) if (through && mesh.glass) fill(mesh, GLASS, true);
  }
  for (const { point, radius } of marks) {
    if (radius) renderer.drawBall(point, radius, [0.3, 0.3, 0.3], HALO);
  }
}

function writeKey() {
  const entry = (label, className, style) => {
    const item = add(byId("key"), "");
    add(item, className, "", style);
    add(item, "", label);
  };
  const labelled = [...data.marks, ...data.things].filter(({ label }) => label);
  for (const [label, it] of new Map(labelled.map((it) => [it.label, it]))) {
    if (it.kind) {
      entry(label, `mark ${it.kind}`);
    } else if (it.scale) {
      entry(label, "scale", { background: `linear-gradient(to right, ${it.scale})` });
    } else {
      const style = { color: css(it.colour), background: it.fill ? css(it.fill) : "" };
      entry(label, it.fill ? "area" : "line", style);
    }
  }
}

// Time

function play(on) {
  if (on && frame === last) frame = 0;
  playing = on && last ? { time: times[frame], clock: performance.now() } : null;
  byId("play").textContent = playing ? "Pause" : "Play";
  redraw();
}

function advance(now) {
  playing.time += (Math.max(now - playing.clock, 0) / 1000) * byId("rate").value;
  playing.clock = now;
  while (frame < last && times[frame + 1] <= playing.time) frame++;
  if (frame === last) play(false);
  redraw();
}

function seek(to) {
  frame = clamp(to, 0, last);
  play(false);
}

// The camera

/** Look at the whole box, from the side that shows the path best. */
function reset() {
  const angles = planar ? [-Math.PI / 2, Math.PI / 2] : data.angles;
  camera = new Camera(...angles, 2 * size, size);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((corner) =>
    data.extent.map((side, i) => side * (((corner >> i) & 1) - 0.5)),
  );
  // In perspective, each fit is only nearly right.
  for (let fit = 0; fit < 4 && width && height; fit++) {
    const places = corners.map((corner) => camera.project(corner, width, height));
    const [[left, right], [top, bottom]] = [0, 1].map((i) =>
      [Math.min, Math.max].map((most) => most(...places.map((place) => place[i]))),
    );
    drag((width - left - right) / 2, (height - top - bottom) / 2, true);
    zoom(Math.min(width / (right - left), height / (bottom - top)));
    camera.distance = Math.max(camera.distance, size);
  }
}

function zoom(factor) {
  camera.distance = clamp(camera.distance / factor, size / 200, 20 * size);
  redraw();
}

/** Turn by so many pixels or, if `moves` or the picture is flat, slide by them. */
function drag(dx, dy, moves) {
  if (moves || planar) {
    const [right, up] = camera.axes;
    const side = Math.min(canvas.clientWidth, canvas.clientHeight);
    const metres = (2 * camera.distance) / (Camera.FOCAL * side);
    camera.target = camera.target.map((value, i) => value + metres * (dy * up[i] - dx * right[i]));
  } else {
    camera.azimuth -= TURN * dx;
    camera.elevation = clamp(camera.elevation + TURN * dy, -Math.PI / 2, Math.PI / 2);
  }
  redraw();
}

const pointers = new Map();

function follow(event) {
  const before = pointers.get(event.pointerId);
  if (!before) return;
  const other = [...pointers.values()].find((pointer) => pointer !== before);
  const [dx, dy] = [event.clientX - before.clientX, event.clientY - before.clientY];
  pointers.set(event.pointerId, event);
  if (other) {
    const gap = (from) => Math.hypot(from.clientX - other.clientX, from.clientY - other.clientY);
    zoom((gap(event) + 1) / (gap(before) + 1));
    drag(dx / 2, dy / 2, true);
  } else {
    drag(dx, dy, event.shiftKey || event.buttons > 1);
  }
}

function press(event) {
  const arrow = (x, y) => () => drag(NUDGE * x, NUDGE * y, event.shiftKey);
  const anywhere = {
    "+": () => zoom(1.2),
    "=": () => zoom(1.2),
    "-": () => zoom(1 / 1.2),
    ",": () => seek(frame - 1),
    ".": () => seek(frame + 1),
    0: reset,
  };
  const keys = {
    " ": () => play(!playing),
    ArrowLeft: arrow(-1, 0),
    ArrowRight: arrow(1, 0),
    ArrowUp: arrow(0, -1),
    ArrowDown: arrow(0, 1),
    Home: () => seek(0),
    End: () => seek(last),
  };
  // A control keeps the keys that it uses itself.
  const own = event.key === " " ? "button, select, #through" : "select, #slider";
  const action = anywhere[event.key] ?? (!event.target.matches(own) && keys[event.key]);
  if (action && !(event.ctrlKey || event.metaKey || event.altKey)) {
    event.preventDefault();
    action();
  }
}

// The start

document.title = byId("heading").textContent = data.words[0];
byId("message").textContent = data.words.slice(1).join(" ");
byId("walls").hidden = planar;
if (planar) byId("turning").textContent = "Drag or arrows: move.";
slider.max = last;
slider.disabled = byId("play").disabled = byId("rate").disabled = !last;
writeKey();
reset();

const gl = canvas.getContext("webgl2", { alpha: false });
if (gl) upload(gl);
else byId("message").append(" This page needs WebGL 2, which this browser lacks or has turned off.");

canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
};
canvas.onpointermove = follow;
canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
canvas.oncontextmenu = (event) => event.preventDefault();
canvas.onwheel = (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.04 : 0.0015))); // by lines, or by pixels
};
canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
canvas.addEventListener("webglcontextrestored", () => upload(gl));
document.onkeydown = press;
slider.oninput = () => seek(slider.valueAsNumber);
byId("play").onclick = () => play(!playing);
byId("reset").onclick = reset;
byId("through").onchange = redraw;
new ResizeObserver(redraw).observe(canvas);
