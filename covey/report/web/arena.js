// Draws an arena on a canvas, for the report's replay and for the live page.
// Every point has three coordinates. A flat arena is simply seen from straight above.
"use strict";

const GONE_COLOUR = "#8a93a0";
const CLOSED_COLOUR = "#b3261e";
const LABELS_MAX = 16;

/** The inverse of `packed` in scene.py. */
async function unpack({ shape, size, low, step, data }) {
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const codes = size === 1 ? new Uint8Array(buffer) : new Uint16Array(buffer);
  const missing = 256 ** size - 1;
  const values = new Float32Array(codes.length);
  for (let i = 0; i < codes.length; i++) values[i] = codes[i] === missing ? NaN : low + step * codes[i];
  return { shape, values };
}

/** The inverse of `packed_lines` in scene.py. */
async function unpackLines({ origin, sizes, points }) {
  const { values } = await unpack(points);
  let next = 0;
  const point = () => [0, 1, 2].map((axis) => (axis < origin.length ? origin[axis] + values[next++] : 0));
  return sizes.map((instant) => instant.map((agent) => agent.map((length) => Array.from({ length }, point))));
}

/** An element. Strings among its children stay text. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const minus = (a, b) => [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
const mix = (a, b, share) => a.map((value, axis) => value + share * (b[axis] - value));
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];

/** The part of a convex polygon where `side` is not positive. New corners are added to `cuts`. */
function clip(polygon, side, cuts) {
  const kept = [];
  polygon.forEach((corner, i) => {
    const next = polygon[(i + 1) % polygon.length];
    const [here, there] = [side(corner), side(next)];
    if (here <= 0) kept.push(corner);
    if (here <= 0 !== there <= 0) {
      cuts.push(mix(corner, next, here / (here - there)));
      kept.push(cuts.at(-1));
    }
  });
  return kept;
}

/** The faces of a site's Voronoi cell. `faces` is the arena: one polygon, or a prism's many. */
function voronoiCell(site, sites, faces) {
  const solid = faces.length > 1;
  const ways = sites.map((other) => minus(other, site)).filter((way) => dot(way, way) > 0);
  for (const way of ways.sort((a, b) => dot(a, a) - dot(b, b))) {
    const reach = Math.max(...faces.flat().map((corner) => Math.hypot(...minus(corner, site))));
    if (dot(way, way) > 4 * reach ** 2) break;
    const cuts = [];
    const side = (point) => dot(minus(point, site), way) - dot(way, way) / 2;
    faces = faces.map((face) => clip(face, side, cuts)).filter((face) => face.length > 2);
    if (solid && cuts.length > 2) {
      const middle = cuts.reduce((mean, cut, i) => mix(mean, cut, 1 / (i + 1)));
      const one = minus(cuts[0], middle);
      const other = cross(way, one);
      const angle = (cut) => Math.atan2(dot(minus(cut, middle), other), dot(minus(cut, middle), one));
      const apart = (cut, i) => !i || Math.hypot(...minus(cut, cuts[i - 1])) > 1e-9;
      faces.push(cuts.sort((a, b) => angle(a) - angle(b)).filter(apart));
    }
  }
  return faces;
}

