import { writeFileSync } from "node:fs";
import { parseOptions, USAGE } from "./options.js";
import { drawChart } from "./report/chart.js";
import { writeReport } from "./report/markdown.js";
import { playRounds } from "./rounds.js";
import { whatIsMissing } from "./system/commands.js";
import { cleanUpOnExit, withScope } from "./system/scope.js";

/** Keeps the rows or contenders that can run here, and says why the others cannot. */
async function runnable(items, skipped) {
  const kept = [];
  for (const item of items) {
    const reason = await item.whyNot?.();
    if (reason) skipped.push(`Skipped ${item.name}: ${reason}`);
    else kept.push(item);
  }
  return kept;
}

function prepare(contender, scope) {
  const folder = scope.tempFolder();
  contender.prepare?.(folder, scope);
  return { ...contender, folder };
}

async function benchmark(options, scope) {
  const obstacle = process.platform === "linux" ? whatIsMissing({ ss: "iproute2" }) : "it needs Linux";
  if (obstacle) throw new Error(obstacle);

  const skipped = [];
  const needed = options.contenders.filter(({ name }) =>
    options.rows.some((row) => row.contenders.includes(name)),
  );
  const contenders = (await runnable(needed, skipped)).map((each) => prepare(each, scope));
  const wanted = options.rows.filter((row) => contenders.some(({ name }) => row.contenders.includes(name)));
  const rows = await runnable(wanted, skipped);
  for (const line of skipped) console.error(line);
  if (rows.length === 0) throw new Error("no row is left for these contenders (see --help)");

  const results = await playRounds(rows, contenders, options);
  const run = { options, rows, contenders, skipped, results };
  console.log(writeReport(run));
  if (options.chart) writeFileSync(options.chart, drawChart(run));
  return results.failures.length === 0 ? 0 : 1;
}

function fail(exitCode, error) {
  console.error(`cannot run the benchmark: ${error.message}`);
  return exitCode;
}

async function main() {
  let options;
  try {
    options = parseOptions(process.argv.slice(2));
  } catch (error) {
    return fail(2, error);
  }
  if (options.help) {
    console.log(USAGE);
    return 0;
  }
  cleanUpOnExit();
  return withScope((scope) => benchmark(options, scope)).catch((error) => fail(1, error));
}

process.exitCode = await main();
