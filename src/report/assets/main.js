// Unpacks the run's data and connects the parts of the page.

/**
 * The JSON that the Rust side of `report` writes. Times are text on the run's clock.
 *
 * @typedef {object} RunData
 * @property {string} name
 * @property {string} command
 * @property {string} version
 * @property {string | null} model
 * @property {string | null} grid
 * @property {boolean} zones whether the cells are the user's own polygons
 * @property {string | null} level
 * @property {boolean} flows
 * @property {string} timezone
 * @property {string} bin
 * @property {[label: string, text: string][]} facts
 * @property {string[]} inputs the first few of `inputCount`
 * @property {number} inputCount
 * @property {string[]} notes
 * @property {number[] | null} intervals in percent; null if the run has no models
 * @property {string[]} times the start of each charted bin: `past` of the run's own, then those ahead
 * @property {number} past
 * @property {(number | null)[]} totals for each past bin; null if it is missing
 * @property {{series: number, sparsity: number[], families: FamilyErrors[], horizons: HorizonScores[]}} figures
 * @property {Chart[]} charts
 * @property {{total: number, rows: AnomalyRow[]} | null} anomalies
 * @property {MapData | null} map
 */

/**
 * @typedef {object} MapData
 * @property {number | null} coarsenedTo
 * @property {string[]} tokens
 * @property {number} units of `rings`, to the degree
 * @property {number[][]} rings longitudes and latitudes in turn, each the step from the corner before
 * @property {number[]} occupancy
 * @property {(number | null)[]} error
 * @property {(number | null)[]} chart a place in `charts`
 * @property {number} step bins in a step of the slider
 * @property {number[][]} forecast by step, then by cell
 * @property {Flow[]} flows the busiest first
 */

/**
 * @typedef {object} Chart
 * @property {string} label
 * @property {string[]} reasons
 * @property {string | null} family
 * @property {string | null} status
 * @property {number} mean
 * @property {number | null} mae
 * @property {(number | null)[]} observed for each past bin
 * @property {(number | null)[] | null} median for each charted bin
 * @property {{percent: number, lo: (number | null)[], hi: (number | null)[]}[]} bands the narrowest first
 * @property {Anomaly[]} events
 */

/**
 * @typedef {object} HorizonScores
 * @property {string} horizon
 * @property {number} n
 * @property {number | null} mae
 * @property {number | null} rmse
 * @property {number | null} naiveMae
 * @property {string} bestNaive
 * @property {number | null} bestNaiveMae
 * @property {(number | null)[]} coverage for each interval
 * @property {(number | null)[]} pit for each interval
 */

/**
 * @typedef {{family: string, series: number, quantiles: number[]}} FamilyErrors
 * @typedef {{label: string, from: Point, to: Point, mean: number, chart: number | null}} Flow
 * @typedef {{from: string, to: string, direction: string, observed: number, expected: number, p: number}} Anomaly
 * @typedef {Anomaly & {label: string, chart: number | null}} AnomalyRow
 */

/** @returns {Promise<RunData>} */
function unpackData() {
  const text = atob(byId("data").textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

/** @param {RunData} data */
function showReport(data) {
  const cells = data.map?.tokens.length ? data.map : null;
  const hasCharts = data.charts.length > 0 && data.times.length > 0;
  byId("map-card").hidden = !cells;
  byId("chart-card").hidden = !hasCharts;
  byId("report").hidden = false;
  showOverview(data);

  /** @param {number} chart @param {Anomaly} [event] */
  const showChart = (chart, event) => {
    fan?.show(chart, event);
    map?.reveal(map.find(data.charts[chart].label, chart));
  };
  /** @param {number} chart */
  const showPicked = (chart) => {
    fan?.show(chart);
    const [mapCard, chartCard] = [byId("map-card"), byId("chart-card")];
    if (chartCard.offsetTop > mapCard.offsetTop) chartCard.scrollIntoView({ block: "nearest" });
  };
  const fan = hasCharts ? new FanChart(data, showChart) : null;
  const map = cells && new CellMap(data, cells, showPicked);
  if (fan) {
    fan.show(0);
    map?.choose(map.find(data.charts[0].label, 0));
  }

  /** @param {string} id */
  const goTo = (id) => {
    byId(id).focus({ preventScroll: true });
    byId(id).scrollIntoView({ block: "center" });
  };
  showAnomalies(data, (row) => {
    const { chart } = row;
    if (chart !== null) return { label: "Chart", follow: () => (showChart(chart, row), goTo("chart-card")) };
    const target = map?.find(row.label, null);
    return target ? { label: "Map", follow: () => (map?.reveal(target), goTo("map")) } : null;
  });
  showFigures(data);
}

unpackData()
  .then(showReport)
  .catch((error) => {
    byId("setup").textContent = `The report could not be drawn (${error}). Open it in a current browser.`;
    throw error;
  });
