"use strict";
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

// An orthographic view. Every cube then covers the same pixels, so a stamp and a depth buffer draw them all.
class View {
  constructor(canvas, look) {
    Object.assign(this, {canvas, look, pen: canvas.getContext("2d"), azimuth: 0.25, elevation: 0.9});
    this.backdrop = document.createElement("canvas");
  }

  // Sets the camera for this frame. `scale` is in CSS pixels a metre.
  aim(centre, scale) {
    const {canvas, azimuth, elevation} = this, [c, s] = [Math.cos(azimuth), Math.sin(azimuth)];
    const [level, steep] = [Math.cos(elevation), Math.sin(elevation)];
    this.axes = [[c, s, 0], [s * steep, -c * steep, -level], [s * level, -c * level, steep]];  // right, down, near
    Object.assign(this, {centre, scale, width: canvas.clientWidth || 1, height: canvas.clientHeight || 1});
    [canvas.width, canvas.height] = [this.width, this.height].map(side => Math.round(side * devicePixelRatio));
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.lineCap = this.pen.lineJoin = "round";
  }

  // Pixels from the left and the top, and metres towards the viewer.
  project(point) {
    const [x, y, near] = this.axes.map(axis => dot(axis, point) - dot(axis, this.centre));
    return [x * this.scale + this.width / 2, y * this.scale + this.height / 2, near];
  }

  // The pixels that a cube covers around its centre: x, y and the axis of the face seen, for each.
  stamp(size) {
    const [right, down, near] = this.axes, half = size * this.scale / 2 + 0.6, reach = Math.ceil(2 * half), found = [];
    for (let y = -reach; y <= reach; y++) for (let x = -reach; x <= reach; x++) {
      let back = -Infinity, front = Infinity, face = 0;
      for (let axis = 0; axis < 3; axis++) {
        const slope = near[axis] || 1e-9, middle = -(x * right[axis] + y * down[axis]) / slope, span = half / Math.abs(slope);
        back = Math.max(back, middle - span);
        if (middle + span < front) [front, face] = [middle + span, axis];
      }
      if (back <= front) found.push(x, y, face);
    }
    return {reach, pixels: Int16Array.from(found)};
  }

  // Either layer may be missing. The world is painted again only when the camera or the cut has moved.
  cubes(world, map, height, now) {
    const cut = Math.round(height * 10) / 10, key = JSON.stringify([this.axes, this.centre, this.scale, this.width, this.height, cut, !world]);
    if (key !== this.still?.key) {
      const count = this.width * this.height;
      this.still = {key, paint: new Uint32Array(count).fill(0xffffffff), nearest: new Float32Array(count).fill(-Infinity)};
      if (world) this.paint(world, this.still, cut, now);
    }
    const whole = {paint: this.still.paint.slice(), nearest: this.still.nearest.slice()};
    if (map) this.paint(map, whole, cut, now);
    Object.assign(this.backdrop, {width: this.width, height: this.height});
    this.backdrop.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(whole.paint.buffer), this.width), 0, 0);
    this.pen.drawImage(this.backdrop, 0, 0);
  }

  // `lead` is how many metres nearer the layer counts as. A map's cells are there for `spans` of time.
  paint({cells, size, corner, ramp, lead, spans, tick}, {paint, nearest}, cut, now) {
    const {width, height} = this, {shades, rampM} = this.look, moment = now / tick + 0.5;
    const {reach, pixels} = this.stamp(size), [x0, y0, near0] = this.project(corner);
    const [[xx, xy, xz], [yx, yy, yz], [nx, ny, nz]] = this.axes.map((axis, n) => axis.map(v => v * size * (n < 2 ? this.scale : 1)));
    const lit = Uint32Array.from(ramp.flatMap(([r, g, b]) => shades.map(k => 255 << 24 | b * k << 16 | g * k << 8 | r * k)));
    for (let n = 0; n < cells.length / 3; n++) {
      const i = cells[3 * n], j = cells[3 * n + 1], k = cells[3 * n + 2], under = cut - corner[2] - k * size;
      if (under < 0 || (spans && !(spans[2 * n] <= moment && moment < spans[2 * n + 1]))) continue;
      const x = Math.round(x0 + i * xx + j * xy + k * xz), y = Math.round(y0 + i * yx + j * yy + k * yz);
      if (x < -reach || y < -reach || x >= width + reach || y >= height + reach) continue;
      const near = near0 + i * nx + j * ny + k * nz + lead;
      const shade = 3 * Math.round(Math.max(0, 1 - under / rampM) * (ramp.length - 1));
      for (let p = 0; p < pixels.length; p += 3) {
        const u = x + pixels[p], v = y + pixels[p + 1], at = v * width + u;
        if (u >= 0 && u < width && v >= 0 && v < height && near > nearest[at]) {
          nearest[at] = near;
          paint[at] = lit[shade + pixels[p + 2]];
        }
      }
    }
  }

  line(points, colour, width, fill) {
    this.pen.beginPath();
    for (const point of points) this.pen.lineTo(...this.project(point));
    this.finish(fill, colour, width);
  }

  disc(centre, pixels, fill, edge, width) {
    const [x, y] = this.project(centre);
    this.pen.beginPath();
    this.pen.arc(x, y, Math.max(pixels, 0), 0, 2 * Math.PI);
    this.finish(fill, edge, width);
  }

  finish(fillStyle, strokeStyle, lineWidth) {
    if (fillStyle) Object.assign(this.pen, {fillStyle}).fill();
    if (strokeStyle) Object.assign(this.pen, {strokeStyle, lineWidth}).stroke();
  }
}
