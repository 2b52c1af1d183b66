import { figure } from "./report/format.js";
import { Results } from "./results.js";
import { mainMetric } from "./rows/index.js";
import { runTrial } from "./trial.js";

/** Each round starts with another contender, so that going first or last favours nobody. */
function turns(row, contenders, round) {
  const players = contenders.filter(
    ({ name }) => row.contenders.includes(name) && (round === 1 || !row.firstRoundOnly?.includes(name)),
  );
  const first = (round - 1) % players.length;
  return [...players.slice(first), ...players.slice(0, first)];
}

async function attempt(row, contender, options) {
  try {
    return { figures: await runTrial(row, contender, options) };
  } catch (error) {
    return { error: error.message || String(error) };
  }
}

export async function playRounds(rows, contenders, options) {
  const results = new Results();
  for (let round = 1; round <= options.rounds; round++) {
    for (const row of rows) {
      for (const contender of turns(row, contenders, round)) {
        const { figures, error } = await attempt(row, contender, options);
        results.add({ row: row.name, contender: contender.name, round, figures, error });

        const metric = mainMetric(row);
        const outcome = error ? `failed: ${error}` : `${figure(figures[metric])} (${row.metrics[metric]})`;
        const clock = `${process.uptime().toFixed(0).padStart(4)} s`;
        console.error(
          `${clock}  round ${round}/${options.rounds}  ${row.name}  ${contender.name}: ${outcome}`,
        );
      }
    }
  }
  return results;
}
