// Meshes and solutions on a canvas, at any zoom.
//
// The camera pins one point of the domain to one point of the picture, and all else is measured from
// there. Polygons are clipped in double precision, since a canvas has only single.

const DEGREE_COLOURS = [[59, 76, 160], [58, 141, 193], [112, 198, 172], [200, 230, 160], [254, 226, 140], [250, 160, 90], [222, 76, 70], [150, 20, 75]];
const VALUE_COLOURS = [[68, 1, 84], [65, 68, 135], [42, 120, 142], [34, 168, 132], [122, 209, 81], [253, 231, 37]];

function blend(colours, share) {
  const at = Math.min(Math.max(share || 0, 0), 1) * (colours.length - 1);
  const i = Math.min(Math.floor(at), colours.length - 2);
  return colours[i].map((channel, c) => Math.round(channel + (at - i) * (colours[i + 1][c] - channel)));
}

const css = (colour) => `rgb(${colour})`;
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const mix = (a, b, share) => a.map((from, i) => (from === b[i] ? from : (1 - share) * from + share * b[i]));

function unpack(samples) {
  const [low, high] = samples.range;
  return (samples.all ??= Array.from(bytes(samples.bytes), (byte) => (byte ? low + ((byte - 1) / 254) * (high - low) : NaN)));
}

class Camera {
  constructor(bounds, canvas) {
    this.bounds = [bounds[0], bounds[1] ?? [0, 0]];
    this.canvas = canvas;
    this.head(this.bounds.map(([low]) => low), 0);
  }

  get size() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  // Pixels per unit of length.
  get scale() {
    return 0.96 * Math.min(...this.bounds.map(([low, high], i) => this.size[i] / (high - low))) * 10 ** this.zoom;
  }

  // Zooms by a power of ten toward a point, which drifts to the middle of the picture.
  head(point, zoom) {
    [this.anchor, this.zoom] = [[point[0], point[1] ?? 0], 0];
    const offsets = this.bounds.map(([low, high], i) => (this.anchor[i] - (low + high) / 2) * this.scale * (i ? -1 : 1));
    this.pinned = offsets.map((offset) => offset / 10 ** zoom);
    this.zoom = zoom;
  }

  // A function from the domain to pixels.
  projection() {
    const [[ax, ay], scale, [cx, cy]] = [this.anchor, this.scale, this.size.map((size, i) => size / 2 + this.pinned[i])];
    return (x, y = 0) => [cx + (x - ax) * scale, cy - (y - ay) * scale];
  }

  // Zooms about a pixel, or about one of `corners` if that is near: a pixel is too coarse to aim with.
  zoomAt(pixel, zoom, corners) {
    const project = this.projection();
    const isFlat = this.bounds[1][0] === this.bounds[1][1];
    const isNear = (point) => project(...point).every((at, i) => (i && isFlat) || Math.abs(at - pixel[i]) < 12);
    const pinned = project(...this.anchor);
    const under = this.anchor.map((from, i) => from + ((pixel[i] - pinned[i]) / this.scale) * (i ? isFlat - 1 : 1));
    const [x, y = 0] = corners.find(isNear) ?? under;
    this.pinned = project(x, y).map((at, i) => at - this.size[i] / 2);
    [this.anchor, this.zoom] = [[x, y], zoom];
  }
}

// The part of a polygon in the picture. Vertices are [x, y, …]; the further entries are interpolated.
function clip(polygon, size) {
  for (const [axis, sign, limit] of [[0, -1, -2], [1, -1, -2], [0, 1, size[0] + 2], [1, 1, size[1] + 2]]) {
    const beyond = (vertex) => sign * (vertex[axis] - limit);
    if (polygon.every((vertex) => beyond(vertex) <= 0)) continue;
    polygon = polygon.flatMap((a, i, all) => {
      const b = all[(i + 1) % all.length];
      const kept = beyond(a) <= 0 ? [a] : [];
      if (beyond(a) <= 0 === beyond(b) <= 0) return kept;
      const [near, far] = Math.abs(beyond(a)) < Math.abs(beyond(b)) ? [a, b] : [b, a];
      const crossing = mix(near, far, beyond(near) / (beyond(near) - beyond(far)));
      crossing[axis] = limit;
      return [...kept, crossing];
    });
  }
  return polygon;
}

