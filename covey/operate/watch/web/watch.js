// The live page. It asks for the next picture only once it has drawn the last.
"use strict";

const FRAME_MS = 50;
const PATIENCE_MS = 2000;
const TRAIL_S = 1.5;
const HISTORY_S = 30;
const READINGS = ["link", "clock", "pose", "vote", "battery", "status"];

const byId = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

class Refusal extends Error {}

async function ask(path, options = {}) {
  const headers = { Authorization: `Bearer ${location.hash.slice(1)}` };
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  if (!response.ok) throw new Refusal(await response.text());
  return response;
}

const explain = (error) => (error instanceof Refusal ? error.message : "covey does not answer");

/** Returns the answer, or null if the order was not taken. */
async function order(name, body) {
  try {
    const answer = await ask(name, { method: "POST", body: JSON.stringify(body) });
    say(byId("refusal"), "");
    return answer;
  } catch (error) {
    const cure = name === "stop" ? " Run `covey stop`." : "";
    say(byId("refusal"), `"${name}" was NOT sent: ${explain(error)}.${cure}`);
    return null;
  }
}

/** These work before anything else has loaded. */
function wireStop() {
  let stopping = false;
  async function stop() {
    if (stopping) return;
    stopping = true;
    while (!(await order("stop"))) await pause(200);
    stopping = false;
  }
  // On the press, since a hurried hand may slide off the button before it lets go.
  byId("stop").onpointerdown = byId("stop").onclick = stop;
  addEventListener("keydown", (event) => event.key === "Escape" && stop());
  byId("lift").onclick = () => confirm("Let the vehicles move again?") && order("lift");
  byId("withdraw").onclick = () => order("withdraw");
}

class Steering {
  constructor(scene, arena) {
    this.target = this.density = null;
    const [enabled, sigma, height] = ["steer", "sigma", "height"].map(byId);
    Object.assign(sigma, { min: Math.min(scene.size / 50, scene.sigma), max: Math.max(scene.size / 3, scene.sigma) });
    sigma.value = scene.sigma;
    const [floor, ceiling] = scene.height ?? [0, 0];
    Object.assign(height, { min: floor, max: ceiling }).value = (floor + ceiling) / 2;
    height.parentElement.hidden = !arena.solid;

    // Not where a drag may be meant to scroll or to turn the view, or would move real vehicles.
    enabled.checked = !(scene.hardware || scene.learns || arena.solid || matchMedia("(pointer: coarse)").matches);
    enabled.onchange = () => {
      arena.canvas.classList.toggle("steerable", enabled.checked);
      arena.turnable = !enabled.checked;
      sigma.disabled = height.disabled = !enabled.checked;
    };
    enabled.onchange();

    const aim = (point) => {
      this.target = point.map((value, axis) => Math.min(Math.max(value, arena.low[axis]), arena.high[axis]));
      this.#send({ mean: this.target.slice(0, arena.solid ? 3 : 2), sigma: Number(sigma.value) });
    };
    let pressed = null;
    arena.canvas.addEventListener("pointerdown", (event) => {
      pressed = enabled.checked && event.button === 0 ? event : null;
      arena.canvas.setPointerCapture(event.pointerId);
    });
    arena.canvas.addEventListener("pointermove", (event) => {
      if (!event.buttons) pressed = null;
      // A click that only brings the window to the front must not steer.
      this.dragging = pressed && (this.dragging || Math.hypot(event.x - pressed.x, event.y - pressed.y) > 4);
      if (this.dragging) aim(arena.pointed(event, Number(height.value)));
    });
    arena.canvas.addEventListener("pointerup", () => (pressed = this.dragging = null));
    const showValues = () => {
      for (const [slider, id] of [[sigma, "width"], [height, "level"]]) byId(id).value = `${+Number(slider.value).toPrecision(3)} m`;
    };
    showValues();
    sigma.oninput = height.oninput = () => {
      showValues();
      aim([...(this.target ?? this.#summit(arena)).slice(0, 2), Number(height.value)]);
    };
    byId("restore").onclick = async () => {
      if (!(await order("restore"))) return;
      this.target = null;
      say(byId("astray"), "");
    };
  }

  /** Where the demand on show is greatest, which is the peak to resize before any is dragged. */
  #summit({ low, high, centre }) {
    if (!this.density) return centre;
    const { shape: [, rows, columns], values } = this.density;
    const pixel = values.reduce((best, value, i) => (value > values[best] ? i : best), 0) % (rows * columns);
    if (values.every((value) => value === values[0])) return centre;
    const shares = [((pixel % columns) + 0.5) / columns, (Math.floor(pixel / columns) + 0.5) / rows];
    return shares.map((share, axis) => low[axis] + share * (high[axis] - low[axis]));
  }

  /** One at a time, so that they arrive in order. */
  async #send(peak) {
    const busy = this.wanted;
    this.wanted = peak;
    for (let sent = null; !busy && this.wanted; ) {
      const answer = await order("steer", (sent = this.wanted));
      say(byId("astray"), (await answer?.text().catch(() => "")) ?? "");
      await pause(FRAME_MS);
      if (this.wanted === sent) this.wanted = null;
    }
  }
}

/**
 * The last half minute of one quantity. Not drawn by plotly: while that loads or draws, the page
 * would be deaf to the stop button.
 */
class Trend {
  constructor(key, unit) {
    Object.assign(this, { key, unit, points: [] });
  }

