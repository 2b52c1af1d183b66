import type { Cipher } from "../crypto/cipher.js";
import type { TunnelError } from "../errors.js";
import { Backoff } from "../protocol/backoff.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { Budget } from "../protocol/memory/budget.js";
import { SessionKeeper } from "../protocol/session-keeper.js";
import { limitsOf } from "../role/settings.js";
import { explainAttempt } from "./dial-link.js";
import { clientPlatform } from "./platform.js";
import type { ClientSettings } from "./settings.js";

/** Makes one session and closes it. Gives the round trip of the greetings in milliseconds, or what failed. */
export function ping(
  remote: Endpoint,
  settings: ClientSettings,
  cipher: Cipher,
): Promise<number | TunnelError> {
  const { key, chunkSize, handshakeTimeout, heartbeat, maxBuffer } = settings;
  const { clock, dialler } = clientPlatform;
  const meter = { wireSent: 0, wireReceived: 0, payloadSent: 0, payloadReceived: 0 };
  return new Promise((resolve) => {
    const keeper: SessionKeeper = new SessionKeeper({
      clock,
      cipher,
      key,
      chunkSize,
      handshakeTimeout,
      context: { clock, budget: new Budget(maxBuffer), meter, heartbeat, limits: limitsOf(settings, 0) },
      backoff: new Backoff(),
      dialler: dialler(remote, () => settings),
      onSession({ session }): void {
        session.observe({
          onAttach(): void {
            resolve(session.roundTrip ?? 0);
            clock.defer(() => session.end("closed"));
          },
        });
      },
      onAttemptFailed(cause): void {
        keeper.stop();
        resolve(explainAttempt(cause, key));
      },
    });
  });
}
