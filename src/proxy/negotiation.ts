import type { Duplex } from "node:stream";
import type { Codec, Decoder } from "../framing/codec.js";
import { Framed } from "../framing/framed.js";
import {
  connectDecoder,
  ESTABLISHED,
  failureResponse,
  passwordResponse,
  timeoutResponse,
} from "./http-connect.js";
import { type Credentials, ProxyRefusal, type ProxyRequest } from "./request.js";
import * as socks from "./socks.js";

const SOCKS4_VERSION = 4;
const SOCKS4_REJECTED = Buffer.of(0, 0x5b, 0, 0, 0, 0, 0, 0);
const NOTHING = Buffer.alloc(0);

export type Authorize = (credentials: Credentials) => boolean;

const firstByte: Decoder<number> = { decode: (buffer) => buffer.peek()[0] };

function withRawReplies<Frame>(decoder: Decoder<Frame>): Codec<Frame, Buffer> {
  return { ...decoder, encode: (bytes) => bytes };
}

/**
 * Reads one request in SOCKS5 or HTTP CONNECT, whichever the application speaks, and returns any payload
 * that came behind it. Without `authorize`, no password is asked for. A `ProxyRefusal` carries its reply.
 */
export async function negotiate(
  socket: Duplex,
  authorize: Authorize | undefined,
  timeout: number,
): Promise<{ request: ProxyRequest; payload: Buffer }> {
  const framed = new Framed(socket, withRawReplies(firstByte));
  let timeoutReply: Buffer = NOTHING;
  let timer: NodeJS.Timeout | undefined;

  async function read<Frame>(decoder: Decoder<Frame>): Promise<Frame> {
    const frame = await framed.swap(withRawReplies(decoder)).receive();
    if (frame === undefined) throw new Error("the application left");
    return frame;
  }

  async function speakSocks(): Promise<ProxyRequest> {
    const offered = await read(socks.methodsDecoder);
    // A client that insists on a password is humoured where none is needed.
    const method =
      authorize || !offered.includes(socks.Method.none) ? socks.Method.password : socks.Method.none;
    if (!offered.includes(method)) {
      const reason = authorize ? "bad_proxy_password" : "bad_proxy_request";
      throw new ProxyRefusal(reason, socks.methodReply(socks.Method.unacceptable));
    }
    await framed.send(socks.methodReply(method));
    if (method === socks.Method.password) {
      const credentials = await read(socks.credentialsDecoder);
      if (authorize?.(credentials) === false)
        throw new ProxyRefusal("bad_proxy_password", socks.authReply(false));
      await framed.send(socks.authReply(true));
    }
    return {
      ...(await read(socks.requestDecoder)),
      success: socks.successReply,
      failure: socks.failureReply,
    };
  }

  async function speakHttp(): Promise<ProxyRequest> {
    timeoutReply = timeoutResponse();
    const { endpoint, credentials } = await read(connectDecoder());
    if (authorize && !(credentials && authorize(credentials))) {
      throw new ProxyRefusal("bad_proxy_password", passwordResponse());
    }
    return { command: "connect", endpoint, success: () => ESTABLISHED, failure: failureResponse };
  }

  async function speak(): Promise<ProxyRequest> {
    const first = await read(firstByte);
    if (first === SOCKS4_VERSION) throw new ProxyRefusal("bad_proxy_request", SOCKS4_REJECTED);
    return first === socks.SOCKS_VERSION ? speakSocks() : speakHttp();
  }

  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new ProxyRefusal("proxy_timeout", timeoutReply)), timeout);
  });
  try {
    const request = await Promise.race([speak(), deadline]);
    return { request, payload: framed.release().unread };
  } finally {
    clearTimeout(timer);
    framed.release();
  }
}
