// Draws a `Chart` of chart.py with plotly.
"use strict";

const ROW_PIXELS = 22;

/** plotly obeys some HTML in labels. */
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function plotlyTrace({ label, times, values, colour: color, style, texts, lone }) {
  const dots = new Set(lone);
  const looks = {
    line: {
      mode: dots.size ? "lines+markers" : "lines",
      line: { color, width: 1.8 },
      marker: { color, opacity: 1, size: dots.size ? times.map((_, i) => 6 * dots.has(i)) : 0 },
    },
    faint: { mode: "lines", line: { color, width: 1 }, opacity: 0.45 },
    dashed: { mode: "lines", line: { color, width: 1.5, dash: "5px,4px" } },
    bar: { mode: "lines", line: { color, width: 12 } },
    dot: { mode: "markers", marker: { color, size: times.length > 100 ? 3 : 4 } },
    cross: { mode: "markers", marker: { color, size: 6, symbol: "x" } },
    diamond: { mode: "markers", marker: { color, size: 9, symbol: "diamond" } },
  };
  const said = texts?.length ? "%{text}" : `${literal(label)}: %{y}`;
  const hovertemplate = `${said}<br>%{x:.2f} s<extra></extra>`;
  return { type: "scatter", x: times, y: values, text: texts?.map(literal), hovertemplate, ...looks[style] };
}

class ChartView {
  constructor(parent, chart) {
    this.chart = chart;
    this.hidden = new Set();
    this.plot = element("div", { className: "plot" });
    this.cursor = element("div", { className: "cursor", hidden: true });
    const longest = Math.max(0, ...chart.rows.map((row) => row.length));
    this.margin = { l: longest ? Math.min(16 + 7 * longest, 130) : 60, r: 10, t: 6, b: 38 };
    this.cursor.style.inset = `${this.margin.t}px auto ${this.margin.b}px`;
    if (chart.rows.length) parent.style.minHeight = `${ROW_PIXELS * chart.rows.length + 50}px`;
    parent.before(element("div", { className: "legend" }, ...chart.lines.map((line) => this.#key(line))));
    parent.append(this.plot, this.cursor);
  }

  /** Show the seconds in `range`. */
  async draw(range = this.range) {
    this.range = range;
    const { lines, rows, quantity, logarithmic } = this.chart;
    const axis = { gridcolor: "#eceff3", zeroline: false, linecolor: "#b9c0ca", showline: true };
    const timeline = {
      tickvals: rows.map((_, row) => row),
      ticktext: rows.map(literal),
      range: [rows.length - 0.5, -0.5],
    };
    const scale = logarithmic ? { type: "log", dtick: this.#decades() > 2.5 ? 1 : "D2", tickformat: "~g" } : { rangemode: "tozero" };
    const layout = {
      margin: { ...this.margin, autoexpand: false },
      font: { family: "system-ui, sans-serif", size: 11, color: "#1c2430" },
      showlegend: false,
      hovermode: "closest",
      // On a phone, dragging must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: { ...axis, title: { text: "time (s)", standoff: 4 }, range: [...range] },
      yaxis: { ...axis, title: { text: quantity }, fixedrange: true, ...(rows.length ? timeline : scale) },
    };
    const traces = lines.filter((line) => !this.hidden.has(line.label)).map(plotlyTrace);
    await Plotly.react(this.plot, traces, layout, { displayModeBar: false, responsive: true, showTips: false });
  }

  mark(time) {
    const share = (time - this.range[0]) / (this.range[1] - this.range[0]);
    const { l: left, r: right } = this.margin;
    this.cursor.hidden = !(share >= 0 && share <= 1);
    this.cursor.style.left = `calc(${left}px + (100% - ${left + right}px) * ${share})`;
  }

  #decades() {
    const values = this.chart.lines.flatMap((line) => line.values).filter((value) => value > 0);
    return Math.log10(values.reduce((a, b) => Math.max(a, b), 0) / values.reduce((a, b) => Math.min(a, b), Infinity));
  }

  #key({ label, colour, style }) {
    const swatch = element("i", { className: `swatch ${style}` });
    swatch.style.background = colour;
    const key = element("button", { ariaPressed: "true" }, swatch, label);
    key.onclick = () => {
      this.hidden.delete(label) || this.hidden.add(label);
      key.ariaPressed = String(!this.hidden.has(label));
      this.draw();
    };
    return key;
  }
}