class Arena {
  /** `layers` names the parts that the viewer may switch off. */
  constructor(parent, scene, layers) {
    this.scene = scene;
    this.solid = scene.height !== null;
    this.yaw = this.solid ? 0.5 : 0;
    this.pitch = this.solid ? 0.5 : Math.PI / 2;
    this.turnable = this.solid;
    this.hidden = new Set();
    this.frame = { vehicles: [] };

    const [floor, ceiling] = scene.height ?? [0, 0];
    const at = (z) => scene.outline.map(([x, y]) => [x, y, z]);
    const [below, above] = [at(floor), at(ceiling)];
    const next = (i) => (i + 1) % below.length;
    const walls = below.map((_, i) => [below[i], below[next(i)], above[next(i)], above[i]]);
    this.faces = this.solid ? [below, above, ...walls] : [below];
    const bound = (pick) => [0, 1, 2].map((axis) => pick(...this.faces.flat().map((p) => p[axis])));
    [this.low, this.high] = [bound(Math.min), bound(Math.max)];
    this.centre = mix(this.low, this.high, 0.5);
    this.map = scene.map && new FloorMap(scene.map, this);

    this.canvas = element("canvas", { role: "img", ariaLabel: "The arena" });
    this.context = this.canvas.getContext("2d");
    this.picture = element("canvas", {});
    const [width, depth] = minus(this.high, this.low);
    this.canvas.style.aspectRatio = this.solid ? 1.1 : Math.min(Math.max(width / depth, 0.9), 2.5);
    parent.append(this.canvas, this.#controls(layers));
    if (this.solid) this.#turnOnDrag();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  /**
   * `frame.vehicles` has, for each agent, null or {position, heading, mode, trail, plan, route, cell}.
   * `cell` is a list of rings, and is needed only where distance is the shortest way.
   * Its label gives its height in 3-D, and its `note` or else its mode, unless it is driving.
   * `frame.density` is {shape: [layers, rows, columns], values} with values from 0 to 1.
   * `frame.target` is a point to mark, and so is a vehicle's `goal`.
   * `frame.zones` has the corners of each closed zone by its name, and `frame.people` their places.
   */
  draw(frame = this.frame) {
    this.frame = frame;
    if (!this.#fit()) return;
    const shown = (layer) => !this.hidden.has(layer);
    const vehicles = frame.vehicles
      .map((vehicle, i) => vehicle && { ...this.scene.agents[i], ...vehicle })
      .filter(Boolean);
    const running = vehicles.filter((vehicle) => vehicle.mode !== "gone");

    this.#within(this.low[2], () => {
      this.#path(this.faces[0], true);
      this.#fill(this.solid ? "#f4f6f8" : "#fcfcfd");
    });
    if (frame.density && shown("density")) this.#density(frame.density);
    if (shown("cells") && !frame.still) this.#cells(running);
    if (this.map) this.map.draw();
    else for (const face of this.faces) this.#line([...face, face[0]], "#5d6673", this.solid ? 0.7 : 1.5);
    this.#ruler();
    for (const [name, corners] of Object.entries(frame.zones ?? {})) this.#zone(name, corners);
    for (const place of frame.people ?? []) this.#person(place);
    for (const vehicle of vehicles) if (vehicle.goal) this.#goal(vehicle);
    for (const { trail, plan, route, colour, mode } of vehicles) {
      if (plan && shown("plans") && mode === "driving") this.#line(plan, colour, 1.2, 0.75, [4, 4]);
      if (route && shown("plans") && mode === "driving") this.#line(route, colour, 1.6, 0.75, [1.5, 3.5]);
      if (trail && shown("trails")) this.#trail(trail, colour, frame.still);
    }
    const depth = (vehicle) => dot(vehicle.position, cross(...this.axes));
    for (const vehicle of vehicles.sort((a, b) => depth(a) - depth(b))) this.#vehicle(vehicle);
    if (frame.target) this.#target(frame.target);
    const taken = vehicles.map(({ position, radius, turns }) => {
      const [[x, y], size] = [this.project(position), this.#bodySize(radius) + (turns ? 7 : 2)];
      return [x - size, y - size, x + size, y + size];
    });
    if (shown("names")) for (const vehicle of vehicles) this.#label(vehicle, taken);
  }

  /** The bodies alone, over `frame.estimate`. */
  drawEstimate({ vehicles, estimate }) {
    this.hidden = new Set(["cells", "plans", "trails", "names"]);
    this.draw({ vehicles, density: estimate });
  }

  /** From the arena to the canvas, in CSS pixels. */
  project(point) {
    const relative = minus(point, this.centre);
    const [right, up] = this.axes.map((axis) => this.scale * dot(relative, axis));
    return [this.size[0] / 2 + right, this.size[1] / 2 - up];
  }

  /** The point at height `z` that lies under a pointer event. */
  pointed(event, z) {
    const box = this.canvas.getBoundingClientRect();
    const [x, y] = this.project([this.centre[0], this.centre[1], z]);
    const right = (event.clientX - box.left - x) / this.scale;
    const away = (y - event.clientY + box.top) / this.scale / Math.sin(this.pitch);
    const [cos, sin] = [Math.cos(this.yaw), Math.sin(this.yaw)];
    return [this.centre[0] + right * cos - away * sin, this.centre[1] + right * sin + away * cos, z];
  }

  #controls(layers) {
    const controls = element("div", { className: "controls layers" });
    for (const layer of layers) {
      const crowded = layer === "names" || (layer === "cells" && this.solid);
      if (crowded && this.scene.agents.length > LABELS_MAX) this.hidden.add(layer);
      const box = element("input", { type: "checkbox", checked: !this.hidden.has(layer) });
      box.onchange = () => {
        this.hidden[box.checked ? "delete" : "add"](layer);
        this.draw();
      };
      controls.append(element("label", {}, box, ` ${layer}`));
    }
    if (this.solid) {
      const views = { top: [0, Math.PI / 2], side: [0, 0.2], oblique: [this.yaw, this.pitch] };
      for (const [name, [yaw, pitch]] of Object.entries(views)) {
        const onclick = () => Object.assign(this, { yaw, pitch }).draw();
        controls.append(element("button", { className: "link", onclick }, name));
      }
      controls.append("or drag to turn");
    }
    return controls;
  }

  #turnOnDrag() {
    this.canvas.style.touchAction = "pan-y";
    let last = null;
    this.canvas.addEventListener("pointerdown", (event) => (last = event));
    this.canvas.addEventListener("pointermove", (event) => {
      if (!last || !event.buttons || !this.turnable) return void (last = null);
      this.yaw -= (event.clientX - last.clientX) / 150;
      // The density's level slices would vanish if seen edge on.
      this.pitch = Math.min(Math.max(this.pitch + (event.clientY - last.clientY) / 150, 0.2), Math.PI / 2);
      last = event;
      this.draw();
    });
  }

