import { TunnelError } from "../errors.js";
import { errorFor } from "../net/explain.js";
import { asError, LinkError } from "../protocol/errors.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { type Connector, loadConnector, proxyHop } from "../web/connector.js";
import type { RemoteSettings, Via } from "../web/settings.js";
import type { Upgraded } from "../web/upgrade.js";
import type { Connect, Connected } from "./address-turns.js";

export interface Way {
  remote: RemoteSettings;
  /** Connects to the first hop: the proxy, or else the remote. */
  connect: Connect;
  /** The `name=value` pairs to send. */
  cookies: string[];
  connectTimeout: number;
  /** How many times that timeout all the hops together may take. */
  patience: number;
}

/** A link, and the way that it went. `address` is the first hop's. */
export interface Reached extends Upgraded {
  address: string;
  via: Via | undefined;
}

/** One attempt, through every hop and under one deadline. Returns a function that cancels it. */
export function reach(
  { remote, connect, cookies, connectTimeout, patience }: Way,
  done: (result: Reached | Error) => void,
): () => void {
  const { via } = remote;
  const { host, port } = via ?? remote;
  const timeout = connectTimeout * patience;
  let over = false;
  let abandon: (() => void) | undefined;
  let overdue = (): Error => unconnected("timed_out", via);
  const deadline = setTimeout(() => finish(overdue()), timeout);

  function cancel(): void {
    if (over) return;
    over = true;
    clearTimeout(deadline);
    abandon?.();
  }

  function finish(result: Reached | Error): void {
    if (over) return;
    if (!(result instanceof Error)) abandon = undefined;
    cancel();
    done(result);
  }

  function onStage(awaited: string, remedy: string): void {
    overdue = () =>
      new TunnelError("TIMED_OUT", `--connect-timeout passed while waiting for ${awaited} (${remedy})`);
  }

  function pass(connector: Connector, { socket, address }: Connected): void {
    abandon = () => void socket.destroy();
    connector(socket, { cookies, timeout, onStage }).then(
      (upgraded) => {
        const lost =
          upgraded.link.closed && new LinkError("closed", "the connection closed as soon as it was up");
        finish(lost || { ...upgraded, address, via });
      },
      (error) => finish(asError(error)),
    );
  }

  loadConnector(remote).then(
    (connector) => {
      if (over) return;
      abandon = connect({ host, port }, connectTimeout, (result) =>
        typeof result === "string" ? finish(unconnected(result, via)) : pass(connector, result),
      );
    },
    (error) => finish(asError(error)),
  );
  return cancel;
}

function unconnected(reason: Reason, via: Via | undefined): TunnelError {
  const error = errorFor(reason);
  if (via === undefined) return error;
  const remedy = "check --via, or the proxy variables";
  return new TunnelError(error.code, `cannot reach ${proxyHop(via)}: ${error.message} (${remedy})`);
}
