// What the map shows: its colours, legend, scale, outlines, arrows and read-out.
/* exported CellMap */

/**
 * @typedef {object} Layer
 * @property {string} name
 * @property {string} title
 * @property {(number | null)[][]} steps each cell's value, at each step of the slider or at just one
 * @property {string[]} ramp
 * @property {string} mark a colour that stands out from the ramp, for the chosen cell
 *
 * @typedef {{cell: number} | {flow: Flow}} Target
 */

/** Viridis and plasma. Both grow steadily lighter, so they need no colour vision. */
const COUNT_COLOURS = { ramp: ["#2f1a52", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725"], mark: "#ff7a45" };
const ERROR_COLOURS = { ramp: ["#241a70", "#6a00a8", "#b12a90", "#e16462", "#fca636", "#f0f921"], mark: "#19c8ff" };
const MAP_COLOURS = { background: "#10151f", zero: "#1f2633", unknown: "#59616e" };
/** The share of the activity that the first view may leave out on each side. */
const OUTLYING = 0.04;
/** The radius, in CSS pixels, of the ring around a charted cell that is too small to outline. */
const RING = 5;
const FIRST_ARROWS = 40;

/**
 * The colour at a share of the way along a ramp, as a pixel's four bytes.
 * @param {string[]} ramp
 */
function pixelOf(ramp, share = 0) {
  const place = share * (ramp.length - 1);
  const [low, high] = [ramp[Math.floor(place)], ramp[Math.ceil(place)]];
  const channels = [1, 3, 5].map((at) => {
    const [from, to] = [low, high].map((colour) => parseInt(colour.slice(at, at + 2), 16));
    return from + (to - from) * (place % 1);
  });
  return new Uint32Array(Uint8ClampedArray.of(...channels, 255).buffer)[0];
}

/** A logarithmic scale over a layer's values. It covers all steps, so that hours can be compared. */
class ColourScale {
  /** @param {Layer} layer */
  constructor(layer) {
    let [least, most] = [Infinity, 0];
    for (const values of layer.steps) {
      for (const value of values) {
        if (value && value < least) least = value;
        if (value && value > most) most = value;
      }
    }
    this.most = most || 1;
    this.least = Math.min(this.most / 10, Math.max(least, this.most / 3000));
    this.pixels = Uint32Array.from({ length: 256 }, (_, level) => pixelOf(layer.ramp, level / 255));
    this.zero = pixelOf([MAP_COLOURS.zero]);
    this.unknown = pixelOf([MAP_COLOURS.unknown]);
  }

  /** @param {number} value */
  share(value) {
    return Math.log(value / this.least) / Math.log(this.most / this.least);
  }

  /** @param {number | null} value */
  pixel(value) {
    if (!value) return value === null ? this.unknown : this.zero;
    return this.pixels[Math.round(255 * Math.max(0, this.share(value)))];
  }

  ticks() {
    const multiples = this.most / this.least < 100 ? [1, 3] : [1];
    const powers = [0, 1, 2, 3, 4].map((up) => 10 ** (Math.floor(Math.log10(this.least)) + up));
    const values = powers.flatMap((power) => multiples.map((multiple) => multiple * power));
    return values.filter((value) => this.share(value) > 0.05 && value <= this.most);
  }
}

/** The layers that a run has values for. @param {RunData} data @param {MapData} map */
function layersOf(data, map) {
  const what = data.flows ? "count by destination" : "count per bin";
  /** @type {Layer[]} */
  const layers = [];
  if (data.past || !map.forecast.length) {
    layers.push({ name: "Occupancy", title: `Mean ${what}`, steps: [map.occupancy], ...COUNT_COLOURS });
  }
  if (map.forecast.length) {
    layers.push({ name: "Forecast", title: `Forecast ${what}`, steps: map.forecast, ...COUNT_COLOURS });
  }
  if (map.error.some((error) => error !== null)) {
    const summed = data.flows || map.coarsenedTo !== null;
    const title = `${summed ? "Summed" : "Mean"} error, ${lengthWords(data.figures.horizons[0].horizon)} ahead`;
    layers.push({ name: "Error", title, steps: [map.error], ...ERROR_COLOURS });
  }
  return layers;
}

class CellMap {
  /**
   * @param {RunData} data
   * @param {MapData} map with at least one cell
   * @param {(chart: number) => void} onChart called when the reader picks something charted
   */
  constructor(data, map, onChart) {
    this.data = data;
    this.map = map;
    this.onChart = onChart;
    this.layers = layersOf(data, map);
    this.scales = this.layers.map((layer) => new ColourScale(layer));
    this.layer = 0;
    this.step = 0;
    this.colours = new Uint32Array(map.tokens.length + 1).fill(pixelOf([MAP_COLOURS.background]));
    this.charted = map.chart.flatMap((chart, cell) => (chart === null ? [] : [cell]));
    /** @type {Target | null} */
    this.pointed = null;
    /** @type {Target | null} */
    this.chosen = null;
    this.needsPaint = true;
    this.frame = 0;

    const { steps } = this.layers[0];
    const weights = map.tokens.map((_, cell) => steps.reduce((sum, values) => sum + (values[cell] ?? 0), 0));
    this.shapes = new Shapes(map, weights, data.zones);
    this.view = new MapView(byId("map", HTMLCanvasElement), this.shapes, () => this.redraw(true));
    this.press = segments(
      byId("layers"),
      this.layers.map((layer) => layer.name),
      (layer) => this.colourBy(layer),
    );
    this.addControls();
    this.addArrowSlider();
    this.addNotes();
    this.colourBy(0);
  }

  addControls() {
    const { view, shapes } = this;
    const [busy, all] = [shapes.bounds(OUTLYING), shapes.bounds(0)];
    const size = (/** @type {Box} */ box) => Math.max(box[2] - box[0], box[3] - box[1]);
    const reset = () => (size(all) < 2 * size(busy) ? view.fit(all, 0.92) : view.fit(busy, 0.75));
    reset();
    view.listen({ point: (at) => this.point(at), pick: (at) => this.pick(at), reset });
    byId("zoom-in").addEventListener("click", () => view.zoomBy(1.6));
    byId("zoom-out").addEventListener("click", () => view.zoomBy(1 / 1.6));
    byId("fit-busy").addEventListener("click", reset);
    byId("fit-all").addEventListener("click", () => view.fit(all, 0.92));
    view.canvas.addEventListener("focus", () => this.redraw());
    view.canvas.addEventListener("blur", () => this.point(null));
    new ResizeObserver(() => {
      view.resize();
      this.needsPaint = true;
      this.draw();
    }).observe(view.canvas);

    const slider = byId("hour", HTMLInputElement);
    const forecast = this.layers.findIndex((layer) => layer.steps === this.map.forecast);
    byId("hours").hidden = forecast < 0;
    slider.max = `${this.map.forecast.length - 1}`;
    slider.addEventListener("input", () => {
      this.step = slider.valueAsNumber;
      this.colourBy(forecast);
    });
  }

  addArrowSlider() {
    const slider = byId("arrows", HTMLInputElement);
    const update = () => {
      byId("arrows-text").textContent = counted(slider.valueAsNumber, "busiest move");
      this.redraw();
    };
    byId("flows").hidden = !this.map.flows.length;
    slider.max = `${this.map.flows.length}`;
    slider.valueAsNumber = FIRST_ARROWS;
    slider.addEventListener("input", update);
    update();
  }

  addNotes() {
    byId("legend-zero").style.setProperty("--swatch", MAP_COLOURS.zero);
    byId("legend-unscored").style.setProperty("--swatch", MAP_COLOURS.unknown);
    const { coarsenedTo } = this.map;
    byId("map-note").hidden = coarsenedTo === null;
    byId("map-note").textContent =
      `To keep this file small, the map draws coarser cells, at level ${coarsenedTo}. ` +
      "Each shows the sum over the run's cells inside it. Charts and tables keep the run's own cells.";
  }

  /** @param {number} place */
  colourBy(place) {
    const [layer, scale] = [this.layers[place], this.scales[place]];
    this.layer = place;
    this.press(place);
    this.valuesOf(layer).forEach((value, cell) => (this.colours[cell + 1] = scale.pixel(value)));

    byId("legend-title").textContent = layer.title;
    byId("legend-ramp").style.background = `linear-gradient(to right, ${layer.ramp.join()})`;
    const ticks = scale.ticks().map((value) => {
      const tick = element("span", "", value.toLocaleString("en", { notation: "compact" }));
      tick.style.left = `${100 * scale.share(value)}%`;
      return tick;
    });
    byId("legend-ticks").replaceChildren(...ticks);
    byId("legend-unscored").hidden = !this.valuesOf(layer).includes(null);
    byId("hours").classList.toggle("idle", layer.steps !== this.map.forecast);
    if (this.map.forecast.length) {
      const time = dayAndTime(this.data.times[this.data.past + this.step * this.map.step]);
      byId("hour-text").textContent = time;
      byId("hour").setAttribute("aria-valuetext", time);
    }
    this.describe();
    this.redraw(true);
  }

  /** @param {Layer} layer */
  valuesOf(layer) {
    return layer.steps[Math.min(this.step, layer.steps.length - 1)];
  }

  /** @param {Target | null} target */
  chartOf(target) {
    return target && ("flow" in target ? target.flow.chart : this.map.chart[target.cell]);
  }

  shownFlows() {
    return this.map.flows.slice(0, byId("arrows", HTMLInputElement).valueAsNumber);
  }

  /** Arrows and small charted cells are hard to hit, so they reach a few pixels. @param {Point} at */
  targetAt(at, flows = this.shownFlows()) {
    const { view } = this;
    view.context.resetTransform();
    view.context.lineWidth = 8;
    const flow = flows.find((one) => view.context.isPointInStroke(this.arrow(one), ...at));
    if (flow) return { flow };
    /** @param {number} cell */
    const away = (cell) => distance(at, view.toScreen(this.shapes.centre(cell)));
    const near = this.charted.filter((cell) => view.widthOf(cell) < RING && away(cell) < 2 * RING);
    const cell = near.sort((a, b) => away(a) - away(b)).at(0) ?? view.cellAt(at);
    return cell === null ? null : { cell };
  }

  /** @param {Point | null} at */
  point(at) {
    this.pointed = at && this.targetAt(at);
    this.view.canvas.style.cursor = this.chartOf(this.pointed) === null ? "" : "pointer";
    this.describe();
    this.redraw();
  }

  /** An arrow with no chart does not stand in the way of something that has one. @param {Point} at */
  pick(at) {
    const chartedFlows = this.shownFlows().filter((flow) => flow.chart !== null);
    const target = this.targetAt(at, chartedFlows);
    const chart = this.chartOf(target);
    if (chart !== null) this.onChart(chart);
    this.choose(chart === null ? this.targetAt(at) : target);
  }

  /** @param {Target | null} target */
  choose(target) {
    this.chosen = target;
    this.describe();
    this.redraw();
  }

  /** @param {string} label a series' @param {number | null} chart @returns {Target | null} */
  find(label, chart) {
    const flow = this.map.flows.find((one) => one.label === label);
    if (flow) return { flow };
    const named = this.map.tokens.indexOf(this.data.flows ? label.slice(label.indexOf(">") + 1) : label);
    const cell = named < 0 && chart !== null ? this.map.chart.indexOf(chart) : named;
    return cell < 0 ? null : { cell };
  }

  /** Marks a target, and pans to it if it is out of sight. @param {Target | null} target */
  reveal(target) {
    this.choose(target);
    if (!target) return;
    const place = "flow" in target ? this.shapes.project(...target.flow.to) : this.shapes.centre(target.cell);
    const [x, y] = this.view.toScreen(place);
    if (x < 0 || y < 0 || x > this.view.width || y > this.view.height) this.view.look(place);
  }

  describe() {
    const target = this.pointed ?? this.chosen;
    const readout = byId("readout");
    const usage = "Pick an outlined cell for its chart. Drag to pan, and scroll or pinch to zoom.";
    if (!target) {
      readout.textContent = usage;
      return;
    }
    const label = "flow" in target ? target.flow.label : this.map.tokens[target.cell];
    const facts = [];
    if ("flow" in target) {
      facts.push(`mean ${amount(target.flow.mean)} per bin`);
    } else {
      const { lat, lon } = Shapes.degrees(this.shapes.centre(target.cell));
      facts.push(`${lat.toFixed(4)}, ${lon.toFixed(4)}`);
      facts.push(...this.layers.map((one) => `${one.name.toLowerCase()} ${amount(this.valuesOf(one)[target.cell])}`));
    }
    const isSeries = "flow" in target || (!this.data.flows && this.map.coarsenedTo === null);
    // A zone's name is the user's own text, and the reader may paste this into a shell.
    const flag = `--cell ${/^[\w.-]+$/.test(label) ? label : `'${label.replaceAll("'", "'\\''")}'`}`;
    const uncharted = isSeries ? `No chart. To add one, give throng report ${flag}` : "No chart.";
    const advice = this.chartOf(target) === null ? uncharted : usage;
    readout.replaceChildren(element("strong", "", label), ` · ${facts.join(" · ")}`, element("br", ""), advice);
  }

  /** Draws once before the next frame, however often it is called. */
  redraw(repaint = false) {
    this.needsPaint ||= repaint;
    this.frame ||= requestAnimationFrame(() => {
      this.frame = 0;
      this.draw();
    });
  }

  draw() {
    const { view } = this;
    if (this.needsPaint) view.paint(this.colours);
    this.needsPaint = false;
    const context = view.show();
    context.lineJoin = context.lineCap = "round";
    /** A dark edge keeps a line visible on any colour. @type {(path: Path2D, colour: string, width: number) => void} */
    const stroke = (path, colour, width) => {
      [context.strokeStyle, context.lineWidth] = [`${MAP_COLOURS.background}c0`, width + 2];
      context.stroke(path);
      [context.strokeStyle, context.lineWidth] = [colour, width];
      context.stroke(path);
    };
    for (const cell of this.charted) stroke(this.outline(cell), "#ffffff", 1.5);
    for (const flow of [...this.shownFlows()].reverse()) {
      stroke(this.arrow(flow), flow.chart === null ? "#c3cbd6" : "#ffffff", this.thickness(flow));
    }
    /** @type {[Target | null, string][]} */
    const marks = [
      [this.pointed, "#ffffff"],
      [this.chosen, this.layers[this.layer].mark],
    ];
    for (const [target, colour] of marks) {
      if (target && "flow" in target) stroke(this.arrow(target.flow), colour, this.thickness(target.flow) + 1.5);
      else if (target) stroke(this.outline(target.cell), colour, 3);
    }
    if (view.canvas.matches(":focus-visible")) {
      stroke(new Path2D(`M${view.width / 2} ${view.height / 2} m-9 0 h18 m-9 -9 v18`), "#ffffff", 1.5);
    }
    this.drawScale();
  }

  drawScale() {
    const perPixel = this.view.metresPerPixel();
    const power = 10 ** Math.floor(Math.log10(110 * perPixel));
    const metres = power * ([5, 2].find((multiple) => multiple * power <= 110 * perPixel) ?? 1);
    byId("scale").style.width = `${metres / perPixel}px`;
    byId("scale").textContent = metres < 1000 ? `${amount(metres)} m` : `${amount(metres / 1000)} km`;
  }

  /** @param {number} cell */
  outline(cell) {
    const path = new Path2D();
    if (this.view.widthOf(cell) < RING) {
      path.arc(...this.view.toScreen(this.shapes.centre(cell)), RING, 0, 2 * Math.PI);
    } else {
      for (const ring of this.shapes.ringsOf(cell)) {
        ring.forEach((corner, at) => path[at ? "lineTo" : "moveTo"](...this.view.toScreen(corner)));
      }
    }
    path.closePath();
    return path;
  }

  /** @param {Flow} flow */
  thickness(flow) {
    return 0.4 + (3 * flow.mean) / this.map.flows[0].mean;
  }

  /** It bows to one side, so that the flow back does not hide it. @param {Flow} flow */
  arrow(flow) {
    const [from, to] = [flow.from, flow.to].map((end) => this.view.toScreen(this.shapes.project(...end)));
    /** @type {Point} */
    const bend = [(from[0] + to[0]) / 2 - (to[1] - from[1]) / 4, (from[1] + to[1]) / 2 + (to[0] - from[0]) / 4];
    const heading = Math.atan2(to[1] - bend[1], to[0] - bend[0]);
    const barb = Math.min(distance(from, to) / 3, 5 + 2 * this.thickness(flow));
    const path = new Path2D();
    path.moveTo(...from);
    path.quadraticCurveTo(...bend, ...to);
    for (const angle of [heading - 0.45, heading + 0.45]) {
      path.moveTo(...to);
      path.lineTo(to[0] - barb * Math.cos(angle), to[1] - barb * Math.sin(angle));
    }
    return path;
  }
}
