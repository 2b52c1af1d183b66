import { parseArgs } from "node:util";
import { contenders } from "./contenders/index.js";
import { rows } from "./rows/index.js";

// The warm-up is for the JIT compiler, which takes a few seconds of load to reach its steady speed.
const DEFAULTS = { rounds: "5", seconds: "2", "warm-up": "4" };

const names = (items) => items.map(({ name }) => name).join(", ");

export const USAGE = `Usage: npm run bench -- [options]

Measures the tunnel beside its peers. Markdown goes to standard output, progress to standard error.

  --only ROW,ROW    run only these rows
  --contenders A,B  run only these contenders
  --rounds N        turns that each contender takes at each row (${DEFAULTS.rounds})
  --seconds N       length of one measurement (${DEFAULTS.seconds})
  --warm-up N       seconds of load before each measurement (${DEFAULTS["warm-up"]})
  --chart FILE      also write an SVG chart

Rows: ${names(rows)}
Contenders: ${names(contenders)}`;

function pick(flag, list, items) {
  const wanted = list?.split(",");
  const unknown = wanted?.find((name) => !items.some((item) => item.name === name));
  if (unknown !== undefined)
    throw new Error(`--${flag} does not know "${unknown}" (choose from ${names(items)})`);
  return items.filter(({ name }) => wanted?.includes(name) ?? true);
}

function number(flag, text, min, max) {
  const value = Number(text);
  if (!(value >= min && value <= max)) throw new Error(`--${flag} takes a number from ${min} to ${max}`);
  return value;
}

export function parseOptions(args) {
  const flags = ["only", "contenders", "chart", ...Object.keys(DEFAULTS)].map((flag) => [
    flag,
    { type: "string" },
  ]);
  const { values } = parseArgs({
    args,
    options: { ...Object.fromEntries(flags), help: { type: "boolean" } },
  });
  const given = { ...DEFAULTS, ...values };
  return {
    help: given.help,
    chart: given.chart,
    rows: pick("only", given.only, rows),
    contenders: pick("contenders", given.contenders, contenders),
    rounds: Math.floor(number("rounds", given.rounds, 1, 100)),
    seconds: number("seconds", given.seconds, 0.5, 300),
    warmUp: number("warm-up", given["warm-up"], 0.25, 60),
  };
}
