// One series over time: its history, one-step intervals, anomalies and the forecast ahead.
/* exported FanChart */

/** @type {Record<string, string>} */
const REASON_HEADINGS = {
  requested: "Asked for",
  busiest: "Busiest",
  "worst forecast": "Largest errors",
  anomaly: "Strongest anomalies",
};

const EVENT_KINDS = [
  { direction: "surge", name: "Surge", color: COLOURS.red, symbol: "triangle-up", glyph: "▲" },
  { direction: "drop", name: "Drop", color: COLOURS.purple, symbol: "triangle-down", glyph: "▼" },
];
const MISSING_COLOUR = `${COLOURS.grey}50`;

class FanChart {
  /**
   * @param {RunData} data with at least one chart
   * @param {(chart: number) => void} onChoice called when the reader picks a chart from the list
   */
  constructor(data, onChoice) {
    this.data = data;
    this.times = axisTimes(data);
    this.x = this.times.map(clockText);
    this.box = byId("fan").appendChild(element("div", ""));
    this.chart = data.charts[0];
    this.isNear = false;
    this.listening = false;
    this.start = this.times[0];
    this.end = this.times[this.times.length - 1];
    /** The period in view. */
    this.range = [this.start, this.end];

    const history = this.times[data.past] - this.start;
    const lengths = ["1d", "3d", "7d", "28d"].filter(
      (length) => lengthMs(length) < history && lengthMs(length) >= 7 * lengthMs(data.bin),
    );
    const starts = [...lengths.map((length) => this.times[data.past] - lengthMs(length)), this.start];
    /** @param {number} place */
    const showLast = (place) => this.setRange(starts[place], this.end, place);
    this.press = segments(byId("windows"), [...lengths.map(lengthWords), "All"], showLast);
    const binsThatFit = this.box.clientWidth < 450 ? 60 : 150;
    const enough = starts.findIndex((start) => this.times[data.past] - start >= binsThatFit * lengthMs(data.bin));
    this.resetRange = () => showLast(enough < 0 ? starts.length - 1 : enough);
    this.resetRange();

    byId("earlier").addEventListener("click", () => this.shift(-0.5));
    byId("later").addEventListener("click", () => this.shift(0.5));
    this.addChoices(onChoice);
    whenNear(this.box, () => {
      this.isNear = true;
      this.draw();
    });
  }

  /** @param {(chart: number) => void} onChoice */
  addChoices(onChoice) {
    const choice = byId("chart-choice", HTMLSelectElement);
    for (const [reason, label] of Object.entries(REASON_HEADINGS)) {
      const options = this.data.charts.flatMap((chart, place) =>
        chart.reasons[0] === reason ? [new Option(chart.label, `${place}`)] : [],
      );
      if (options.length) choice.append(Object.assign(element("optgroup", "", ...options), { label }));
    }
    choice.addEventListener("change", () => onChoice(Number(choice.value)));
  }

  /** @param {number} place @param {Anomaly} [event] one to bring into view */
  show(place, event) {
    const { data } = this;
    const chart = (this.chart = data.charts[place]);
    const details = [
      data.past && `Mean count ${amount(chart.mean)}`,
      chart.mae !== null && `mean absolute error ${amount(chart.mae)}`,
      chart.family && `family ${chart.family}`,
      chart.status && chart.status !== "ok" && `status ${chart.status.replaceAll("_", " ")}`,
      chart.events.length && counted(chart.events.length, "anomalous event"),
    ];
    byId("chart-choice", HTMLSelectElement).value = `${place}`;
    byId("chart-title").textContent = `${data.flows ? "Flow" : "Cell"} ${chart.label}`;
    byId("chart-detail").textContent = details.filter(Boolean).join(" · ");
    this.showKey();
    if (event) {
      const margin = Math.max(lengthMs("1d"), 24 * lengthMs(data.bin));
      this.setRange(clockMs(event.from) - margin, clockMs(event.to) + margin);
    } else {
      this.draw();
    }
  }

