import { headlinesOf, mainMetric } from "../rows/index.js";
import { STRETCH } from "../rows/paths.js";
import { judge } from "../targets.js";
import { figure, list, table, withSpread } from "./format.js";
import { hardware, versions } from "./machine.js";

const section = (title, body) => (body ? `## ${title}\n\n${body}` : "");

/** The names of the contenders that took part in any of these rows. */
function players(rows, { contenders }) {
  return contenders
    .map(({ name }) => name)
    .filter((name) => rows.some((row) => row.contenders.includes(name)));
}

function setting({ options, contenders, skipped }) {
  return list([
    `Hardware: ${hardware()}`,
    `Versions: ${versions(contenders)}`,
    `Rounds: ${options.rounds}, measuring for ${options.seconds} s after a warm-up of ${options.warmUp} s`,
    `Lossy and lopsided paths are measured for ${STRETCH} times as long. On those and the thin ones, contenders ran ${
      options.oneByOne ? "one by one" : "side by side, each on a path of its own"
    }.`,
    "Figures are medians, with the lowest and highest in brackets. CPU is that of client and server together.",
    ...skipped,
  ]);
}

function summary(run) {
  const rows = run.rows.filter((row) => row.headline);
  if (rows.length === 0) return "";
  // The tunnel's other settings are left to the details.
  const names = players(rows, run).filter((name) => !name.startsWith("tunnel-"));
  const lines = rows
    .flatMap(headlinesOf)
    .map(({ row, metric }) => [
      `${row.title}: ${row.metrics[metric]}`,
      ...names.map((name) => figure(run.results.summary(row.name, name, metric).median)),
    ]);
  return table(["work", ...names], lines);
}

function roundsCounted(trials) {
  const good = trials.filter((trial) => !trial.error).length;
  return good === trials.length ? `${good}` : `${good} of ${trials.length}`;
}

function details(row, run) {
  const names = players([row], run);
  const of = (name, metric = mainMetric(row)) => run.results.summary(row.name, name, metric);
  const ratio = (name) => figure(of("tunnel").median / of(name).median, "×");
  const ratioColumn = names.includes("tunnel") && names.length > 1 ? [["tunnel ÷ this", ratio]] : [];
  const [main, ...others] = Object.entries(row.metrics).map(([metric, label]) => [
    label,
    (name) => withSpread(of(name, metric)),
  ]);
  const columns = [
    ["contender", (name) => name],
    main,
    ...ratioColumn,
    ...others,
    ["rounds", (name) => roundsCounted(run.results.trials(row.name, name))],
  ];
  const header = columns.map(([label]) => label);
  const lines = names.map((name) => columns.map(([, cell]) => cell(name)));
  return section(`${row.title} (\`${row.name}\`)`, table(header, lines));
}

function growth({ results }) {
  const of = (row, metric) => results.summary(row, "tunnel", metric).median;
  const ratios = [
    ["10× the streams: CPU for each request", of("requests-640", "cpu") / of("requests-64", "cpu")],
    ["10× the data: CPU for each GiB", of("data-10x", "cpu10") / of("data-10x", "cpu1")],
    ["10× the data: resident memory", of("data-10x", "memory10") / of("data-10x", "memory1")],
  ].filter(([, ratio]) => Number.isFinite(ratio));
  return list(ratios.map(([what, ratio]) => `${what} is ${figure(ratio, "×")} the usual`));
}

function verdicts({ rows, results }) {
  const lines = judge(rows, results).map(({ row, text, unit, atLeast, atMost, reached, verdict }) => [
    row,
    text,
    atLeast === undefined ? `≤ ${figure(atMost, unit)}` : `≥ ${figure(atLeast, unit)}`,
    figure(reached, unit),
    verdict,
  ]);
  return lines.length > 0 ? table(["row", "measure", "target", "reached", "verdict"], lines) : "";
}

function failures({ results }) {
  return list(
    results.failures.map(
      ({ row, contender, round, error }) => `${row}, ${contender}, round ${round}: ${error}`,
    ),
  );
}

export function writeReport(run) {
  const sections = [
    section("Setting", setting(run)),
    section("Summary", summary(run)),
    ...run.rows.map((row) => details(row, run)),
    section("Growth of the tunnel's cost", growth(run)),
    section("Failed runs, left out of the figures", failures(run)),
    section("Targets", verdicts(run)),
  ];
  return sections.filter(Boolean).join("\n\n");
}
