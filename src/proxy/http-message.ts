import type { Endpoint } from "../protocol/endpoint.js";
import { BodyRelay, requestFraming, responseFraming, statedLength } from "./http-body.js";
import { membersOf, type RequestHead, type ResponseHead, valuesOf } from "./http-head.js";
import {
  badRequest,
  connectionField,
  encodeHead,
  type Header,
  malformed,
  type Reply,
  reply,
} from "./http-replies.js";
import { parseAuthority } from "./request.js";

// What a proxy changes in the messages that it passes on (RFC 9110, section 7.6, and RFC 9112, section 3.2).

/** For one hop only, as is whatever Connection names. Each hop's framing is set afresh. */
const HOP_BY_HOP = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|content-length|upgrade)$/i;
const IDEMPOTENT = /^(GET|HEAD|OPTIONS|TRACE|PUT|DELETE)$/;
/** Left out when a TRACE is reflected. */
const CREDENTIALS = /^(proxy-authorization|authorization|cookie)$/i;

/** A request as it goes to its target, and what its response depends on. */
export interface Request {
  method: string;
  version: "1.0" | "1.1";
  endpoint: Endpoint;
  head: Buffer;
  body: BodyRelay;
  /** Whether the application wants its connection kept for another request. */
  keepAlive: boolean;
  /** Whether it asks for another protocol. A proxy may ignore that, and this one does if there is a body. */
  upgrade: boolean;
  expectsContinue: boolean;
  /** Whether it can safely be sent a second time. */
  repeatable: boolean;
  /** The proxy's own answer, if the request may go no further. */
  answer: Reply | undefined;
}

/** A response as it goes to the application, but for its Connection header. */
export interface Response {
  line: string;
  fields: Header[];
  body: BodyRelay;
  /** Whether the application can see the end of the body without a close. */
  delimited: boolean;
  /** Whether the target takes another request on its connection. */
  keepAlive: boolean;
}

export interface RequestTarget {
  endpoint: Endpoint;
  /** For the Host header, which the URL overrules. */
  authority: string;
  path: string;
}

/** The path is passed on as it was written: a URL parser would tidy it, and break a signed link. */
export function parseTarget(method: string, url: string): RequestTarget {
  const [, scheme, authority = "", rest = ""] =
    /^([a-z]+):\/\/(?:[^/?#]*@)?([^/?#]*)([^#]*)/i.exec(url) ?? [];
  if (scheme === undefined) {
    throw badRequest(400, "This is a proxy, not a web site. Name it in http_proxy, or with curl's -x.");
  }
  if (!/^(http|ws)$/i.test(scheme)) {
    throw badRequest(501, "This proxy fetches only http:// URLs. For any other, use CONNECT or SOCKS.");
  }
  const endpoint = parseAuthority(authority, 80);
  if (endpoint === undefined || /[^!-\xff]/.test(authority + rest)) throw malformed();
  const path = rest.startsWith("/") ? rest : rest === "" && method === "OPTIONS" ? "*" : `/${rest}`;
  return { endpoint, authority, path };
}

export function forwardRequest(head: RequestHead): Request {
  const { method, version, fields } = head;
  const { endpoint, authority, path } = parseTarget(method, head.url);
  const framing = requestFraming(head);
  const options = connectionOptions(fields);
  const keepAlive = persists(head);
  const upgrade =
    version === "1.1" && framing === 0 && options.has("upgrade") && valuesOf(fields, "upgrade").length > 0;
  const hops = /^(OPTIONS|TRACE)$/.test(method)
    ? /^\d{1,15}$/.exec(valuesOf(fields, "max-forwards").join())
    : null;
  const rewritten = hops ? /^(host|max-forwards)$/i : /^host$/i;

  const sent: Header[] = [
    ["Host", authority],
    ...endToEnd(fields, options).filter(([name]) => !rewritten.test(name)),
  ];
  if (hops) sent.push(["Max-Forwards", `${Number(hops[0]) - 1}`]);
  if (upgrade) sent.push(...upgradeFields(fields));
  else sent.push(connectionField(keepAlive));
  if (framing === "chunked")
    sent.push(["Transfer-Encoding", membersOf(fields, "transfer-encoding").join(", ")]);
  else sent.push(...lengthField(fields));
  return {
    method,
    version,
    endpoint,
    head: encodeHead(`${method} ${path} HTTP/1.1`, sent),
    body: new BodyRelay("request", framing, framing === "chunked" ? endToEnd : undefined),
    keepAlive,
    upgrade,
    expectsContinue: membersOf(fields, "expect").includes("100-continue"),
    repeatable: framing === 0 && IDEMPOTENT.test(method),
    answer: hops && Number(hops[0]) === 0 ? lastHopAnswer(head) : undefined,
  };
}

/** For an interim response, only `line` and `fields` count. */
export function forwardResponse(head: ResponseHead, request: Request): Response {
  const { status } = head;
  const bodiless = status < 200 || status === 204 || status === 304 || request.method === "HEAD";
  const framing = bodiless ? 0 : responseFraming(head);
  const chunked = typeof framing === "string" && request.version === "1.1";

  const fields = endToEnd(head.fields);
  if (status === 101) fields.push(...upgradeFields(head.fields));
  // Browsers log in this way through a proxy only if it says that it keeps the connection (RFC 4559, section 6).
  if (
    status === 401 &&
    membersOf(fields, "www-authenticate").some((one) => /^(ntlm|negotiate)\b/.test(one))
  ) {
    fields.push(["Proxy-Support", "Session-Based-Authentication"], ["Connection", "Proxy-Support"]);
  }
  if (chunked) fields.push(["Transfer-Encoding", "chunked"]);
  else if (status >= 200 && status !== 204) fields.push(...lengthField(head.fields));
  return {
    line: `HTTP/1.1 ${status} ${head.phrase}`,
    fields,
    body: new BodyRelay("response", framing, chunked ? endToEnd : undefined),
    delimited: chunked || typeof framing === "number",
    keepAlive: framing !== "until_close" && persists(head),
  };
}

/** The fields, or trailers, that are meant for the far end, in their own order and spelling. */
export function endToEnd(fields: Header[], named: Set<string> = connectionOptions(fields)): Header[] {
  return fields.filter(([name]) => !HOP_BY_HOP.test(name) && !named.has(name.toLowerCase()));
}

function connectionOptions(fields: Header[]): Set<string> {
  return new Set([...membersOf(fields, "connection"), ...membersOf(fields, "proxy-connection")]);
}

function persists({ version, fields }: RequestHead | ResponseHead): boolean {
  const options = connectionOptions(fields);
  return !options.has("close") && (version === "1.1" || options.has("keep-alive"));
}

function lengthField(fields: Header[]): Header[] {
  const length = statedLength(fields);
  return length === undefined ? [] : [["Content-Length", `${length}`]];
}

function upgradeFields(fields: Header[]): Header[] {
  return [
    ["Connection", "Upgrade"],
    ["Upgrade", valuesOf(fields, "upgrade").join(", ")],
  ];
}

/** With `Max-Forwards: 0` the request is for the proxy itself (RFC 9110, section 7.6.2). */
function lastHopAnswer({ method, url, version, fields }: RequestHead): Reply {
  if (method === "OPTIONS") return reply(200, "This is a proxy for http:// URLs, CONNECT and SOCKS.");
  const shown = fields.filter(([name]) => !CREDENTIALS.test(name));
  const body = encodeHead(`${method} ${url} HTTP/${version}`, shown);
  return { status: 200, headers: [["Content-Type", "message/http"]], body };
}