  /** Plotly's own legend would take half of a phone's chart. */
  showKey() {
    const { observed, median, bands, events } = this.chart;
    const { past, times } = this.data;
    const hasSteps = median?.slice(0, past).some((value) => value !== null);
    const bandColour = hasSteps ? COLOURS.blue : COLOURS.orange;
    const kinds = EVENT_KINDS.filter((kind) => events.some((event) => event.direction === kind.direction));
    const entries = [
      past > 0 && ["•", COLOURS.ink, "Observed"],
      hasSteps && ["━", COLOURS.blue, "One-step median"],
      times.length > past && ["━", COLOURS.orange, "Forecast ahead"],
      bands.length > 0 && ["█", `${bandColour}60`, `${bands.map((band) => `${band.percent}%`).join(", ")} intervals`],
      ...kinds.map(({ glyph, color, name }) => [glyph, color, name]),
      observed.includes(null) && ["█", MISSING_COLOUR, "Missing"],
    ];
    const items = entries
      .filter((entry) => Array.isArray(entry))
      .map(([glyph, colour, name]) => {
        const mark = element("span", "", glyph);
        mark.style.color = colour;
        mark.setAttribute("aria-hidden", "true");
        return element("li", "", mark, name);
      });
    byId("chart-key").replaceChildren(...items);
  }

  /** @param {number} share of the period in view */
  shift(share) {
    const [from, to] = this.range;
    this.setRange(from + share * (to - from), to + share * (to - from));
  }

  /** Slides the period back within the data if need be. @param {number} from @param {number} to */
  setRange(from, to, button = -1) {
    const length = Math.min(Math.max(to - from, 4 * lengthMs(this.data.bin)), this.end - this.start);
    const start = Math.max(this.start, Math.min(from, this.end - length));
    this.range = [start, start + length];
    this.press(button);
    this.draw();
  }

  /** Gives Plotly only the bins in view, which keeps long runs quick. */
  async draw() {
    if (!this.isNear) return;
    const { past, timezone } = this.data;
    const [from, to] = this.range;
    const start = Math.max(0, this.times.findIndex((time) => time > from) - 1);
    const end = this.times.filter((time) => time < to).length;
    const lines = [this.chart.observed, ...this.chart.bands.map((band) => band.hi)];
    const top = Math.max(1, ...lines.flatMap((line) => line.slice(start, end).map((value) => value ?? 0)));
    const traces = [
      ...this.fan(start, Math.min(past, end), COLOURS.blue, "One-step median"),
      ...this.fan(Math.max(past, start), end, COLOURS.orange, "Forecast"),
      ...this.history(start, Math.min(past, end)),
      ...this.anomalies(),
      this.readout(start, end),
    ];
    const now = this.x[past];
    /** @type {Partial<Plotly.Shape>} */
    const divide = { type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { width: 1, dash: "dot" } };
    const drawn = await plot(this.box, traces, {
      showlegend: false,
      hovermode: "x",
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      shapes: start < past && past < end ? [divide] : [],
      margin: { l: 52, r: 18, t: 6, b: 58, pad: 3 },
      xaxis: {
        ...timeAxis(from, to, "<br>"),
        fixedrange: false,
        title: { text: `Time in ${escapeForPlotly(timezone)}`, font: { size: 12 } },
      },
      yaxis: { range: [-0.02 * top, 1.1 * top], title: { text: "Count" }, ...(top < 6 && { dtick: 1 }) },
    });
    if (this.listening) return;
    this.listening = true;
    drawn.on("plotly_doubleclick", this.resetRange);
    drawn.on("plotly_relayout", (change) => {
      const [left, right] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (left && right) this.setRange(clockMs(`${left}`), clockMs(`${right}`));
    });
  }

