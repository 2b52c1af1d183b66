import { parseArgs } from "node:util";
import { contenders } from "./contenders/index.js";
import { rows } from "./rows/index.js";

// The warm-up is for the JIT compiler, which takes a few seconds of load to reach its steady speed.
const DEFAULTS = { rounds: "5", seconds: "2", "warm-up": "4" };

const names = (items) => items.map(({ name }) => name).join(", ");
const usual = (items) => items.filter(({ onRequest }) => !onRequest);
const listing = (items) =>
  `${names(usual(items))}\nOnly when named: ${names(items.filter(({ onRequest }) => onRequest))}`;

export const USAGE = `Usage: npm run bench -- [options]

Measures the tunnel beside its peers. Markdown goes to standard output, progress to standard error.

  --only ROW,ROW    run only these rows
  --contenders A,B  run only these contenders
  --once A,B        where contenders take turns, measure these in the first round only
  --one-by-one      take turns on slow paths too, where contenders otherwise run side by side
  --rounds N        turns that each contender takes at each row (${DEFAULTS.rounds})
  --seconds N       length of one measurement (${DEFAULTS.seconds})
  --warm-up N       seconds of load before each measurement (${DEFAULTS["warm-up"]})
  --chart FILE      also write an SVG chart

Rows: ${listing(rows)}

Contenders: ${listing(contenders)}`;

function pick(flag, list, items) {
  if (list === undefined) return usual(items);
  const wanted = list.split(",");
  const unknown = wanted.find((name) => !items.some((item) => item.name === name));
  if (unknown !== undefined)
    throw new Error(`--${flag} does not know "${unknown}" (choose from ${names(items)})`);
  return items.filter(({ name }) => wanted.includes(name));
}

function number(flag, text, min, max) {
  const value = Number(text);
  if (!(value >= min && value <= max)) throw new Error(`--${flag} takes a number from ${min} to ${max}`);
  return value;
}

export function parseOptions(args) {
  const flags = ["only", "contenders", "once", "chart", ...Object.keys(DEFAULTS)].map((flag) => [
    flag,
    { type: "string" },
  ]);
  const { values } = parseArgs({
    args,
    options: { ...Object.fromEntries(flags), help: { type: "boolean" }, "one-by-one": { type: "boolean" } },
  });
  const given = { ...DEFAULTS, ...values };
  return {
    help: given.help,
    chart: given.chart,
    rows: pick("only", given.only, rows),
    contenders: pick("contenders", given.contenders, contenders),
    once: given.once ? pick("once", given.once, contenders).map(({ name }) => name) : [],
    oneByOne: given["one-by-one"],
    rounds: Math.floor(number("rounds", given.rounds, 1, 100)),
    seconds: number("seconds", given.seconds, 0.5, 300),
    warmUp: number("warm-up", given["warm-up"], 0.25, 60),
  };
}
