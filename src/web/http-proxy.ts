import type { Socket } from "node:net";
import { TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import {
  askedForCertificate,
  busy,
  certificateWanted,
  noAnswer,
  notHttp,
  rejected,
  unreachable,
} from "./failures.js";
import { basicAuthorization, MAX_RESPONSE_HEAD_BYTES, userAgent, type Via } from "./settings.js";

const STATUS_LINE = /^HTTP\/\d(?:\.\d)?\s+(\d{3})(?!\d)/i;
const EMPTY_LINE = /^\r?\n?$/;
const CHECK_SCHEME = "check its scheme and port";

interface ResponseHead {
  status: number;
  headerLines: string[];
}

/** Asks an HTTP proxy for a connection to `target`, which the socket then is. `hop` is what errors call the proxy. */
export async function askProxy(socket: Socket, via: Via, target: Endpoint, hop: string): Promise<void> {
  const authority = formatAddress(target);
  const wantsCertificate = askedForCertificate(socket);
  const lines = [
    `CONNECT ${authority} HTTP/1.1`,
    `Host: ${authority}`,
    `User-Agent: ${userAgent()}`,
    "Connection: keep-alive",
  ];
  if (via.login) lines.push(`Proxy-Authorization: ${basicAuthorization(via.login)}`);
  socket.write(`${lines.join("\r\n")}\r\n\r\n`);

  const head = await readResponseHead(socket, hop).catch((error: unknown) => {
    if (error instanceof TunnelError) throw error;
    return undefined; // The connection broke.
  });
  if (head === undefined) {
    throw wantsCertificate
      ? certificateWanted(hop)
      : noAnswer(`${hop} gave no answer: it closed the connection (${CHECK_SCHEME})`);
  }
  if (head.status > 299) throw explain(head, via, authority, hop);
}

/**
 * Reads up to the end of the final response's head, or gives `undefined` if the proxy hangs up first. Only the status
 * matters, so headers are not judged: Node's parser refuses many that proxies send.
 */
async function readResponseHead(socket: Socket, hop: string): Promise<ResponseHead | undefined> {
  let head: ResponseHead | undefined;
  let line = "";
  let total = 0;
  for await (const bytes of socket.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    for (let at = 0; at < bytes.length; ) {
      const end = bytes.indexOf("\n", at) + 1 || bytes.length;
      const isWhole = bytes[end - 1] === 0x0a;
      line += bytes.toString("latin1", at, end);
      total += end - at;
      at = end;
      if (total > MAX_RESPONSE_HEAD_BYTES)
        throw noAnswer(`${hop} gave no valid HTTP answer: its head is too large (see its log)`);
      if (head === undefined && !mayBeStatusLine(line, isWhole)) throw notHttp(line, hop, CHECK_SCHEME);
      if (!isWhole) break;

      if (!EMPTY_LINE.test(line)) {
        if (head) head.headerLines.push(line);
        else head = { status: Number(STATUS_LINE.exec(line)?.[1]), headerLines: [] };
      } else if (head && head.status >= 200) {
        socket.unshift(bytes.subarray(at));
        return head;
      } else head = undefined;
      line = "";
    }
  }
  return undefined;
}

/** An empty line may come ahead of the status line. */
function mayBeStatusLine(line: string, isWhole: boolean): boolean {
  if (EMPTY_LINE.test(line)) return true;
  return isWhole ? STATUS_LINE.test(line) : "HTTP/".startsWith(line.slice(0, 5).toUpperCase());
}

function explain(
  { status, headerLines }: ResponseHead,
  { kind, login }: Via,
  authority: string,
  hop: string,
): TunnelError {
  // Some proxies answer a wrong password with 401.
  if (status === 407 || status === 401) {
    const offers = headerLines.filter((line) => /^proxy-authenticate\s*:/i.test(line));
    if (offers.length > 0 && !offers.some((offer) => /[:,]\s*basic\b/i.test(offer))) {
      return rejected(
        `${hop} wants another kind of login than Basic: it answered ${status} (give --via a local proxy that can log in there, such as cntlm or px)`,
      );
    }
    return login
      ? rejected(`${hop} refused the user and password with ${status} (check them; only Basic is offered)`)
      : rejected(
          `${hop} wants a password: it answered ${status} (write --via ${kind}://USER:PASSWORD@HOST:PORT)`,
        );
  }
  if (status >= 500 && status !== 501 && status !== 511) {
    return unreachable(
      `${hop} cannot reach ${authority}: it answered ${status} (check the name and the server)`,
    );
  }
  if (status === 429) return busy(`${hop} answered 429: too many requests (wait, or raise its rate limit)`);
  let remedy = "many allow only port 443: try a wss:// remote there";
  if (status < 400 || status === 511) remedy = "sign in to the network";
  else if ([400, 404, 405, 501].includes(status))
    remedy = `it may be no proxy, or lack CONNECT: ${CHECK_SCHEME}`;
  else if (authority.endsWith(":443")) remedy = "ask for this host to be allowed";
  return rejected(`${hop} refused to connect to ${authority}: it answered ${status} (${remedy})`);
}