  /**
   * The intervals and the median over some bins.
   * @param {number} start
   * @param {number} end
   * @param {string} colour
   * @param {string} name
   * @returns {Plotly.Data[]}
   */
  fan(start, end, colour, name) {
    const { median, bands } = this.chart;
    const runs = median ? stretches(start, end, (at) => median[at] !== null) : [];
    if (!median || !runs.length) return [];
    /** @type {Plotly.Data[]} */
    const areas = [...bands].reverse().map(({ percent: level, lo, hi }, depth) => ({
      name: `${level}% interval`,
      x: runs.flatMap((run) => [...this.steps(...run), ...this.steps(...run).reverse(), null]),
      y: runs.flatMap((run) => [...doubled(hi.slice(...run)), ...doubled(lo.slice(...run)).reverse(), null]),
      mode: "none",
      fill: "toself",
      fillcolor: `${colour}${depth ? "48" : "2c"}`,
      hoverinfo: "skip",
    }));
    const [x, y] = [this.steps(start, end), doubled(median.slice(start, end))];
    return [...areas, { name, x, y, mode: "lines", line: { color: colour, width: 1.5 }, hoverinfo: "skip" }];
  }

  /** Each bin's start and end: a forecast is for its whole bin. @param {number} start @param {number} end */
  steps(start, end) {
    return doubled(this.x.slice(start, end + 1)).slice(1, -1);
  }

  /** @param {number} start @param {number} end */
  middles(start, end) {
    return this.times.slice(start, end).map((time, at) => clockText((time + this.times[start + at + 1]) / 2));
  }

  /** @param {number} start @param {number} end @returns {Plotly.Data[]} */
  history(start, end) {
    const { observed } = this.chart;
    if (start >= end) return [];
    const missing = stretches(start, end, (at) => observed[at] === null);
    const periods = missing.map((run) => run.map((at) => this.times[at]));
    return [
      {
        name: "Observed",
        x: this.middles(start, end),
        y: observed.slice(start, end),
        // A line would hide the median and the intervals behind it.
        mode: this.chart.median ? "markers" : "lines+markers",
        marker: { color: COLOURS.ink, size: end - start > 500 ? 2 : end - start > 120 ? 3.5 : 5 },
        line: { color: COLOURS.grey, width: 1 },
        hoverinfo: "skip",
      },
      ...(periods.length ? [shade("Missing", periods, MISSING_COLOUR)] : []),
    ];
  }

  /** @returns {Plotly.Data[]} */
  anomalies() {
    return EVENT_KINDS.flatMap(({ direction, name, color, symbol }) => {
      const periods = this.chart.events
        .filter((event) => event.direction === direction)
        .map((event) => [clockMs(event.from), clockMs(event.to)])
        .filter(([from, to]) => to > this.range[0] && from < this.range[1]);
      if (!periods.length) return [];
      /** @type {Plotly.Data} */
      const markers = {
        name,
        x: periods.map(([from, to]) => clockText((from + to) / 2)),
        y: periods.map(() => 0.975),
        yaxis: "y2",
        mode: "markers",
        marker: { color, symbol, size: 12 },
        hoverinfo: "skip",
      };
      return [shade(name, periods, `${color}30`), markers];
    });
  }

  /**
   * An unseen trace that gives one label for everything in a bin.
   * @param {number} start
   * @param {number} end
   * @returns {Plotly.Data}
   */
  readout(start, end) {
    const { observed, median, bands, events } = this.chart;
    const bins = Array.from({ length: end - start }, (_, at) => start + at);
    const text = bins.map((at) => {
      const time = this.data.times[at];
      const lines = [`<b>${dayAndTime(time)}</b>`];
      if (at < observed.length) lines.push(observed[at] === null ? "Missing" : `Observed ${amount(observed[at])}`);
      if (median && median[at] !== null) {
        lines.push(`Forecast median ${amount(median[at])}`);
        lines.push(...bands.map((band) => `${band.percent}%: ${amount(band.lo[at])} to ${amount(band.hi[at])}`));
      }
      const event = events.find(({ from, to }) => from <= time && time < to);
      if (event)
        lines.push(
          `In a ${escapeForPlotly(event.direction)}: ${amount(event.observed)} against ${amount(event.expected)} expected`,
        );
      return lines.join("<br>");
    });
    return {
      x: this.middles(start, end),
      y: bins.map((at) => observed[at] ?? median?.[at] ?? 0),
      text,
      mode: "none",
      hoverinfo: "text",
    };
  }
}

/** @template T @param {T[]} values */
function doubled(values) {
  return values.flatMap((value) => [value, value]);
}