function cleared(canvas) {
  [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.max(1, size * devicePixelRatio));
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}

function trace(points) {
  const path = new Path2D();
  points.forEach(([x, y]) => path.lineTo(x, y));
  return path;
}

// Calls `visit(x0, x1, y0, y1, value)` for each box of a raster that lies in the domain.
function eachBox(raster, bounds, dimension, visit) {
  const values = raster ? unpack(raster) : [];
  const side = dimension === 1 ? values.length : Math.round(Math.sqrt(values.length));
  const ends = (axis, step) => [step, step + 1].map((i) => mix([bounds[axis][0]], [bounds[axis][1]], i / side)[0]);
  values.forEach((value, i) => isNaN(value) || visit(...ends(0, i % side), ...ends(1, Math.floor(i / side)), value));
}

// Returns what is in the picture, for the pointer to find. In 1D a cell is a bar as high as its degree.
function drawMesh(canvas, camera, meshes, frame, highest) {
  const [pen, project, size] = [cleared(canvas), camera.projection(), camera.size];
  const dimension = meshes.bounds.length;
  const colour = (degree) => css(blend(DEGREE_COLOURS, (degree - 1) / Math.max(highest - 1, 1)));
  const outline = (shape, degree) => {
    if (dimension > 1) return shape.flatMap((x, i) => (i % 2 ? [] : [project(x, shape[i + 1])]));
    const [a, b, top] = [project(shape[0])[0], project(shape[1])[0], size[1] * (1 - (0.95 * degree) / highest)];
    return [[a, size[1]], [b, size[1]], [b, top], [a, top]];
  };
  eachBox(frame.raster, camera.bounds, dimension, (x0, x1, y0, y1, degree) => {
    const shape = dimension > 1 ? [x0, y0, x1, y0, x1, y1, x0, y1] : [x0, x1];
    const path = trace(clip(outline(shape, degree), size));
    path.closePath();
    pen.fillStyle = pen.strokeStyle = colour(Math.round(degree));
    pen.fill(path);
    pen.stroke(path);
  });
  const all = bytes(frame.degrees);
  const cells = frame.shapes.flatMap((number, i) => {
    const [shape, degrees] = [meshes.shapes[number], [...all.subarray(i * dimension, (i + 1) * dimension)]];
    const polygon = clip(outline(shape, Math.max(...degrees)), size);
    if (!polygon.length) return [];
    const path = trace(polygon);
    path.closePath();
    pen.fillStyle = colour(Math.max(...degrees));
    pen.fill(path);
    const width = Math.min(...[0, 1].map((axis) => range(polygon.map((p) => p[axis]))).map(([low, high]) => high - low));
    return [{ path, shape, degrees, width }];
  });
  pen.strokeStyle = "#20242e";
  // Over a raster, the outlines of some small cells among others without would look like features.
  for (const { path, width } of cells.filter((cell) => !frame.raster || cell.width > 8)) {
    pen.lineWidth = Math.min(0.6, 0.05 + 0.05 * width);
    pen.stroke(path);
  }
  return cells;
}

