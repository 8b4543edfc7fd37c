// The live page's controls for goals and zones. Each takes a button, and then clicks in the arena.
"use strict";

class FloorControls {
  constructor(scene, arena) {
    Object.assign(this, { scene, picking: null, listed: "", zones: {} });
    byId("robot").append(...scene.agents.map(({ name }) => element("option", {}, name)));
    byId("send").onclick = () => {
      const agent = byId("robot").value;
      const send = ([point]) => this.#instruct("send", { agent, to: point.slice(0, arena.solid ? 3 : 2) });
      this.#pick("send", 1, `Click where ${agent} should go.`, send);
    };
    byId("close").onclick = () =>
      this.#pick("close", 2, "Click two opposite corners of the zone.", ([[a, b], [c, d]]) => {
        let number = 1;
        while (`zone${number}` in this.zones) number++;
        const zone = byId("zone").value.trim() || `zone${number}`;
        byId("zone").value = "";
        this.#instruct("close", { zone, vertices: [[a, b], [c, b], [c, d], [a, d]] });
      });
    arena.canvas.addEventListener("click", (event) => {
      const { picking } = this;
      if (!picking) return;
      const z = picking.kind === "send" ? Number(byId("height").value) : arena.low[2];
      if (picking.points.push(arena.pointed(event, z)) < picking.count) return;
      this.picking = null;
      picking.then(picking.points);
    });
  }

  show({ goals, zones }) {
    this.zones = zones;
    const rows = [
      ...goals.flatMap((goal, i) => {
        const agent = this.scene.agents[i].name;
        return goal ? [[`${agent} ${goal.text}.`, "Release", "release", { agent }]] : [];
      }),
      ...Object.keys(zones).map((zone) => [`The zone ${zone} is closed.`, "Open", "open", { zone }]),
    ];
    if (JSON.stringify(rows) === this.listed) return; // Or a button would vanish under the finger.
    this.listed = JSON.stringify(rows);
    const item = ([text, label, kind, keys]) =>
      element("li", {}, element("button", { onclick: () => this.#instruct(kind, keys) }, label), ` ${text}`);
    byId("standing").replaceChildren(...rows.map(item));
  }

  /** The same button again cancels it. */
  #pick(kind, count, prompt, then) {
    this.picking = this.picking?.kind === kind ? null : { kind, count, then, points: [] };
    say(byId("prompt"), this.picking ? `${prompt} Press the button again to cancel.` : "");
  }

  async #instruct(kind, keys) {
    try {
      const response = await ask(kind, { method: "POST", body: JSON.stringify(keys) });
      say(byId("prompt"), await response.text());
    } catch (error) {
      say(byId("prompt"), `"${kind}" was NOT sent: ${explain(error)}.`);
    }
  }
}
