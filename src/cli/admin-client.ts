import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { inWords } from "../errors.js";
import { type Address, formatAddress } from "../net/address.js";

const DEADLINE = 5000;
const MAX_BODY_BYTES = 16 * 1024 * 1024;
const STREAM_REFUSALS: Record<number, string> = {
  403: "it lists them only for a caller on loopback or a Unix socket (run this on its machine, with such an --admin)",
  404: "its release cannot list them (upgrade it)",
};

/** A tunnel answered, and said no. */
class Refusal extends Error {}

/** An admin endpoint's status, with its streams if they are wanted. `check` throws on what is no status. */
export async function askAdmin<Report>(
  address: Address,
  streams: boolean,
  check: (report: Report) => unknown,
): Promise<Report> {
  try {
    const status = await fetchJson(address, "/status");
    check(status as Report);
    const report = { ...status, ...(streams ? await fetchJson(address, "/streams") : {}) } as Report;
    check(report);
    return report;
  } catch (error) {
    if (error instanceof Refusal)
      throw new Error(`no streams from ${formatAddress(address)}: ${error.message}`);
    const foreign = error instanceof SyntaxError || error instanceof TypeError;
    const cause = foreign ? "the answer is not a tunnel's status" : inWords(error);
    const remedy = "is a tunnel running with that --admin?";
    throw new Error(`no status from ${formatAddress(address)}: ${cause} (${remedy})`);
  }
}

async function fetchJson(address: Address, path: "/status" | "/streams"): Promise<object> {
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
