import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { readVariable } from "../config/environment.js";
import { readConfigFile } from "../config/file.js";
import { flagOf, SHARED } from "../config/schema.js";
import { type Given, validate } from "../config/validate.js";
import { badConfig, inWords } from "../errors.js";
import { printable } from "../log/printable.js";
import { type Address, formatAddress } from "../net/address.js";
import type { Status, StreamList } from "../role/types.js";
import { Exit } from "./exit.js";
import { print } from "./output.js";
import { configPath } from "./sources.js";

const DEADLINE = 5000;
const MAX_BODY_BYTES = 16 * 1024 * 1024;
const UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];
const STREAM_REFUSALS: Record<number, string> = {
  403: "it lists them only for a caller on loopback or a Unix socket (run this on its machine, with such an --admin)",
  404: "its release cannot list them (upgrade it)",
};

/** A tunnel answered, and said no. */
class Refusal extends Error {}

/** `tunnel status`: what the admin endpoint reports, as tables or as one line of JSON. */
export async function showStatus(flags: Given): Promise<number> {
  for (const address of await adminAddresses(flags)) await print(await statusText(address, flags));
  return Exit.clean;
}

async function statusText(address: Address, flags: Given): Promise<string> {
  try {
    const status = await fetchJson<Status>(address, "/status");
    // Made for JSON too, since it throws on what is no status.
    const lines = statusLines(status);
    const list = flags.streams ? await fetchJson<StreamList>(address, "/streams") : undefined;
    const text = [...lines, ...(list ? streamLines(list) : [])].map((line) => printable(line.trimEnd()));
    return `${flags.json ? asciiJson({ ...status, ...list }) : text.join("\n")}\n`;
  } catch (error) {
    if (error instanceof Refusal)
      throw new Error(`no streams from ${formatAddress(address)}: ${error.message}`);
    const foreign = error instanceof SyntaxError || error instanceof TypeError;
    const cause = foreign ? "the answer is not a tunnel's status" : inWords(error);
    const remedy = "is a tunnel running with that --admin?";
    throw new Error(`no status from ${formatAddress(address)}: ${cause} (${remedy})`);
  }
}

/** A config file can give each role its own. */
async function adminAddresses(flags: Given): Promise<Address[]> {
  const path = configPath(flags, process.env);
  const direct = flags.admin ?? readVariable("admin", process.env);
  const file = direct === undefined && path !== undefined ? await readConfigFile(path) : undefined;
  const given = new Set([direct, file?.options.server.admin, file?.options.client.admin]);
  const addresses = [...given].flatMap((admin) => validate(SHARED, { admin }, flagOf).admin ?? []);
  if (addresses.length === 0) throw badConfig("there is no admin endpoint to ask (give --admin ADDRESS)");
  return addresses;
}

async function fetchJson<Answer>(address: Address, path: "/status" | "/streams"): Promise<Answer> {
  const where = "path" in address ? { socketPath: address.path } : address;
  const headers = path === "/streams" ? { host: "localhost" } : {};
  const request = get({ ...where, path, headers, agent: false, signal: AbortSignal.timeout(DEADLINE) });
  const [response] = (await once(request, "response")) as [IncomingMessage];
  request.on("error", () => {});
  let body = "";
  for await (const piece of response.setEncoding("utf8")) {
    body += piece;
    if (body.length > MAX_BODY_BYTES) throw new Error("the answer is too long");
  }
  const refusal = path === "/streams" && STREAM_REFUSALS[response.statusCode ?? 0];
  if (refusal) throw new Refusal(refusal);
  return JSON.parse(body);
}

function statusLines(status: Status): string[] {
  const state = status.draining ? "draining" : status.ready ? "ready" : "no link";
  const refusals = Object.entries(status.refusals).map(([reason, count]) => `${reason} ${count}`);
  const rows = [
    ["PEER", "LINKS", "SESSIONS", "STREAMS", "OPENED", "RESUMES", "SENT", "RECEIVED", "RTT", "LANES"],
    ...status.peers.map((peer) => [
      ...[peer.name, peer.links, peer.sessions, peer.streams, peer.streamsOpened, peer.resumes].map(String),
      formatBytes(peer.payloadBytesSent),
      formatBytes(peer.payloadBytesReceived),
      peer.roundTripMs === null ? "-" : `${peer.roundTripMs.toFixed(1)} ms`,
      // An earlier release has none to report.
      String(peer.lanes ?? 0),
    ]),
  ];
  return [
    `${status.role}: ${state}, up ${status.uptimeSeconds}s, ${status.backend} back end`,
    `listening: ${status.listening.join(", ") || "-"}`,
    `refusals: ${refusals.join(", ") || "none"}`,
    "",
    ...table(rows),
  ];
}

function streamLines({ streamCount, streams }: StreamList): string[] {
  if (streamCount === 0) return ["", "no open streams"];
  const rows = streams.map(({ peer, target, from, ageSeconds, bytesSent, bytesReceived }) => [
    ...[peer, target ?? "-", from ?? "-", `${ageSeconds}s`],
    ...[bytesSent, bytesReceived].map(formatBytes),
  ]);
  const rest = streamCount > streams.length ? [`and ${streamCount - streams.length} more`] : [];
  return ["", ...table([["PEER", "TARGET", "FROM", "AGE", "SENT", "RECEIVED"], ...rows]), ...rest];
}

function table(rows: string[][]): string[] {
  const widths = (rows[0] as string[]).map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, (row[column] as string).length), 0),
  );
  return rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column] as number)).join("  "));
}

/** JSON leaves some of a terminal's control characters as they are. */
function asciiJson(value: object): string {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(/[^ -~]/g, escaped);
}

function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`;
}
