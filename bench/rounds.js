import { figure } from "./report/format.js";
import { Results } from "./results.js";
import { headlinesOf, mainMetric } from "./rows/index.js";
import { runTrial } from "./trial.js";

/** Each round starts with another contender, so that going first or last favours nobody. */
function turns(row, contenders, round, { once }) {
  const resting = round === 1 ? [] : [...(row.firstRoundOnly ?? []), ...(row.sideBySide ? [] : once)];
  const players = contenders.filter(({ name }) => row.contenders.includes(name) && !resting.includes(name));
  const first = (round - 1) % players.length;
  return [...players.slice(first), ...players.slice(0, first)];
}

/** Gives each player a function that resolves once all have called theirs. */
function startingLine(players) {
  const arrive = [];
  const all = Promise.all(players.map(() => new Promise((resolve) => arrive.push(resolve))));
  return arrive.map((resolve) => () => {
    resolve();
    return all;
  });
}

/** The players of one heat run at the same time. None begins its load while another is still starting up. */
function playHeat(row, players, options) {
  return Promise.all(
    startingLine(players).map(async (together, index) => {
      const contender = players[index].name;
      try {
        return { contender, figures: await runTrial(row, players[index], { ...options, together }) };
      } catch (error) {
        return { contender, error: error.message || String(error) };
      } finally {
        together();
      }
    }),
  );
}

function describe(row, { figures, error }) {
  if (error) return `failed: ${error}`;
  const metrics = new Set([mainMetric(row), ...headlinesOf(row).map(({ metric }) => metric)]);
  return [...metrics].map((metric) => `${figure(figures[metric])} (${row.metrics[metric]})`).join(", ");
}

export async function playRounds(rows, contenders, options) {
  const results = new Results();
  for (let round = 1; round <= options.rounds; round++) {
    for (const row of rows) {
      const players = turns(row, contenders, round, options);
      const heats = row.sideBySide && !options.oneByOne ? [players] : players.map((player) => [player]);
      for (const heat of heats) {
        for (const trial of await playHeat(row, heat, options)) {
          results.add({ row: row.name, round, ...trial });
          const progress = `${process.uptime().toFixed(0).padStart(4)} s  round ${round}/${options.rounds}`;
          console.error(`${progress}  ${row.name}  ${trial.contender}: ${describe(row, trial)}`);
        }
      }
    }
  }
  return results;
}
