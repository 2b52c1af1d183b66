import { cover } from "./cover.js";
import { data } from "./data.js";
import { fetches } from "./fetches.js";
import { handshakes } from "./handshakes.js";
import { memory } from "./memory.js";
import { paths } from "./paths.js";
import { connections, requests1, requests64, requests640 } from "./requests.js";
import { drop, thin, thinLong } from "./shaped.js";
import { silent } from "./silent.js";
import { homeBulk, siteNames } from "./sites.js";
import { stdio } from "./start-up.js";
import { bulk, long } from "./throughput.js";
import { wire } from "./wire.js";

/**
 * A row is one kind of work. It has a `name`, a `title`, the names of its `contenders`, and:
 * - `metrics`, a label for each figure, the main one first;
 * - `measure(trial)`, which gives those figures or throws;
 * - `headline`, for the summary and the chart: some metrics, each with whether "higher" or "lower" is better;
 * - `sideBySide`, if it needs so little CPU that its contenders can run at once, each on a link of its own;
 * - `onRequest`, if it runs only when it is named;
 * - `whyNot()`, if it cannot run everywhere, and `firstRoundOnly`, for contenders measured just once.
 */
export const rows = [
  ...fetches,
  ...silent,
  ...paths,
  bulk,
  requests1,
  requests64,
  connections,
  homeBulk,
  siteNames,
  long,
  thin,
  memory,
  handshakes,
  stdio,
  wire,
  requests640,
  data,
  thinLong,
  drop,
  cover,
];

export const mainMetric = (row) => Object.keys(row.metrics)[0];

export function headlinesOf(row) {
  return Object.entries(row.headline ?? {}).map(([metric, better]) => ({ row, metric, better }));
}
