import type { Socket } from "node:net";
import { Banner } from "../net/banner.js";
import { socketLink } from "../net/socket-link.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { formatProxy, type RemoteSettings, type Via, type WebRemote } from "./settings.js";
import type { Upgraded } from "./upgrade.js";

export interface Attempt {
  /** The `name=value` pairs to send. */
  cookies: string[];
  timeout: number;
  /** Is told what each step waits for, and what to try if that times out. */
  onStage(awaited: string, remedy: string): void;
}

/** Takes a connection to the first hop as far as a link. Destroying the socket cancels it. */
export type Connector = (socket: Socket, attempt: Attempt) => Promise<Upgraded>;

type Step = (socket: Socket, attempt: Attempt) => Promise<Socket>;

const OR_PLAIN = "if it is a tunnel's plain port, write the remote as HOST:PORT";

/** Chains the steps to a remote: a proxy, TLS and a WebSocket. The code of a step is loaded only if it is needed. */
export async function loadConnector(remote: RemoteSettings): Promise<Connector> {
  const { port, via, web } = remote;
  const host = withoutZone(remote.host);
  const steps: Step[] = [];
  if (via?.kind === "https") {
    const remedies = { name: "check its host name", plain: "most proxies are written http://" };
    steps.push(await tlsStep(remote, proxyHop(via), withoutZone(via.host), remedies));
  }
  if (via) steps.push(await proxyStep({ host, port }, via));
  if (web?.secure) {
    const remedies = { name: "set --tls-server-name", plain: `check the port, or write ws://; ${OR_PLAIN}` };
    steps.push(await tlsStep(remote, "the web server", web.serverName ?? host, remedies));
  }
  const finish = web ? await upgradeStep({ host, port }, web) : plainStep();

  return async (first, attempt) => {
    let socket = first;
    // No hop has a use for a half-closed connection, and its close ends whichever step is waiting.
    if (steps.length > 0 || web) socket.allowHalfOpen = false;
    for (const step of steps) socket = await step(socket, attempt);
    return finish(socket, attempt);
  };
}

export function proxyHop(via: Via): string {
  return `the proxy ${formatProxy(via)}`;
}

/** An IPv6 zone means nothing to another machine. */
function withoutZone(host: string): string {
  return host.replace(/%.*/, "");
}

async function tlsStep(
  { authorities }: RemoteSettings,
  hop: string,
  name: string,
  remedies: { name: string; plain: string },
): Promise<Step> {
  const { startTls } = await import("./tls-client.js");
  return (socket, { onStage }) => {
    onStage(`TLS with ${hop}`, `${remedies.plain}; or the path may drop large packets`);
    return startTls(socket, { hop, name, authorities, remedies });
  };
}

async function proxyStep(target: Endpoint, via: Via): Promise<Step> {
  const { askProxy } = await (via.kind.startsWith("socks")
    ? import("./socks-proxy.js")
    : import("./http-proxy.js"));
  const hop = proxyHop(via);
  return async (socket, { onStage, timeout }) => {
    onStage(`${hop} to connect`, "check its scheme, and that it can reach the remote");
    await askProxy(socket, via, target, hop, timeout);
    return socket;
  };
}

async function upgradeStep(server: Endpoint, web: WebRemote): Promise<Connector> {
  const { upgrade } = await import("./upgrade.js");
  return (socket, { onStage, cookies }) => {
    onStage("the web server's answer", OR_PLAIN);
    return upgrade(socket, server, web, cookies);
  };
}

/** The dial starts right after this call, so the time since then is an upper bound on the round trip. */
function plainStep(): Connector {
  const dialledAt = performance.now();
  return async (socket) => ({
    link: socketLink(socket, new Banner(performance.now() - dialledAt)),
    cookies: [],
  });
}
