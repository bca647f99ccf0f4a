// Turns values into words, elements and plots, the same way all over the page.
/* exported COLOURS, byId, element, segments, amount, counted, percent, lengthMs, lengthWords, clockMs, clockText,
   dayAndTime, axisTimes, timeAxis, stretches, shade, escapeForPlotly, plot, whenNear, seriesNoun */
"use strict";

/** From Okabe and Ito's palette, which colour-blind readers can tell apart. */
const COLOURS = {
  ink: "#1b2430",
  grey: "#7c8796",
  grid: "#e9edf2",
  blue: "#0072b2",
  orange: "#e69f00",
  green: "#009e73",
  red: "#d55e00",
  purple: "#8e4a9e",
};

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [kind]
 * @returns {T}
 */
function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof (kind ?? HTMLElement))) throw new Error(`the page has no #${id}`);
  return /** @type {T} */ (found);
}

/**
 * Strings become text, never markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/**
 * Fills a group with buttons of which at most one is pressed.
 * @param {HTMLElement} group
 * @param {string[]} labels
 * @param {(place: number) => void} onPress
 * @returns {(place: number) => void} shows one as pressed, or none for -1
 */
function segments(group, labels, onPress) {
  const buttons = labels.map((label) => element("button", "", label));
  buttons.forEach((button, place) => button.addEventListener("click", () => onPress(place)));
  group.append(...buttons);
  return (pressed) => buttons.forEach((button, place) => button.setAttribute("aria-pressed", `${place === pressed}`));
}

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/** @param {number | null} number */
function amount(number) {
  return number === null ? "–" : (Math.abs(number) >= 100 ? WHOLE : THREE_DIGITS).format(number);
}

/** @param {number} number @param {string} thing */
function counted(number, thing) {
  return `${amount(number)} ${thing}${number === 1 ? "" : "s"}`;
}

/** @param {number | null} share */
function percent(share) {
  return share === null ? "–" : `${amount(share * 100)}%`;
}

/** @param {RunData} data */
function seriesNoun(data) {
  return data.flows ? "flow" : "cell";
}

/** @type {Record<string, [name: string, ms: number]>} */
const UNITS = { s: ["second", 1e3], m: ["minute", 60e3], h: ["hour", 3600e3], d: ["day", 86400e3] };

/** @param {string} length such as `15m` */
function lengthMs(length) {
  return parseInt(length) * UNITS[length.slice(-1)][1];
}

/** @param {string} length such as `15m` */
function lengthWords(length) {
  return counted(parseInt(length), UNITS[length.slice(-1)][0]);
}

/**
 * Times arrive on the run's clock. Treating that as UTC keeps the reader's own zone out of the page.
 * @param {string} time such as `2024-03-13 22:00`
 */
function clockMs(time) {
  return Date.parse(`${time.replace(" ", "T")}Z`);
}

/** Plotly reads a number in the reader's zone, and text as it is. @param {number} ms */
function clockText(ms) {
  return new Date(ms).toISOString().slice(0, 19).replace("T", " ");
}

/** As `Wed 13 Mar 22:00`. @param {string} time */
function dayAndTime(time) {
  const [weekday, day, month] = new Date(clockMs(time)).toUTCString().split(/,? /);
  return `${weekday} ${Number(day)} ${month} ${time.slice(11, 16)}`;
}

/**
 * Where each bin starts on a time axis, then where the last one ends. When the clocks go back, both
 * passes of the repeated hour share its width, so that lines never run backwards.
 * @param {RunData} data
 */
function axisTimes(data) {
  const times = data.times.map(clockMs);
  if (times.length) times.push(times[times.length - 1] + lengthMs(data.bin));
  for (let at = 1; at < times.length; at++) {
    if (times[at] > times[at - 1]) continue;
    const first = times.findIndex((time) => time >= times[at]);
    const after = times.findIndex((time) => time > times[at - 1]);
    const end = after < 0 ? times.length : after;
    const [from, to] = [times[first], times[end] ?? times[at - 1] + lengthMs(data.bin)];
    for (let bin = first; bin < end; bin++) times[bin] = from + ((to - from) * (bin - first)) / (end - first);
  }
  return times;
}

/**
 * @param {number} from
 * @param {number} to
 * @param {string} separator between a tick's weekday or time, and its date
 * @returns {Partial<Plotly.LayoutAxis>}
 */
function timeAxis(from, to, separator) {
  const days = (to - from) / lengthMs("1d");
  const tickformat = days > 300 ? "%b %Y" : days > 30 ? "%-d %b" : `${days > 3.5 ? "%a" : "%H:%M"}${separator}%-d %b`;
  return { type: "date", range: [from, to].map(clockText), tickformat, tickangle: 0, nticks: innerWidth < 600 ? 4 : 7 };
}

/**
 * The runs of places, from `start` up to `end`, that pass a test.
 * @param {number} start
 * @param {number} end
 * @param {(at: number) => boolean} test
 */
function stretches(start, end, test) {
  /** @type {[start: number, end: number][]} */
  const runs = [];
  for (let at = start; at < end; at++) {
    if (!test(at)) continue;
    const last = runs.at(-1);
    if (last?.[1] === at) last[1]++;
    else runs.push([at, at + 1]);
  }
  return runs;
}

/**
 * Shades periods over a plot's whole height. One trace draws much faster than a shape for each.
 * @param {string} name
 * @param {number[][]} periods
 * @param {string} colour
 * @returns {Plotly.Data}
 */
function shade(name, periods, colour) {
  return {
    name,
    x: periods.flatMap(([from, to]) => [...[from, from, to, to].map(clockText), null]),
    y: periods.flatMap(() => [0, 1, 1, 0, null]),
    yaxis: "y2",
    mode: "none",
    fill: "toself",
    fillcolor: colour,
    hoverinfo: "skip",
  };
}

/** Plotly reads some tags in any text that it draws. @param {string} text */
function escapeForPlotly(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/**
 * Draws or redraws a plot in the page's style.
 * @param {HTMLElement} box
 * @param {Plotly.Data[]} traces
 * @param {Partial<Plotly.Layout>} layout
 */
function plot(box, traces, layout) {
  const axis = { gridcolor: COLOURS.grid, linecolor: "#b9c2ce", zeroline: false, fixedrange: true };
  return Plotly.react(
    box,
    traces,
    {
      font: { family: getComputedStyle(box).fontFamily, size: 12, color: "#566273" },
      // Fixed, since margins that fit themselves draw each plot several times.
      margin: { l: 56, r: 16, t: 30, b: 52, pad: 3 },
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { bgcolor: "#fff", bordercolor: "#b9c2ce", font: { color: COLOURS.ink }, align: "left" },
      dragmode: false,
      ...layout,
      xaxis: { ...axis, showline: true, ...layout.xaxis },
      yaxis: { ...axis, rangemode: "tozero", ...layout.yaxis },
      yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    },
    { displayModeBar: false, responsive: true, showTips: false, doubleClick: false },
  );
}

/**
 * Puts off drawing until the box is about to be seen or printed.
 * @param {HTMLElement} box
 * @param {() => unknown} draw
 */
function whenNear(box, draw) {
  const start = () => {
    observer.disconnect();
    removeEventListener("beforeprint", start);
    draw();
  };
  const observer = new IntersectionObserver((entries) => entries.some((entry) => entry.isIntersecting) && start(), {
    rootMargin: "150px",
  });
  observer.observe(box);
  addEventListener("beforeprint", start);
}
