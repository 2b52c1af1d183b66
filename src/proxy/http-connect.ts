import type { Decoder } from "../framing/codec.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { HeadScanner, parseRequest, type RequestHead, TOKEN, valuesOf } from "./http-head.js";
import { ESTABLISHED, failureReply, lastReply, MAX_HEAD_BYTES, malformed, reply } from "./http-replies.js";
import {
  type Authorize,
  type Credentials,
  ProxyRefusal,
  type ProxyRequest,
  parseAuthority,
} from "./request.js";

export interface ConnectHead {
  endpoint: Endpoint;
  /** The value of Proxy-Authorization. */
  authorization: string | undefined;
}

/**
 * Reads the head of a connection's first request, if that is a CONNECT. Any other is "plain", and is left in
 * the buffer. Each connection needs its own decoder, since it remembers how far it has looked.
 */
export function connectDecoder(): Decoder<ConnectHead | "plain"> {
  const scanner = new HeadScanner();
  return {
    maxBufferedBytes: MAX_HEAD_BYTES,
    decode(buffer): ConnectHead | "plain" | undefined {
      // A TLS hello, for one, would otherwise wait for the deadline.
      const first = buffer.peek(Math.min(buffer.length, 1)).toString("latin1");
      if (!"\r\n".includes(first) && !TOKEN.test(first)) throw malformed();
      const text = scanner.find(buffer);
      if (text === undefined) return undefined;
      const head = parseRequest(text);
      if (!isConnect(head)) return "plain";
      buffer.skip(text.length);
      return { endpoint: connectEndpoint(head), authorization: authorizationOf(head) };
    },
  };
}

export function isConnect({ method }: RequestHead): boolean {
  return method.toUpperCase() === "CONNECT";
}

export function connectEndpoint({ url }: RequestHead): Endpoint {
  const endpoint = parseAuthority(url);
  if (endpoint === undefined) throw malformed();
  return endpoint;
}

export function authorizationOf({ fields }: RequestHead): string | undefined {
  return valuesOf(fields, "proxy-authorization")[0];
}

export function connectRequest(endpoint: Endpoint): ProxyRequest {
  return {
    command: "connect",
    endpoint,
    success: () => ESTABLISHED,
    failure: (reason) => lastReply(failureReply(reason)),
  };
}

/** The refusal for a request with this Proxy-Authorization, unless it may pass. */
export function challenge(
  authorize: Authorize | undefined,
  authorization: string | undefined,
): ProxyRefusal | undefined {
  const credentials = basicCredentials(authorization ?? "");
  if (authorize === undefined || (credentials && authorize(credentials))) return undefined;
  const text = "This proxy needs a user name and password.";
  const answer = lastReply(reply(407, text, ["Proxy-Authenticate", 'Basic realm="tunnel"']));
  // A browser sends no password until it has been asked for one, so that is no fault.
  return new ProxyRefusal(authorization === undefined ? undefined : "bad_proxy_password", answer);
}

function basicCredentials(authorization: string): Credentials | undefined {
  const decoded = Buffer.from(/^basic +([\w+/=]+)/i.exec(authorization)?.[1] ?? "", "base64");
  const colon = decoded.indexOf(":");
  return colon === -1
    ? undefined
    : { user: decoded.subarray(0, colon), password: decoded.subarray(colon + 1) };
}