// The lines of a patch's grid of values, each a list of [x, y, value].
function nodes(patch, dimension) {
  const [values, width] = [unpack(patch.values), Math.min(dimension, 2)];
  const [steps, segments] = [values.length, patch.points.length / width].map((n) => Math.round(n ** (1 / width)) - 1);
  const point = (i, j) => patch.points.slice(width * (i + j * (segments + 1))).slice(0, width);
  const place = (step) => {
    const segment = Math.min(Math.floor((step * segments) / steps), segments - 1);
    return [segment, (step * segments) / steps - segment];
  };
  const node = (a, b) => {
    const [[i, s], [j, t]] = [place(a), place(b)];
    const along = (row) => mix(point(i, row), point(i + 1, row), s);
    return [...(width > 1 ? mix(along(j), along(j + 1), t) : [along(0)[0], 0]), values[a + b * (steps + 1)]];
  };
  const count = (length) => [...Array(length).keys()];
  return count(width > 1 ? steps + 1 : 1).map((b) => count(steps + 1).map((a) => node(a, b)));
}

// Returns the range of the values in the picture, which the colours, or in 1D the height, stand for.
function drawSolution(canvas, camera, surface, dimension) {
  const [pen, project, size] = [cleared(canvas), camera.projection(), camera.size];
  const polygons = [];
  const add = (...vertices) => {
    const polygon = clip(vertices.map(([x, y, value]) => [...project(x, y), value]), size);
    if (polygon.length) polygons.push(polygon);
  };
  eachBox(surface.raster, camera.bounds, dimension, (x0, x1, y0, y1, v) => add([x0, y0, v], [x1, y0, v], [x1, y1, v], [x0, y1, v]));
  for (const patch of surface.patches) {
    const lines = (patch.nodes ??= nodes(patch, dimension));
    if (dimension === 1) lines[0].slice(1).forEach((node, i) => add(lines[0][i], node));
    for (let j = 1; j < lines.length; j++)
      for (let i = 1; i < lines.length; i++) add(lines[j - 1][i - 1], lines[j - 1][i], lines[j][i], lines[j][i - 1]);
  }
  const [low, high] = range(polygons.flatMap((polygon) => polygon.map((vertex) => vertex[2])));
  const share = (value) => (high > low ? (value - low) / (high - low) : 0.5);
  if (dimension === 1) {
    Object.assign(pen, { strokeStyle: "#2a5db0", lineWidth: 2, lineCap: "round", lineJoin: "round" });
    polygons.forEach((line) => pen.stroke(trace(line.map(([x, , value]) => [x, size[1] * (0.97 - 0.94 * share(value))]))));
    return [low, high];
  }
  const image = pen.createImageData(canvas.width, canvas.height);
  const palette = Array.from({ length: 256 }, (_, i) => [...blend(VALUE_COLOURS, i / 255), 255]);
  for (const polygon of polygons) {
    const [first, ...rest] = polygon.map(([x, y, value]) => [x * devicePixelRatio, y * devicePixelRatio, 255 * share(value)]);
    rest.slice(1).forEach((third, i) => shade(image, palette, first, rest[i], third));
  }
  pen.putImageData(image, 0, 0);
  return [low, high];
}

// Fills a triangle of vertices [x, y, index into the palette].
function shade(image, palette, a, b, c) {
  const area = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1]);
  const first = (i) => Math.max(0, Math.floor(Math.min(a[i], b[i], c[i])));
  const last = (i, size) => Math.min(size - 1, Math.max(a[i], b[i], c[i]));
  for (let y = first(1), bottom = last(1, image.height); y <= bottom; y++)
    for (let x = first(0), right = last(0, image.width); x <= right; x++) {
      const dx = x + 0.5 - a[0], dy = y + 0.5 - a[1];
      const s = (dx * (c[1] - a[1]) - dy * (c[0] - a[0])) / area;
      const t = (dy * (b[0] - a[0]) - dx * (b[1] - a[1])) / area;
      if (!(s >= -0.01 && t >= -0.01 && s + t <= 1.01)) continue;
      const index = Math.round(a[2] + s * (b[2] - a[2]) + t * (c[2] - a[2]));
      image.data.set(palette[Math.min(Math.max(index || 0, 0), 255)], 4 * (x + y * image.width));
    }
}
