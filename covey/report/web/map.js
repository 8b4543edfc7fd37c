// The outline and the obstacles of an `Arena` that is not convex and empty.
// They may have thousands of corners, so they are drawn once for each view, and then copied.
"use strict";

const WALL_COLOUR = "#5d6673";
const UPRIGHTS_MAX = 600;

class FloorMap {
  /** `map` is that of scene.py. */
  constructor(map, arena) {
    Object.assign(this, map, { arena, layer: document.createElement("canvas"), view: "" });
    // About the centre, since a path's numbers are too short for a map far from the origin.
    this.flat = new Path2D();
    for (const [x, y] of map.outline) this.flat.lineTo(x - arena.centre[0], y - arena.centre[1]);
    this.flat.closePath();
  }

  /** The outline on the canvas, at height `z`, or on the plane that is there at the centre and has these slopes. */
  outlineAt(z, slopes = [0, 0]) {
    const [x, y] = this.arena.centre;
    const points = [[x, y, z], [x + 1, y, z + slopes[0]], [x, y + 1, z + slopes[1]]];
    const [origin, east, north] = points.map((point) => this.arena.project(point));
    const path = new Path2D();
    const along = (to) => [to[0] - origin[0], to[1] - origin[1]];
    path.addPath(this.flat, new DOMMatrix([...along(east), ...along(north), ...origin]));
    return path;
  }

  /** The part of a face's plane that lies over the floor. An upright plane is made to lean a little. */
  outlineOn(face) {
    const middle = face.reduce((mean, corner, i) => mix(mean, corner, 1 / (i + 1)));
    const normal = face
      .map((corner, i) => cross(minus(corner, middle), minus(face.at(i - 1), middle)))
      .reduce((a, b) => (dot(a, a) > dot(b, b) ? a : b));
    const least = 1e-3 * Math.hypot(...normal) || 1;
    const rise = Math.abs(normal[2]) > least ? normal[2] : least;
    const slopes = [-normal[0] / rise, -normal[1] / rise];
    const [east, north] = minus(this.arena.centre, middle);
    return this.outlineAt(middle[2] + slopes[0] * east + slopes[1] * north, slopes);
  }

  draw() {
    const { canvas, context, size, yaw, pitch } = this.arena;
    const view = String([canvas.width, canvas.height, size, yaw, pitch]);
    if (view !== this.view) {
      this.view = view;
      const pen = Object.assign(this.layer, { width: canvas.width, height: canvas.height }).getContext("2d");
      pen.setTransform(context.getTransform());
      Object.assign(pen, { lineJoin: "round", fillStyle: this.colour, strokeStyle: WALL_COLOUR, lineWidth: 0.7 });
      this.arena.solid ? this.#prisms(pen) : this.#plan(pen);
    }
    context.drawImage(this.layer, 0, 0, canvas.width / devicePixelRatio, canvas.height / devicePixelRatio);
  }

  /** The demand shows through obstacles where it counts. */
  #plan(pen) {
    const obstacles = this.#path(this.obstacles, 0);
    Object.assign(pen, { globalAlpha: this.walked ? 1 : 0.55 }).fill(obstacles);
    Object.assign(pen, { globalAlpha: 1 }).stroke(obstacles);
    Object.assign(pen, { lineWidth: 1.5 }).stroke(this.outlineAt(0));
  }

  /** Translucent, so that no vehicle is hidden. */
  #prisms(pen) {
    const { arena } = this;
    const [floor, ceiling] = [arena.low[2], arena.high[2]];
    const [right, towards] = [arena.axes[0], cross(...arena.axes)];
    const uprights = [];
    for (const ring of [this.outline, ...this.obstacles]) {
      const sides = ring.map((corner, i) => minus([...corner, 0], [...ring.at(i - 1), 0]));
      const faces = (side) => dot(cross(side, [0, 0, 1]), towards) > 1e-9;
      sides.forEach((side, i) => {
        const next = sides[(i + 1) % ring.length];
        const sharp = dot(side, next) < 0.8 * Math.hypot(...side) * Math.hypot(...next);
        if (sharp || faces(side) !== faces(next)) uprights.push(ring[i]);
        if (ring === this.outline || !faces(side)) return;
        const [from, to] = [ring.at(i - 1), ring[i]];
        pen.beginPath();
        for (const corner of [[...from, floor], [...to, floor], [...to, ceiling], [...from, ceiling]]) {
          pen.lineTo(...arena.project(corner));
        }
        const slant = dot(cross(side, [0, 0, 1]), right) / Math.hypot(...side);
        Object.assign(pen, { globalAlpha: 0.4 + 0.15 * slant }).fill();
      });
    }
    Object.assign(pen, { globalAlpha: 0.55 }).fill(this.#path(this.obstacles, ceiling));
    pen.globalAlpha = 1;
    for (const z of [floor, ceiling]) pen.stroke(this.#path([this.outline, ...this.obstacles], z));
    if (uprights.length > UPRIGHTS_MAX) return; // They would black the picture out.
    pen.beginPath();
    for (const corner of uprights) {
      pen.moveTo(...arena.project([...corner, floor]));
      pen.lineTo(...arena.project([...corner, ceiling]));
    }
    pen.stroke();
  }

  #path(rings, z) {
    const path = new Path2D();
    for (const ring of rings) {
      // Not `closePath`, whose time grows with all that is in the path.
      [...ring, ring[0]].forEach((corner, i) => path[i ? "lineTo" : "moveTo"](...this.arena.project([...corner, z])));
    }
    return path;
  }
}
