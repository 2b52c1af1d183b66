import { TunnelError } from "../errors.js";
import { errorFor } from "../net/explain.js";
import { asError, LinkError } from "../protocol/errors.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { type Connector, loadConnector, proxyHop } from "../web/connector.js";
import type { RemoteSettings, Via } from "../web/settings.js";
import type { Upgraded } from "../web/upgrade.js";
import type { Connect, Connected } from "./address-rotation.js";

/** What to try when a remote that is dialled directly cannot be reached. */
const REMEDIES: Partial<Record<Reason, string>> = {
  name_not_found: "check its spelling, and the name servers",
  connection_refused: "check the port, and that the server runs",
  host_unreachable: "check the address, and the firewalls on the way",
  network_unreachable: "check this machine's network, or name a proxy with --via",
  timed_out: "a firewall may drop the port: check it, or name a proxy with --via",
};

export interface AttemptOptions {
  remote: RemoteSettings;
  /** Connects to the first hop: the proxy, or else the remote. */
  connect: Connect;
  /** The `name=value` pairs to send. */
  cookies: string[];
  connectTimeout: number;
  /** How many times that timeout all the hops together may take. */
  timeoutFactor: number;
}

/** A link and its route. `socket` and `address` are those of the first hop. */
export interface Established extends Upgraded, Connected {
  via: Via | undefined;
}

/** One attempt, through every hop and under one deadline. Returns a function that cancels it. */
export function dialAttempt(
  { remote, connect, cookies, connectTimeout, timeoutFactor }: AttemptOptions,
  done: (result: Established | Error) => void,
): () => void {
  const { via } = remote;
  const { host, port } = via ?? remote;
  const timeout = connectTimeout * timeoutFactor;
  let over = false;
  let abandon: (() => void) | undefined;
  let lookingUp = false;
  let overdue = (): Error => connectError("timed_out", via, lookingUp);
  const deadline = setTimeout(() => finish(overdue()), timeout);

  function cancel(): void {
    if (over) return;
    over = true;
    clearTimeout(deadline);
    abandon?.();
  }

  function finish(result: Established | Error): void {
    if (over) return;
    if (!(result instanceof Error)) abandon = undefined;
    cancel();
    done(result);
  }

  function onStage(awaited: string, remedy: string): void {
    overdue = () =>
      new TunnelError("TIMED_OUT", `--connect-timeout passed while waiting for ${awaited} (${remedy})`);
  }

  function upgradeSocket(connector: Connector, { socket, address }: Connected): void {
    abandon = () => void socket.destroy();
    connector(socket, { cookies, timeout, onStage }).then(
      (upgraded) => {
        const lost =
          upgraded.link.closed && new LinkError("closed", "the connection closed as soon as it was up");
        finish(lost || { ...upgraded, socket, address, via });
      },
      (error) => finish(asError(error)),
    );
  }

  loadConnector(remote).then(
    (connector) => {
      if (over) return;
      abandon = connect(
        { host, port },
        connectTimeout,
        (result) =>
          typeof result === "string"
            ? finish(connectError(result, via, lookingUp))
            : upgradeSocket(connector, result),
        (pending) => {
          lookingUp = pending;
        },
      );
    },
    (error) => finish(asError(error)),
  );
  return cancel;
}

function connectError(reason: Reason, via: Via | undefined, lookingUp: boolean): TunnelError {
  const { code, message } = errorFor(reason);
  let [cause, remedy] = [message, REMEDIES[reason]];
  if (reason === "timed_out")
    cause = `no answer ${lookingUp ? "to the name look-up " : ""}within --connect-timeout`;
  if (reason === "timed_out" && lookingUp) remedy = "check the name servers, or give the address";
  if (via)
    [cause, remedy] = [`cannot reach ${proxyHop(via)}: ${cause}`, "check --via, or the proxy variables"];
  return new TunnelError(code, remedy ? `${cause} (${remedy})` : cause);
}
