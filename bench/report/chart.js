import { headlinesOf } from "../rows/index.js";
import { figure } from "./format.js";

const COLUMNS = 2;
const MARGIN = 20;
const PANEL_WIDTH = 410;
const HEADING_HEIGHT = 44;
const LINE_HEIGHT = 20;
const NAME_WIDTH = 96;
const BAR_WIDTH = 230;

// The chart brings its own background, since an image cannot know the colour of the page around it.
const STYLE = `
text { font: 12px system-ui, sans-serif; fill: #1f2328 }
.title { font-size: 14px; font-weight: 600 }
.note { fill: #59636e }
.card { fill: #ffffff; stroke: #d1d9e0 }
.ours { fill: #2f81f7 }
.peer { fill: #9ba5b0 }
.spread { stroke: #1f2328 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .note { fill: #9ba5b0 }
  .card { fill: #151b23; stroke: #3d444d }
  .peer { fill: #59636e }
  .spread { stroke: #e6edf3 }
}`;

function panelOf({ row, metric, better }, { contenders, results }) {
  const measured = contenders
    .map(({ name, isOurs }) => ({ name, isOurs, ...results.summary(row.name, name, metric) }))
    .filter(({ median }) => Number.isFinite(median));
  // A direct connection would dwarf the bars, so it is given in words.
  const direct = measured.find(({ name }) => name === "direct");
  const note = `${row.metrics[metric]}; ${better} is better${direct ? `; direct: ${figure(direct.median)}` : ""}`;
  return { title: row.title, note, bars: measured.filter((bar) => bar !== direct) };
}

function drawBar({ name, isOurs, median, min, max }, index, longest) {
  const x = (value) => Math.round((Math.max(value, 0) / longest) * BAR_WIDTH);
  return `<g transform="translate(${NAME_WIDTH} ${HEADING_HEIGHT + index * LINE_HEIGHT})">
<text x="-8" y="11" text-anchor="end">${name}</text>
<rect class="${isOurs ? "ours" : "peer"}" width="${Math.max(x(median), 1)}" height="14" rx="2"/>
<path class="spread" d="M${x(min)} 7H${x(max)}"/>
<text x="${x(max) + 6}" y="11">${figure(median)}</text>
</g>`;
}

function drawPanel({ title, note, bars }, x, y) {
  const longest = Math.max(...bars.map(({ max }) => max)) || 1;
  return `<g transform="translate(${x} ${y})">
<text class="title" y="14">${title}</text>
<text class="note" y="32">${note}</text>
${bars.map((bar, index) => drawBar(bar, index, longest)).join("\n")}
</g>`;
}

/** One small bar chart for each headline, each on its own scale from zero. */
export function drawChart(run) {
  const panels = run.rows
    .flatMap(headlinesOf)
    .map((headline) => panelOf(headline, run))
    .filter(({ bars }) => bars.length > 0);
  const drawn = [];
  let y = MARGIN;
  for (let first = 0; first < panels.length; first += COLUMNS) {
    const line = panels.slice(first, first + COLUMNS);
    drawn.push(...line.map((panel, column) => drawPanel(panel, MARGIN + column * PANEL_WIDTH, y)));
    y += HEADING_HEIGHT + Math.max(...line.map(({ bars }) => bars.length)) * LINE_HEIGHT + MARGIN;
  }

  const width = 2 * MARGIN + COLUMNS * PANEL_WIDTH;
  const height = y + MARGIN;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">
<title>The tunnel measured beside its peers</title>
<style>${STYLE}
</style>
<rect class="card" x="0.5" y="0.5" width="${width - 1}" height="${height - 1}" rx="8"/>
${drawn.join("\n")}
<text class="note" x="${MARGIN}" y="${y + 4}">Bars are medians; lines run from the lowest round to the highest.</text>
</svg>
`;
}
