// The top of the page: what was read, and whether the model beat the naive forecast.
/* exported showOverview */

/** @type {Record<string, string>} */
const GRID_WORDS = { s2: "S2 level", h3: "H3 resolution", geohash: "geohash length" };

/** @type {Record<string, string>} */
const NAIVE_WORDS = { zero: "always 0", day_before: "a day before", latest_count: "the latest count" };

/**
 * Whether the gain rounds to 0%.
 * @param {number} mae
 * @param {number} naiveMae
 */
function isTie(mae, naiveMae) {
  return Math.abs(mae - naiveMae) <= 0.005 * naiveMae;
}

/** @param {RunData} data */
function showOverview(data) {
  const size = counted(data.figures.series, seriesNoun(data));
  const setup = [
    data.command === "update" && "Update",
    data.grid && data.level ? `${size} at ${GRID_WORDS[data.grid] ?? `${data.grid} level`} ${data.level}` : size,
    `bins of ${lengthWords(data.bin)}`,
    `times in ${data.timezone}`,
    data.intervals && data.model && `${data.model} model`,
  ];
  document.title = `${data.name} · throng report`;
  byId("name").textContent = data.name;
  byId("setup").textContent = setup.filter(Boolean).join(" · ");
  byId("version").textContent = `The run was made by throng ${data.version}.`;
  showVerdict(data);
  showFacts(data);
  showFeed(data);
}

/** @param {RunData} data */
function showVerdict(data) {
  const compared = data.figures.horizons.flatMap(({ horizon, mae, bestNaive, bestNaiveMae: naiveMae }) =>
    mae === null || naiveMae === null ? [] : [{ horizon, mae, bestNaive, naiveMae }],
  );
  [byId("verdict").textContent, byId("verdict-detail").textContent] = verdict(data, compared);
  for (const { horizon, mae, bestNaive, naiveMae } of compared) {
    const change = naiveMae > 0 ? `${amount(Math.round(Math.abs(1 - mae / naiveMae) * 100))}% ` : "";
    const result = isTie(mae, naiveMae) ? "Equal" : `${change}${mae < naiveMae ? "better" : "worse"}`;
    byId("scores").append(
      element(
        "li",
        "",
        element("span", "hint", `${lengthWords(horizon)} ahead`),
        element("strong", result.endsWith("worse") ? "worse" : "", result),
        element("span", "hint", `${amount(mae)} vs ${amount(naiveMae)}`),
        element("span", "hint", NAIVE_WORDS[bestNaive]),
      ),
    );
  }
}

/**
 * @param {RunData} data
 * @param {{mae: number, naiveMae: number}[]} compared
 * @returns {[headline: string, detail: string]}
 */
function verdict(data, compared) {
  if (!data.intervals) return ["Counts only", "This run has no models. To add them, use throng forecast."];
  if (!data.figures.horizons.length) {
    return ["Too short to score", "No bin after the training window was observed, so the forecasts are untested."];
  }
  if (!compared.length) {
    return ["No naive forecast to compare with", "The naive forecast needs the count one day before a scored bin."];
  }
  const wins = compared.filter(({ mae, naiveMae }) => mae < naiveMae && !isTie(mae, naiveMae)).length;
  const where = wins < compared.length ? ` at ${wins} of ${compared.length} horizons` : "";
  return [
    wins ? `The model beat the naive forecast${where}` : "The model did not beat the naive forecast",
    "Mean absolute error after the training window, against the best forecast that takes no model.",
  ];
}

/** @param {RunData} data */
function showFacts(data) {
  /** @type {[string, Node | string][]} */
  const facts = [...data.facts];
  const paths = data.inputs.map((path) => element("li", "", path));
  if (data.inputCount > paths.length)
    paths.push(element("li", "", `and ${amount(data.inputCount - paths.length)} more`));
  const list = element("ul", "", ...paths);
  const folded = () => element("details", "", element("summary", "", counted(data.inputCount, "file")), list);
  if (paths.length) facts.unshift(["Input", paths.length > 2 ? folded() : list]);
  for (const label of ["Rows skipped", "Outages"]) {
    if (!facts.some(([known]) => known === label)) facts.push([label, "none"]);
  }
  byId("facts").append(...facts.flatMap(([label, value]) => [element("dt", "", label), element("dd", "", value)]));

  const notes = [...data.notes];
  if (!data.past) notes.push("This run holds no new bins, so it has forecasts but no history to chart.");
  if (!data.map) notes.push("There is no map, because the keys are not known to be a grid's cells (see --grid).");
  byId("notes").append(...notes.map((note) => element("li", "", note)));
}

/** @param {RunData} data */
function showFeed(data) {
  byId("feed-figure").hidden = data.past < 2;
  if (data.past < 2) return;
  const times = axisTimes(data);
  const missing = stretches(0, data.past, (at) => data.totals[at] === null).map((run) => run.map((at) => times[at]));
  const caption = `Total count over all ${seriesNoun(data)}s, by bin.`;
  byId("feed-caption").textContent = missing.length ? `${caption} Missing bins are shaded.` : caption;
  /** @type {Plotly.Data} */
  const totals = {
    x: times.slice(0, data.past).map(clockText),
    y: data.totals,
    text: data.times.slice(0, data.past).map(dayAndTime),
    mode: "lines",
    line: { color: COLOURS.blue, width: 1.2 },
    hovertemplate: "%{text}<br><b>%{y:,}</b><extra></extra>",
  };
  whenNear(byId("feed"), () =>
    plot(byId("feed"), [totals, shade("Missing", missing, `${COLOURS.grey}70`)], {
      showlegend: false,
      margin: { l: 42, r: 18, t: 6, b: 22, pad: 3 },
      xaxis: { ...timeAxis(times[0], times[data.past], " "), showgrid: false },
      yaxis: { nticks: 4, tickformat: "~s" },
    }),
  );
}
