// The paper's figures: accuracy and calibration by horizon, error by family, and sparsity.
/* exported showFigures */

/**
 * @typedef {object} Figure
 * @property {string} title
 * @property {string} caption
 * @property {Plotly.Data[]} traces
 * @property {Partial<Plotly.Layout>} layout
 * @property {string[][]} table the same numbers, headings first, for readers who cannot use the plot
 */

/** @param {RunData} data */
function showFigures(data) {
  const { horizons, families, series } = data.figures;
  const figures = [
    ...(horizons.length ? [accuracyFigure(data), calibrationFigure(data)] : []),
    ...(horizons.length && families.length ? [familyFigure(data)] : []),
    ...(series && data.totals.some((total) => total !== null) ? [sparsityFigure(data)] : []),
  ];
  for (const { title, caption, traces, layout, table } of figures) {
    const box = element("div", "plot");
    box.setAttribute("role", "img");
    box.setAttribute("aria-label", `${title}. The numbers follow.`);
    const rows = table.map((cells, row) =>
      element("tr", "", ...cells.map((cell, column) => element(row ? "td" : "th", column ? "number" : "", cell))),
    );
    const numbers = element("div", "scroller", element("table", "", ...rows));
    byId("figures").append(
      element(
        "div",
        "card",
        element("h2", "", title),
        element("p", "hint", caption),
        box,
        element("details", "", element("summary", "", "Numbers"), numbers),
      ),
    );
    whenNear(box, () => plot(box, traces, layout));
  }
}

/** @type {() => Partial<Plotly.LayoutAxis>} */
const horizonAxis = () => ({ type: "category", showgrid: false, title: { text: "Horizon" } });

/** @param {RunData} data @returns {Figure} */
function accuracyFigure({ figures: { horizons } }) {
  const x = horizons.map(({ horizon }) => lengthWords(horizon));
  const top = Math.max(...horizons.flatMap(({ mae, naiveMae }) => [mae ?? 0, naiveMae ?? 0]));
  /** @type {(name: string, color: string, y: (number | null)[]) => Plotly.Data} */
  const bars = (name, color, y) => ({
    type: "bar",
    name,
    x,
    y,
    text: y.map(amount),
    textposition: "outside",
    marker: { color },
    hoverinfo: "skip",
  });
  return {
    title: "Accuracy by horizon",
    caption: "Mean absolute error (MAE) of the median forecast, over all scored bins. Lower is better.",
    traces: [
      bars(
        "Model",
        COLOURS.blue,
        horizons.map(({ mae }) => mae),
      ),
      bars(
        "Naive: one day earlier",
        "#b4bcc8",
        horizons.map(({ naiveMae }) => naiveMae),
      ),
    ],
    layout: { bargap: 0.3, xaxis: horizonAxis(), yaxis: { title: { text: "MAE" }, range: [0, 1.12 * (top || 1)] } },
    table: [
      ["Horizon", "Scored", "MAE", "Naive MAE", "RMSE"],
      ...horizons.map(({ n, mae, naiveMae, rmse }, at) => [x[at], ...[n, mae, naiveMae, rmse].map(amount)]),
    ],
  };
}

/** @param {RunData} data @returns {Figure} */
function calibrationFigure({ intervals, figures: { horizons } }) {
  const levels = intervals ?? [];
  const x = horizons.map(({ horizon }) => lengthWords(horizon));
  const colours = [COLOURS.blue, COLOURS.orange, COLOURS.green, COLOURS.purple, COLOURS.red];
  const symbols = ["circle", "square", "diamond", "triangle-up", "cross"];
  return {
    title: "Calibration by horizon",
    caption:
      "How often each interval held the count, allowing for counts being whole numbers (randomised PIT). " +
      "Below its dotted line an interval is too narrow, and above it too wide.",
    traces: levels.map((level, at) => ({
      name: `${level}% interval`,
      x,
      y: horizons.map(({ pit }) => pit[at]),
      text: horizons.map(
        ({ pit, coverage }) => `${percent(pit[at])}<br>${percent(coverage[at])} with the bounds included`,
      ),
      mode: "lines+markers",
      line: { color: colours[at % colours.length] },
      marker: { symbol: symbols[at % symbols.length], size: 9 },
      hoverinfo: "text",
    })),
    layout: {
      showlegend: true,
      xaxis: horizonAxis(),
      yaxis: { title: { text: "Share inside" }, tickformat: ".1~%", rangemode: "normal" },
      shapes: levels.map((level, at) => ({
        type: "line",
        xref: "paper",
        x0: 0,
        x1: 1,
        y0: level / 100,
        y1: level / 100,
        line: { color: colours[at % colours.length], width: 1.5, dash: "dot" },
      })),
    },
    table: [
      ["Horizon", ...levels.flatMap((level) => [`PIT ${level}`, `Coverage ${level}`])],
      ...horizons.map(({ pit, coverage }, row) => [
        x[row],
        ...levels.flatMap((_, at) => [pit[at], coverage[at]].map(percent)),
      ]),
    ],
  };
}

