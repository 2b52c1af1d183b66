import type { Duplex } from "node:stream";
import type { Codec, Decoder } from "../framing/codec.js";
import { Framed } from "../framing/framed.js";
import { challenge, connectDecoder, connectRequest } from "./http-connect.js";
import { lastReply, reply } from "./http-replies.js";
import { type Authorize, type Credentials, ProxyRefusal, type ProxyRequest } from "./request.js";
import * as socks from "./socks.js";
import { SOCKS4_REJECTED, SOCKS4_VERSION, socks4Decoder } from "./socks4.js";

const HTTP_TIMEOUT = lastReply(reply(408, "The request did not arrive in time."));

const firstByte: Decoder<number> = { decode: (buffer) => buffer.peek()[0] };

function withRawReplies<Frame>(decoder: Decoder<Frame>): Codec<Frame, Buffer> {
  return { ...decoder, encode: (bytes) => bytes };
}

/**
 * Reads one request in whichever protocol the application speaks, and returns any payload that came behind it.
 * A "plain" HTTP request is not judged here, and is the start of the payload. While `authorize` gives nothing,
 * no password is asked for. A `ProxyRefusal` carries its reply. Each decoder caps its bytes, and at most three messages
 * are read. The caller resolves `deadline` when the time is up.
 */
export async function negotiate(
  socket: Duplex,
  authorize: () => Authorize | undefined,
  deadline: Promise<void>,
): Promise<{ request: ProxyRequest | "plain"; payload: Buffer }> {
  const framed = new Framed(socket, withRawReplies(firstByte));
  let timeoutReply: Buffer | undefined;

  async function read<Frame>(decoder: Decoder<Frame>): Promise<Frame> {
    const frame = await framed.swap(withRawReplies(decoder)).receive();
    if (frame === undefined) throw new Error("the application left");
    return frame;
  }

  function requirePassword(credentials: Credentials | undefined, refusal: Buffer): void {
    const check = authorize();
    if (check && !(credentials && check(credentials))) throw new ProxyRefusal("bad_proxy_password", refusal);
  }

  async function speakSocks4(): Promise<ProxyRequest> {
    const request = await read(socks4Decoder);
    requirePassword(undefined, SOCKS4_REJECTED);
    return request;
  }

  async function speakSocks5(): Promise<ProxyRequest> {
    const offered = await read(socks.methodsDecoder);
    // A client that insists on a password is humoured where none is needed.
    const method =
      authorize() || !offered.includes(socks.Method.none) ? socks.Method.password : socks.Method.none;
    if (!offered.includes(method)) {
      const reason = authorize() ? "bad_proxy_password" : "bad_proxy_request";
      throw new ProxyRefusal(reason, socks.methodReply(socks.Method.unacceptable));
    }
    await framed.send(socks.methodReply(method));
    const credentials = method === socks.Method.password ? await read(socks.credentialsDecoder) : undefined;
    if (credentials) {
      requirePassword(credentials, socks.authReply(false));
      await framed.send(socks.authReply(true));
    }
    const request = await read(socks.requestDecoder);
    // A reload may have come since the login.
    requirePassword(credentials, socks.failureReply("not_allowed"));
    return { ...request, success: socks.successReply, failure: socks.failureReply };
  }

  async function speakHttp(): Promise<ProxyRequest | "plain"> {
    timeoutReply = HTTP_TIMEOUT;
    const head = await read(connectDecoder());
    if (head === "plain") return head;
    const refusal = challenge(authorize(), head.authorization);
    if (refusal) throw refusal;
    return connectRequest(head.endpoint);
  }

  async function speak(): Promise<ProxyRequest | "plain"> {
    const first = await read(firstByte);
    if (first === SOCKS4_VERSION) return speakSocks4();
    return first === socks.SOCKS_VERSION ? speakSocks5() : speakHttp();
  }

  const timedOut = deadline.then(() => Promise.reject(new ProxyRefusal("proxy_timeout", timeoutReply)));
  try {
    const request = await Promise.race([speak(), timedOut]);
    return { request, payload: framed.release().unread };
  } finally {
    framed.release();
  }
}
