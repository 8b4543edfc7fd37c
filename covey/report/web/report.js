// The report's replay, and the slider that ties it to the charts.
"use strict";

const MODES = ["driving", "braking", "parked", "gone"];
const TRAIL_S = 1.5;

/** The data of replay.py, as frames for an `Arena`. */
class Recording {
  static async of(replay) {
    const arrays = [replay.positions, replay.headings, replay.modes, replay.plans.points, replay.density, replay.estimate];
    const [positions, headings, modes, plans, density, estimate] = await Promise.all(arrays.map((a) => a && unpack(a)));
    const [rows, agents, dimension] = positions.shape;
    const lines = [replay.plans.routes, replay.cells?.rings, replay.people?.places];
    const [routes, cells, people] = await Promise.all(lines.map((l) => l && unpackLines(l)));
    const parts = { replay, positions, headings, modes, plans, routes, cells, people, density, estimate };
    return Object.assign(new Recording(), parts, { rows, agents, dimension });
  }

  at(time) {
    const { dt, stride, end } = this.replay;
    const row = Math.min(Math.floor(time / dt / stride + 1e-6), this.rows - 1);
    const next = Math.min(row + 1, this.rows - 1);
    const [since, until] = [row, next].map((n) => Math.min(n * stride * dt, end));
    const share = until > since ? (time - since) / (until - since) : 0;
    const cells = this.cells?.[this.replay.cells.ticks.findLastIndex((tick) => tick <= time / dt + 1e-6)];
    const latest = (changes) => changes.findLast(([since]) => since <= time)?.[1];
    const vehicles = Array.from({ length: this.agents }, (_, agent) => {
      const trail = this.#track(agent, Math.max(row - Math.ceil(TRAIL_S / dt / stride), 0), row);
      const mode = MODES[Math.round(this.modes.values[row * this.agents + agent])];
      const heading = this.headings.values[row * this.agents + agent];
      if (!trail.at(-1)) {
        const position = this.#track(agent, 0, row).findLast(Boolean); // Where it was last seen.
        return position ? { position, mode } : null;
      }
      const position = mix(trail.at(-1), this.#track(agent, next, next)[0] ?? trail.at(-1), share);
      const goal = latest(this.replay.goals[agent]);
      return { position, heading, mode, goal, trail: [...trail, position], cell: cells?.[agent], ...this.#plan(agent, time, position) };
    });
    const people = this.people?.[this.replay.people.times.findLastIndex((at) => at <= time + 1e-6)]?.[0][0];
    const [density, estimate] = [this.density, this.estimate].map((pictures) => pictures && this.#pictureAt(pictures, time));
    return { vehicles, people, zones: latest(this.replay.zones), density, estimate };
  }

  /** Every whole track, over the mean density. */
  whole() {
    const vehicles = this.at(this.replay.end).vehicles.map(
      (vehicle, agent) => vehicle && { ...vehicle, plan: null, route: null, trail: this.#track(agent, 0, this.rows - 1) },
    );
    if (!this.density) return { vehicles, still: true };
    const [count, ...shape] = this.density.shape;
    const sums = new Float32Array(this.density.values.length / count);
    const { values } = this.density;
    for (let i = 0; i < values.length; i++) sums[i % sums.length] += values[i];
    const highest = sums.reduce((a, b) => Math.max(a, b)) || 1;
    return { vehicles, still: true, density: { shape, values: sums.map((sum) => (0.6 * sum) / highest) } };
  }

  #point(array, index) {
    const { origin } = this.replay;
    const point = [0, 1, 2].map((axis) => (axis < this.dimension ? origin[axis] + array.values[index * this.dimension + axis] : 0));
    return Number.isNaN(point[0]) ? null : point;
  }

  #track(agent, first, last) {
    return Array.from({ length: last - first + 1 }, (_, i) => this.#point(this.positions, (first + i) * this.agents + agent));
  }

  #plan(agent, time, position) {
    const { stride, ahead } = this.replay.plans;
    const tick = time / this.replay.dt;
    const row = Math.min(Math.floor(tick / stride), this.plans.shape[0] - 1);
    const points = ahead.map((_, i) => this.#point(this.plans, (row * this.agents + agent) * ahead.length + i));
    const plan = [position, ...points.filter((_, i) => row * stride + ahead[i] > tick)];
    return { plan, route: this.routes?.[row][agent][0] };
  }

  #pictureAt(pictures, time) {
    const [count, ...shape] = pictures.shape;
    const size = pictures.values.length / count;
    const place = (count - 1) * (time / this.replay.end || 0);
    const picture = (n) => pictures.values.subarray(n * size, (n + 1) * size);
    return { shape, values: mix(picture(Math.floor(place)), picture(Math.min(Math.ceil(place), count - 1)), place % 1) };
  }
}

/** Many browsers hide scroll bars, so a box says in words that it holds more. */
function announceScrolling(box) {
  const hint = element("p", { className: "quiet more" });
  box.after(hint);
  box.onscroll = () => {
    const edge = box.getBoundingClientRect().bottom + 2;
    const below = [...box.querySelectorAll("tbody tr")].filter((row) => row.getBoundingClientRect().bottom > edge).length;
    hint.textContent = below ? `↓ Scroll for ${below} more.` : "";
  };
  new ResizeObserver(box.onscroll).observe(box);
}

async function showReport({ scene, replay, charts }) {
  document.querySelectorAll("div.scroll").forEach(announceScrolling);
  if (!replay) return;
  const byId = (id) => document.getElementById(id);
  const [slider, play] = [byId("slider"), byId("play")];
  const recording = await Recording.of(replay);
  byId("replay").hidden = byId("paths").hidden = false;
  const arena = new Arena(byId("arena"), scene, ["density", "cells", "plans", "trails", "names"]);
  new Arena(byId("trajectories"), scene, ["density", "names"]).frame = recording.whole(); // Drawn once it has a size.
  byId("learned").hidden = !replay.estimate;
  const believed = replay.estimate && new Arena(byId("estimate"), scene, []);
  const views = charts.map((chart) => new ChartView(byId(chart.name), chart));
  const [begin, end] = [replay.begin, replay.begin + replay.end]; // The recording counts from `begin`.
  const whole = [begin, begin + (replay.end || 1)];
  let [time, playing] = [begin, null];

  function seek(to) {
    time = Math.min(Math.max(to, begin), end);
    slider.value = (time - begin) / replay.dt;
    byId("clock").value = `${time.toFixed(2)} s`;
    const frame = recording.at(Math.min(time - begin, replay.end));
    arena.draw(frame);
    believed?.drawEstimate(frame);
    for (const view of views) if (view.range) view.mark(time);
  }

  function pause() {
    playing = cancelAnimationFrame(playing);
    play.textContent = "Play";
  }

  function advance(before) {
    playing = requestAnimationFrame(() => {
      const now = performance.now();
      seek(time + ((now - before) / 1000) * byId("speed").value);
      time < end ? advance(now) : pause();
    });
  }

  async function zoom(range) {
    await Promise.all(views.map((view) => view.draw(range)));
    seek(time);
  }

  slider.max = Math.round(replay.end / replay.dt);
  slider.oninput = () => seek(begin + slider.value * replay.dt);
  play.onclick = () => {
    if (playing) return pause();
    if (time >= end - 1e-9) time = begin;
    play.textContent = "Pause";
    advance(performance.now());
  };
  for (const link of document.querySelectorAll("[data-time]")) {
    link.onclick = () => {
      seek(Number(link.dataset.time));
      byId("replay").scrollIntoView({ behavior: "smooth" });
    };
  }
  seek(0);
  await zoom(whole);
  for (const { plot } of views) {
    plot.on("plotly_click", ({ points }) => {
      seek(points[0].x);
      if (plot.parentElement.id === "timeline") byId("replay").scrollIntoView({ behavior: "smooth" });
    });
    plot.on("plotly_doubleclick", () => setTimeout(zoom, 0, whole));
    plot.on("plotly_relayout", (change) => "xaxis.range[0]" in change && zoom([...plot.layout.xaxis.range]));
  }
}

showReport(JSON.parse(document.getElementById("data").textContent)).then(() => (document.body.dataset.ready = ""));