  add({ time, [this.key]: value }) {
    if (time === null) return;
    this.points = this.points.filter((point) => point.time > time - HISTORY_S && point.time < time);
    const known = Number.isFinite(value);
    if (known) this.points.push({ time, value });
    const figure = (number) => `${+number.toPrecision(3)}${this.unit}`;
    const values = this.points.map((point) => point.value);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const span = values.length ? `from ${figure(least)} to ${figure(most)} in the last ${HISTORY_S} s` : "";
    const steps = this.points.map((point, i) => {
      const joined = i && point.time - this.points[i - 1].time < 2;
      const height = (point.value - Math.min(least, 0)) / (most - Math.min(least, 0) || 1);
      return `${joined ? "L" : "M"}${1 + (point.time - time) / HISTORY_S} ${1 - height}`;
    });
    const card = byId(this.key);
    card.querySelector("path").setAttribute("d", steps.join(""));
    say(card.querySelector("output"), known ? figure(value) : "");
    say(card.querySelector("figcaption"), span);
  }
}

function healthRows(scene) {
  return scene.agents.map(({ name, colour }) => {
    const swatch = element("i", { className: "swatch" });
    swatch.style.background = colour;
    const cells = READINGS.map(() => element("td", {}));
    cells.forEach((cell, i) => (cell.dataset.of = READINGS[i]));
    byId("health").append(element("tr", {}, element("th", {}, swatch, name), ...cells));
    return cells;
  });
}

/** Messages are written for a terminal, with commands in backticks. */
function say(node, text) {
  if (node.said === text) return node;
  node.said = text;
  node.replaceChildren(...text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? element("code", {}, part) : part)));
  return node;
}

function announce(text, tone) {
  say(byId("headline"), text);
  byId("banner").className = `card verdict ${tone}`;
}

/** Returns the function that shows each state. */
function build(scene) {
  document.title = `${scene.title} · covey`;
  const arena = new Arena(byId("arena"), scene, ["density", "cells", "plans", "trails", "names"]);
  const [steering, rows] = [new Steering(scene, arena), healthRows(scene)];
  const floor = new FloorControls(scene, arena);
  byId("learned").hidden = !scene.learns;
  const believed = scene.learns ? new Arena(byId("estimate"), scene, []) : null;
  const trends = [new Trend("cost", ""), new Trend("gap", " m")];
  let recent = [];
  byId("plans").hidden = !scene.map;
  say(byId("plans"), `Dashed lines are plans, up to ${+scene.planned.toPrecision(2)} s ahead. The routes on from them are only in the report.`);

  return async (state) => {
    announce(...state.headline);
    const time = state.time >= 0 && state.time !== null && `${state.time.toFixed(1)} s`;
    const lost = state.lost > 0 && `last heard at ${state.lost.toFixed(1)} s`;
    say(byId("facts"), ["covey", scene.title, time, lost].filter(Boolean).join(" · "));
    const arming = state.stopped && scene.hardware && "To let real vehicles move, run `covey arm`.";
    const repeating = state.stopping && "The stop is being repeated, and overrules any other lift.";
    const notes = [...state.troubles, ...state.notes, state.note, state.unacknowledged, repeating, arming].filter(Boolean);
    byId("notes").replaceChildren(...notes.map((note) => say(element("li", {}), note)));
    byId("lift").hidden = !state.stopped || scene.hardware;
    byId("withdraw").hidden = !(state.stopping && scene.hardware);
    byId("restore").hidden = !(state.steered && scene.restorable);
    state.agents.forEach(({ health }, agent) =>
      READINGS.forEach((key, i) => {
        const [text, tone] = health[key] ?? ["", ""];
        say(rows[agent][i], text);
        rows[agent][i].className = tone;
      }),
    );

    const now = performance.now() / 1000;
    recent = [...recent.filter(({ at }) => at > now - TRAIL_S), { at: now, agents: state.agents }];
    const trail = (agent) => recent.map(({ agents }) => agents[agent].vehicle?.position);
    const [cells] = state.cells ? await unpackLines(state.cells) : [[]];
    const more = (i) => ({ trail: trail(i), cell: cells[i], goal: state.goals[i]?.place, ...(state.ended && { note: "ended" }) });
    const vehicles = state.agents.map(({ vehicle }, i) => vehicle && { ...vehicle, ...more(i) });
    const [density, target] = [state.density && (await unpack(state.density)), floor.picking?.points[0] ?? steering.target];
    steering.density = density;
    arena.draw({ vehicles, density, target, zones: state.zones, people: state.people });
    believed?.drawEstimate({ vehicles, estimate: state.estimate && (await unpack(state.estimate)) });
    floor.show(state);
    for (const trend of trends) trend.add(state);
  };
}

async function watch() {
  let [show, ended] = [null, false];
  for (;;) {
    const frame = pause(FRAME_MS);
    try {
      show ??= build(await (await ask("scene")).json());
      const state = await (await ask("state")).json();
      await show(state);
      ended = state.ended;
      document.body.className = ended ? "ended" : "";
    } catch (error) {
      if (ended) return; // Its server has gone with the run.
      announce(`Not live: ${explain(error)}.`, "bad");
      say(byId("facts"), "If the fleet is still running, `covey stop` stops it.");
      document.body.className = "stale";
      await pause(500);
    }
    await frame;
  }
}

addEventListener("hashchange", () => location.reload()); // A new token is for another fleet.
wireStop();
watch();