  /** Size and clear the canvas, and aim the camera. False while the canvas is not on show. */
  #fit() {
    const { canvas, context } = this;
    this.size = [canvas.clientWidth, canvas.clientHeight];
    if (!this.size[0] || !this.size[1]) return false;
    const [width, height] = this.size.map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, ...this.size);
    context.font = "12px system-ui, sans-serif";
    context.lineJoin = "round";

    const [cos, sin, rise] = [Math.cos(this.yaw), Math.sin(this.yaw), Math.sin(this.pitch)];
    this.axes = [[cos, sin, 0], [-sin * rise, cos * rise, Math.cos(this.pitch)]];
    const half = (axis) => Math.max(...this.faces.flat().map((p) => Math.abs(dot(minus(p, this.centre), axis))));
    const margins = [4, 18];
    this.scale = Math.min(...this.axes.map((axis, i) => (this.size[i] / 2 - margins[i]) / half(axis)));
    return true;
  }

  #density({ shape: [layers, rows, columns], values }) {
    const { context, picture, low, high } = this;
    if (picture.width !== columns || picture.height !== rows) Object.assign(picture, { width: columns, height: rows });
    const painter = picture.getContext("2d");
    const image = painter.createImageData(columns, rows);
    const colour = [1, 3, 5].map((i) => parseInt(this.scene.demandColour.slice(i, i + 2), 16));
    for (let i = 0; i < rows * columns; i++) image.data.set(colour, 4 * i);
    // Slices add up, so the more of them share the demand, the fainter each must be.
    let column = 1;
    for (let i = 0; i < rows * columns; i++) {
      let sum = 0;
      for (let layer = 0; layer < layers; layer++) sum += values[layer * rows * columns + i];
      column = Math.max(column, sum);
    }
    const opacity = 255 * (this.solid ? Math.min(1.3 / column, 0.6) : 0.62);
    for (let layer = 0; layer < layers; layer++) {
      for (let i = 0; i < rows * columns; i++) image.data[4 * i + 3] = opacity * values[layer * rows * columns + i];
      painter.putImageData(image, 0, 0);
      const z = low[2] + ((layer + 0.5) / layers) * (high[2] - low[2]);
      const [origin, east, north] = [[low[0], low[1]], [high[0], low[1]], [low[0], high[1]]].map(
        (corner) => this.project([...corner, z]),
      );
      context.save();
      this.#path(this.scene.outline.map((corner) => [...corner, z]), true);
      this.map ? context.clip(this.map.outlineAt(z)) : context.clip();
      context.transform(east[0] - origin[0], east[1] - origin[1], north[0] - origin[0], north[1] - origin[1], ...origin);
      context.drawImage(picture, 0, 0, 1, 1);
      context.restore();
    }
  }

  #cells(vehicles) {
    const { context, map, solid } = this;
    const sites = vehicles.map((vehicle) => vehicle.position);
    const paint = (rings, colour) => {
      context.beginPath();
      for (const ring of rings) {
        ring.forEach((point, i) => context[i ? "lineTo" : "moveTo"](...this.project(point)));
        context.closePath();
      }
      this.#fill(colour, solid ? 0.02 : map?.walked ? 0.1 : 0.06);
      this.#stroke("#8a93a0", 0.7, solid ? 0.2 : 0.7);
    };
    const faces = (position) => voronoiCell(position, sites, this.faces);
    if (!solid) {
      const rings = ({ position, cell }) => (map?.walked ? (cell ?? []) : faces(position));
      return this.#within(0, () => vehicles.forEach((vehicle) => paint(rings(vehicle), vehicle.colour)));
    }
    for (const { position, colour } of vehicles) {
      for (const face of faces(position)) {
        if (!map || map.convex) paint([face], colour);
        else this.#clipped(map.outlineOn(face), () => paint([face], colour));
      }
    }
  }

  /** Draws only inside the outline at height `z`, where that is not all of `faces`. */
  #within(z, draw) {
    this.map && !this.map.convex ? this.#clipped(this.map.outlineAt(z), draw) : draw();
  }

  #clipped(path, draw) {
    this.context.save();
    this.context.clip(path);
    draw();
    this.context.restore();
  }

  #trail(points, colour, still) {
    if (still) return this.#line(points, colour, 1.2, 0.8);
    const pieces = 6;
    for (let piece = 0; piece < pieces; piece++) {
      const [first, last] = [piece, piece + 1].map((n) => Math.round((n * (points.length - 1)) / pieces));
      this.#line(points.slice(first, last + 1), colour, 2.4, (piece + 1) / (pieces + 1));
    }
  }

  #vehicle({ position, heading, mode, colour, radius, turns }) {
    const { context } = this;
    const [x, y] = this.project(position);
    const size = this.#bodySize(radius);
    if (this.solid) {
      const foot = [position[0], position[1], this.low[2]];
      this.#line([position, foot], colour, 1, 0.45);
      this.#circle(...this.project(foot), 2);
      this.#fill(colour, 0.45);
    }
    if (mode === "braking") {
      this.#circle(x, y, size + 4);
      this.#stroke("#e69f00", 3);
    }
    const hollow = mode === "parked";
    this.#circle(x, y, size);
    this.#fill(mode === "gone" ? GONE_COLOUR : hollow ? "#fff" : colour);
    this.#stroke(hollow || mode === "gone" ? colour : "#fff", 1.5);
    context.beginPath();
    if (mode === "gone") {
      for (const lean of [-0.55, 0.55]) {
        context.moveTo(x - 0.55 * size, y - lean * size);
        context.lineTo(x + 0.55 * size, y + lean * size);
      }
      this.#stroke("#1c2430", 1.8);
    } else if (turns) {
      const nose = this.project([position[0] + Math.cos(heading), position[1] + Math.sin(heading), position[2]]);
      const angle = Math.atan2(nose[1] - y, nose[0] - x);
      for (const [turn, far] of [[0, size + 7], [0.45, size + 1.5], [-0.45, size + 1.5]]) {
        context.lineTo(x + far * Math.cos(angle + turn), y + far * Math.sin(angle + turn));
      }
      this.#fill(colour);
    }
  }

  /** True to scale, unless it would then be too small to see. */
  #bodySize(radius) {
    return Math.max(radius * this.scale, 3);
  }

  /** At the nearest place that covers none of the boxes that are `taken` by bodies and labels. */
  #label({ position, name, mode, radius, turns, colour, note = mode }, taken) {
    const { context } = this;
    const [x, y] = this.project(position);
    const height = this.solid && `z ${position[2].toFixed(this.high[2] - this.low[2] < 5 ? 2 : 1)} m`;
    const details = [height, mode !== "driving" && note].filter(Boolean);
    const text = details.length ? `${name} (${details.join(", ")})` : name;
    const half = [context.measureText(text).width / 2 + 2, 8];
    const sides = [[0, -1], [0, 1], [1, 0], [-1, 0], [0.7, -0.7], [-0.7, -0.7], [0.7, 0.7], [-0.7, 0.7]];
    const near = this.#bodySize(radius) + (turns ? 8 : 3);
    const places = [0, 14, 30, 48, 70].flatMap((further) =>
      sides.map((side) => {
        const [left, top] = [x, y].map((at, i) => {
          const middle = at + side[i] * (near + further) + Math.sign(side[i]) * half[i];
          return Math.min(Math.max(middle - half[i], 0), this.size[i] - 2 * half[i]);
        });
        return { further, box: [left, top, left + 2 * half[0], top + 2 * half[1]] };
      }),
    );
    const overlap = (a, b, i) => Math.max(Math.min(a[i + 2], b[i + 2]) - Math.max(a[i], b[i]), 0);
    const covered = ({ box }) => taken.reduce((sum, other) => sum + overlap(box, other, 0) * overlap(box, other, 1), 0);
    const { box, further } = places.find((place) => !covered(place)) ?? places.reduce((a, b) => (covered(b) < covered(a) ? b : a));
    taken.push(box);
    if (further) {
      const end = [x, y].map((at, i) => Math.min(Math.max(at, box[i]), box[i + 2]));
      context.beginPath();
      context.moveTo(...mix([x, y], end, Math.min(this.#bodySize(radius) / Math.hypot(end[0] - x, end[1] - y), 1)));
      context.lineTo(...end);
      this.#stroke(colour, 0.8, 0.7);
    }
    Object.assign(context, { strokeStyle: "#ffffffbb", lineWidth: 2.5, fillStyle: "#1c2430" });
    context.strokeText(text, box[0] + 2, box[3] - 4);
    context.fillText(text, box[0] + 2, box[3] - 4);
  }

  #zone(name, corners) {
    const ring = corners.map(([x, y]) => [x, y, this.low[2]]);
    this.#path(ring, true);
    this.#fill(CLOSED_COLOUR, 0.2);
    this.#line([...ring, ring[0]], CLOSED_COLOUR, 1.5, 1, [6, 3]);
    const [x, y] = this.project(ring.reduce((mean, corner, i) => mix(mean, corner, 1 / (i + 1))));
    this.context.fillStyle = CLOSED_COLOUR;
    this.context.fillText(name, x - this.context.measureText(name).width / 2, y + 4);
  }

  #person([x, y]) {
    const [centre, size] = [this.project([x, y, this.low[2]]), this.#bodySize(this.scene.personRadius)];
    this.#circle(...centre, size);
    this.#fill("#1c2430", 0.15);
    this.#stroke("#1c2430", 1);
    this.#circle(...centre, size / 3);
    this.#fill("#1c2430");
  }

  /** A flag in the vehicle's colour. */
  #goal({ goal: [x, y, z = 0], colour }) {
    const [left, foot] = this.project([x, y, z]);
    this.context.beginPath();
    for (const [right, up] of [[0, 0], [0, 22], [13, 17], [0, 12]]) this.context.lineTo(left + right, foot - up);
    this.#fill(colour);
    this.#stroke(colour, 2);
  }

  #target(point) {
    if (this.solid) this.#line([point, [point[0], point[1], this.low[2]]], "#1c2430", 1, 0.5, [2, 3]);
    for (const size of [2, 11]) {
      this.#circle(...this.project(point), size);
      this.#stroke("#1c2430", 1.5);
    }
  }

  #ruler() {
    const { context, low, high } = this;
    const fifth = Math.max(...minus(high, low)) / 4;
    const decade = 10 ** Math.floor(Math.log10(fifth));
    const metres = decade * [5, 2, 1].find((n) => n * decade <= fifth * 1.001);
    const outermost = (axis, pick) => pick(...this.faces.flat().map((point) => this.project(point)[axis]));
    const [x, y] = [outermost(0, Math.min), outermost(1, Math.max) + 10];
    context.fillStyle = "#5d6673";
    context.fillRect(x, y, metres * this.scale, 2);
    context.fillText(`${+metres.toPrecision(1)} m`, x + metres * this.scale + 6, y + 5);
  }

  /** A point that is null breaks the path. */
  #path(points, closed) {
    const { context } = this;
    context.beginPath();
    points.forEach((point, i) => point && context[points[i - 1] ? "lineTo" : "moveTo"](...this.project(point)));
    if (closed) context.closePath();
  }

  #line(points, colour, width, opacity = 1, dash = []) {
    this.#path(points, false);
    this.context.setLineDash(dash);
    this.#stroke(colour, width, opacity);
    this.context.setLineDash([]);
  }

  #circle(x, y, radius) {
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
  }

  #stroke(strokeStyle, lineWidth, globalAlpha = 1) {
    Object.assign(this.context, { strokeStyle, lineWidth, globalAlpha }).stroke();
    this.context.globalAlpha = 1;
  }

  #fill(fillStyle, globalAlpha = 1) {
    Object.assign(this.context, { fillStyle, globalAlpha }).fill();
    this.context.globalAlpha = 1;
  }
}
