// The sortable table of anomalies.
/* exported showAnomalies */

/**
 * @typedef {object} Column
 * @property {string} heading
 * @property {boolean} [numeric]
 * @property {(row: AnomalyRow) => string | number} key
 * @property {(row: AnomalyRow) => Node | string} [cell] by default, the key
 */

/**
 * @param {RunData} data
 * @param {(row: AnomalyRow) => {label: string, follow: () => void} | null} linkOf
 */
function showAnomalies(data, linkOf) {
  if (!data.anomalies) return;
  const { total, rows } = data.anomalies;
  const listed = (total > rows.length ? `The strongest ${rows.length} of ` : "") + counted(total, "event");
  byId("anomalies").hidden = false;
  byId("anomaly-table").hidden = !total;
  byId("anomaly-summary").textContent = total
    ? `${listed} in which the count was far from its forecast. Observed and expected are sums over the event.`
    : "No anomalies were found.";

  const columns = anomalyColumns(data, rows);
  const lines = rows.map((row) => {
    const cells = columns.map(({ numeric, key, cell }) =>
      element("td", numeric ? "number" : "", cell?.(row) ?? `${key(row)}`),
    );
    const link = linkOf(row);
    if (link) {
      const button = element("button", "", link.label);
      button.setAttribute("aria-label", `${link.label}: ${row.label}, ${row.from}`);
      button.addEventListener("click", link.follow);
      cells.splice(2, 0, element("td", "", button));
    } else {
      cells.splice(2, 0, element("td", ""));
    }
    return { row, line: element("tr", "", ...cells) };
  });

  const headings = columns.map(({ heading, numeric, key }) => {
    const button = element("button", "", heading);
    const cell = element("th", numeric ? "number" : "", button);
    button.addEventListener("click", () => {
      const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const sorted = [...lines].sort((a, b) => sign * compareKeys(key(a.row), key(b.row)));
      byId("anomaly-rows").replaceChildren(...sorted.map(({ line }) => line));
    });
    return cell;
  });
  headings[0].setAttribute("aria-sort", "ascending");
  byId("anomaly-head").append(...headings.slice(0, 2), element("th", "", "Show"), ...headings.slice(2));
  byId("anomaly-rows").append(...lines.map(({ line }) => line));
}

/** @param {string | number} a @param {string | number} b */
function compareKeys(a, b) {
  return Number(a > b) - Number(a < b);
}

/** @param {RunData} data @param {AnomalyRow[]} rows the strongest first @returns {Column[]} */
function anomalyColumns(data, rows) {
  const ranks = new Map(rows.map((row, at) => [row, at + 1]));
  const numbered = !data.grid && rows.every(({ label }) => /^-?\d+$/.test(label));
  return [
    { heading: "Rank", key: (row) => ranks.get(row) ?? 0 },
    {
      heading: data.flows ? "Flow" : "Cell",
      key: ({ label }) => (numbered ? Number(label) : label),
      cell: ({ label }) => label,
    },
    {
      heading: "Kind",
      key: (row) => row.direction,
      cell: ({ direction }) => element("span", direction, direction === "surge" ? "▲ Surge" : "▼ Drop"),
    },
    { heading: "From", key: (row) => row.from },
    { heading: "To", key: (row) => row.to },
    { heading: "Observed", numeric: true, key: (row) => row.observed, cell: (row) => amount(row.observed) },
    { heading: "Expected", numeric: true, key: (row) => row.expected, cell: (row) => amount(row.expected) },
    { heading: "p-value", numeric: true, key: (row) => row.p, cell: ({ p }) => (p ? p.toExponential(1) : "≈ 0") },
  ];
}
