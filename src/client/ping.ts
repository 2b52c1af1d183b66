import type { Cipher } from "../crypto/cipher.js";
import { type ErrorCode, TunnelError } from "../errors.js";
import { Backoff } from "../protocol/backoff.js";
import { systemClock as clock } from "../protocol/clock.js";
import type { Dialler } from "../protocol/dialler.js";
import { Budget } from "../protocol/memory/budget.js";
import { Reconnector } from "../protocol/reconnector.js";
import { limitsOf } from "../role/settings.js";
import type { RemoteSettings } from "../web/settings.js";
import { eachAddress, explainAttempt } from "./dial-link.js";
import type { ClientSettings } from "./settings.js";

/** The failures that show a hop to be there, from the least telling to the most. */
const PROGRESS: ErrorCode[] = ["NO_ANSWER", "REJECTED"];

interface Failure {
  error: TunnelError;
  addresses: string[];
}

/** Makes one session and closes it. Gives the round trip of the greetings in milliseconds, or what failed. */
export async function ping(
  remote: RemoteSettings,
  settings: ClientSettings,
  cipher: Cipher,
): Promise<number | TunnelError> {
  const failures = new Map<string, Failure>();
  for (const { dialler, addresses } of eachAddress(remote, settings)) {
    const result = await attempt(dialler, settings, cipher);
    if (typeof result === "number") return result;
    const earlier = failures.get(result.message)?.addresses ?? [];
    failures.set(result.message, { error: result, addresses: [...earlier, ...addresses()] });
  }
  return summarise([...failures.values()]);
}

/** Tells each distinct failure with its addresses. The one that got furthest comes first, and gives the code. */
function summarise(failures: Failure[]): TunnelError {
  failures.sort((a, b) => PROGRESS.indexOf(b.error.code) - PROGRESS.indexOf(a.error.code));
  const { error } = failures[0] as Failure;
  if (failures.length === 1) return error;
  const parts = failures.map(
    ({ error, addresses }) => `at ${addresses.join(" and ") || "another address"}, ${error.message}`,
  );
  return new TunnelError(error.code, parts.join("; "));
}

function attempt(dialler: Dialler, settings: ClientSettings, cipher: Cipher): Promise<number | TunnelError> {
  const { credential, chunkSize, handshakeTimeout, heartbeat, maxBuffer } = settings;
  const meter = { wireSent: 0, wireReceived: 0, payloadSent: 0, payloadReceived: 0 };
  return new Promise((resolve) => {
    const reconnector: Reconnector = new Reconnector({
      clock,
      cipher,
      credential,
      chunkSize,
      handshakeTimeout,
      context: { clock, budget: new Budget(maxBuffer), meter, heartbeat, limits: limitsOf(settings, 0) },
      backoff: new Backoff(),
      dialler,
      onSession({ session }): void {
        session.observe({
          onAttach(): void {
            resolve(session.roundTrip ?? 0);
            clock.defer(() => session.end("closed"));
          },
        });
      },
      onAttemptFailed(cause): void {
        reconnector.stop();
        resolve(explainAttempt(cause, credential));
      },
    });
  });
}