/** Round numbers up to `top` that are well apart on a square-root scale. @param {number} top */
function rootTicks(top) {
  const power = 10 ** Math.floor(Math.log10(top));
  const ticks = [5, 2, 1, 0.5, 0.2, 0.1, 0.02].map((multiple) => multiple * power);
  return [...ticks.filter((tick) => tick <= top && tick > top / 70), 0];
}

/** @param {RunData} data @returns {Figure} */
function familyFigure(data) {
  const { families, horizons } = data.figures;
  const noun = seriesNoun(data);
  const [lowerfence, q1, median, q3, upperfence] = [0, 1, 2, 3, 4].map((at) =>
    families.map(({ quantiles }) => Math.sqrt(quantiles[at])),
  );
  const x = families.map(({ family, series }) => `${escapeForPlotly(family)}<br>${counted(series, noun)}`);
  const ticks = rootTicks(Math.max(...upperfence) ** 2 || 1);
  const boxes = { x, lowerfence, q1, median, q3, upperfence };
  return {
    title: "Error by model family",
    caption:
      `Each ${noun}'s MAE, ${lengthWords(horizons[0].horizon)} ahead. Boxes hold the middle half, and whiskers ` +
      `the middle 90%. Busier ${noun}s have larger errors under any model.`,
    traces: [{ type: "box", ...boxes, width: 0.35, marker: { color: COLOURS.blue }, hoverinfo: "skip" }],
    layout: {
      showlegend: false,
      xaxis: { type: "category", showgrid: false, range: [-0.7, families.length - 0.3] },
      yaxis: {
        title: { text: "MAE (square-root scale)" },
        tickvals: ticks.map(Math.sqrt),
        ticktext: ticks.map(amount),
      },
    },
    table: [
      ["Family", "Number", "5%", "25%", "Median", "75%", "95%"],
      ...families.map(({ family, series, quantiles }) => [family, ...[series, ...quantiles].map(amount)]),
    ],
  };
}

/** @param {RunData} data @returns {Figure} */
function sparsityFigure(data) {
  const { sparsity, series } = data.figures;
  const noun = seriesNoun(data);
  const width = 100 / sparsity.length;
  const ranges = sparsity.map((_, bar) => `${bar * width}% to ${(bar + 1) * width}%`);
  const mostlyEmpty = sparsity.slice(sparsity.length / 2).reduce((sum, count) => sum + count, 0);
  return {
    title: "Sparsity",
    caption: `Empty in at least half of the observed bins: ${amount(mostlyEmpty)} of ${counted(series, noun)}.`,
    traces: [
      {
        type: "bar",
        x: sparsity.map((_, bar) => (bar + 0.5) * width),
        y: sparsity,
        hovertext: sparsity.map((count, bar) => `${ranges[bar]} empty: ${counted(count, noun)}`),
        marker: { color: COLOURS.blue },
        hoverinfo: "text",
      },
    ],
    layout: {
      showlegend: false,
      bargap: 0.08,
      hovermode: "x",
      xaxis: { range: [0, 100], ticksuffix: "%", title: { text: "Share of bins with a count of zero" } },
      yaxis: { title: { text: `Number of ${noun}s` }, ...(Math.max(...sparsity) < 6 && { dtick: 1 }) },
    },
    table: [["Empty bins", `Number of ${noun}s`], ...sparsity.map((count, bar) => [ranges[bar], amount(count)])],
  };
}
