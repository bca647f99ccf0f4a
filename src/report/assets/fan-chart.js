// One series over time: its history, one-step intervals, anomalies and the forecast ahead.
/* exported FanChart */

/** @type {Record<string, string>} */
const REASON_HEADINGS = {
  requested: "Asked for",
  busiest: "Busiest",
  "worst forecast": "Largest errors",
  anomaly: "Strongest anomalies",
};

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
    /** @type {Plotly.Data[]} */
    this.traces = [];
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
    const enough = starts.findIndex((start) => this.times[data.past] - start >= 150 * lengthMs(data.bin));
    this.resetRange = () => showLast(enough < 0 ? starts.length - 1 : enough);
    this.resetRange();

    byId("earlier").addEventListener("click", () => this.shift(-0.5));
    byId("later").addEventListener("click", () => this.shift(0.5));
    this.addChoices(onChoice);
    byId("chart-hint").textContent = data.intervals
      ? "Blue: each bin as forecast one bin before. Orange: the forecast ahead. Drag across the chart to zoom."
      : "Drag across the chart to zoom.";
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
    this.traces = [];
    if (event) {
      const margin = Math.max(lengthMs("1d"), 24 * lengthMs(data.bin));
      this.setRange(clockMs(event.from) - margin, clockMs(event.to) + margin);
    } else {
      this.draw();
    }
  }

  /** @param {number} share of the period in view */
  shift(share) {
    const [from, to] = this.range;
    this.setRange(from + share * (to - from), to + share * (to - from));
  }

  /** Slides the period back within the data if need be. @param {number} from @param {number} to */
  setRange(from, to, button = -1) {
    const length = Math.min(to - from, this.end - this.start);
    const start = Math.max(this.start, Math.min(from, this.end - length));
    this.range = [start, start + length];
    this.press(button);
    this.draw();
  }

  async draw() {
    if (!this.isNear) return;
    if (!this.traces.length) {
      const { past, times } = this.data;
      this.traces = [
        ...this.fan(0, past, COLOURS.blue, "One-step median"),
        ...this.fan(past, times.length, COLOURS.orange, "Forecast"),
        ...this.history(),
        ...this.anomalies(),
        this.readout(),
      ];
    }
    const now = this.x[this.data.past];
    const hasBoth = this.data.past > 0 && this.data.past < this.data.times.length;
    /** @type {Partial<Plotly.Shape>} */
    const divide = { type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { width: 1, dash: "dot" } };
    const top = this.highest();
    const drawn = await plot(this.box, this.traces, {
      showlegend: true,
      hovermode: "x",
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      shapes: hasBoth ? [divide] : [],
      xaxis: {
        type: "date",
        range: this.range.map(clockText),
        fixedrange: false,
        title: { text: `Time in ${escapeForPlotly(this.data.timezone)}` },
      },
      yaxis: { range: [-0.02 * top, 1.1 * top], title: { text: "Count" }, ...(top < 6 && { dtick: 1 }) },
    });
    if (this.listening) return;
    this.listening = true;
    drawn.on("plotly_doubleclick", this.resetRange);
    drawn.on("plotly_relayout", (change) => {
      const [from, to] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (from && to) this.setRange(clockMs(`${from}`), clockMs(`${to}`));
    });
  }

  /** The largest value in view. */
  highest() {
    const { observed, bands } = this.chart;
    const inView = (/** @type {number} */ at) => this.times[at + 1] >= this.range[0] && this.times[at] <= this.range[1];
    const tops = [observed, ...bands.map((band) => band.hi)].map((line) =>
      line.reduce((/** @type {number} */ top, value, at) => (inView(at) ? Math.max(top, value ?? 0) : top), 1),
    );
    return Math.max(...tops);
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
    const inLegend = start === 0;
    /** @type {Plotly.Data[]} */
    const areas = [...bands].reverse().map(({ percent: level, lo, hi }, depth) => ({
      name: `${level}% interval`,
      legendgroup: `${level}`,
      showlegend: inLegend,
      legendrank: 2000,
      x: runs.flatMap((run) => [...this.steps(...run), ...this.steps(...run).reverse(), null]),
      y: runs.flatMap((run) => [...doubled(hi.slice(...run)), ...doubled(lo.slice(...run)).reverse(), null]),
      mode: "none",
      fill: "toself",
      fillcolor: `${colour}${depth ? "48" : "2c"}`,
      hoverinfo: "skip",
    }));
    return [...areas, this.stepLine(name, median, start, end, { color: colour, width: 1.6 })];
  }

  /** Each bin's start and end: a count holds for its whole bin. @param {number} start @param {number} end */
  steps(start, end) {
    return doubled(this.x.slice(start, end + 1)).slice(1, -1);
  }

  /**
   * @param {string} name
   * @param {(number | null)[]} values
   * @param {number} start
   * @param {number} end
   * @param {{color: string, width: number}} line
   * @returns {Plotly.Data}
   */
  stepLine(name, values, start, end, line) {
    return { name, x: this.steps(start, end), y: doubled(values.slice(start, end)), mode: "lines", line, hoverinfo: "skip" };
  }

  /** @returns {Plotly.Data[]} */
  history() {
    const { observed } = this.chart;
    if (!observed.length) return [];
    const missing = stretches(0, observed.length, (at) => observed[at] === null);
    const periods = missing.map((run) => run.map((at) => this.times[at]));
    return [
      { ...this.stepLine("Observed", observed, 0, observed.length, { color: COLOURS.ink, width: 1 }), legendrank: 1 },
      ...(periods.length ? [{ ...shade("Missing", periods, `${COLOURS.grey}40`), legendrank: 4000 }] : []),
    ];
  }

  /** @returns {Plotly.Data[]} */
  anomalies() {
    const kinds = [
      { direction: "surge", name: "Surge", color: COLOURS.red, symbol: "triangle-up" },
      { direction: "drop", name: "Drop", color: COLOURS.purple, symbol: "triangle-down" },
    ];
    return kinds.flatMap(({ direction, name, color, symbol }) => {
      const events = this.chart.events.filter((event) => event.direction === direction);
      const periods = events.map((event) => [clockMs(event.from), clockMs(event.to)]);
      /** @type {Plotly.Data} */
      const markers = {
        name,
        legendgroup: name,
        legendrank: 3000,
        x: periods.map(([from, to]) => clockText((from + to) / 2)),
        y: periods.map(() => 0.975),
        yaxis: "y2",
        mode: "markers",
        marker: { color, symbol, size: 12 },
        hoverinfo: "skip",
      };
      return events.length ? [{ ...shade(name, periods, `${color}30`), legendgroup: name, showlegend: false }, markers] : [];
    });
  }

  /** An unseen trace that gives one label for everything in a bin. @returns {Plotly.Data} */
  readout() {
    const { observed, median, bands, events } = this.chart;
    const text = this.data.times.map((time, at) => {
      const lines = [`<b>${dayAndTime(time)}</b>`];
      if (at < observed.length) lines.push(observed[at] === null ? "Missing" : `Observed ${amount(observed[at])}`);
      if (median && median[at] !== null) {
        lines.push(`Forecast median ${amount(median[at])}`);
        lines.push(...bands.map((band) => `${band.percent}%: ${amount(band.lo[at])} to ${amount(band.hi[at])}`));
      }
      const event = events.find(({ from, to }) => from <= time && time < to);
      if (event) lines.push(`In a ${event.direction}: ${amount(event.observed)} against ${amount(event.expected)} expected`);
      return lines.join("<br>");
    });
    return {
      x: text.map((_, at) => clockText((this.times[at] + this.times[at + 1]) / 2)),
      y: text.map((_, at) => observed[at] ?? median?.[at] ?? 0),
      text,
      mode: "none",
      showlegend: false,
      hoverinfo: "text",
    };
  }
}

/** @template T @param {T[]} values */
function doubled(values) {
  return values.flatMap((value) => [value, value]);
}
